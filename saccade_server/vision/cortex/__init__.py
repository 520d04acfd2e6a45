"""The V1 paper, "Modeling neuronal dynamic coding in primary visual cortex": a motion energy model.

Read `gabor` for the receptive fields, then `pathway`, which runs `afferents`, `simple_cells` and
`complex_cells`. `gate` feeds the pathway with frames, and applies its output to a retina.
"""
