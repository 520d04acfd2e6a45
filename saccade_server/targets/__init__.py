"""What to look for. Each folder is imported only when it is used.

`population/` is the coding paper, `lock/` its live form, and `store` the file format of both.
`hopfield/` is the Hopfield paper, and `detectors/` finds faces and objects.
"""
