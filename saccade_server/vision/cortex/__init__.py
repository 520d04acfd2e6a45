"""The V1 paper: direction of motion from simple and complex cells.

Read `gabor` for the fields, then `pathway`, which runs `afferents`, `simple_cells` and `complex_cells`.
"""
