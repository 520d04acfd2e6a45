"""Events as data files. Read `formats`, then the writers `plain` and `bids`.

The live `recording` writes `growing` files, which `series` names.
"""
