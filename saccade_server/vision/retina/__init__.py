"""The Y retina, in two forms: the paper's window, and the periphery that sees the whole frame.

Read `base` for what both offer, then `window`, which is the paper. `periphery` runs the rest in this order:
`horizontals` with `bipolars`, `habituation`, `amacrines`, `pursuit`, `interest`, and, when nothing
moves, `exploration`.
"""
