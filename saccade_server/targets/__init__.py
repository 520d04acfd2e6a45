"""What to look for. Each folder is loaded only when it is used.

`population/` is the coding paper, `lock/` its live form, and `hopfield/` the Hopfield paper.
`store` is the file format of the first two.
"""
