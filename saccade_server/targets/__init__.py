"""What to look for. The papers' folders are loaded only when they are used.

`population/` is the coding paper, `lock/` its live form, and `hopfield/` the Hopfield paper.
`store` is the file format of the first two. `subjects/` keeps faces and a detector's finds, and shares
`boxes` with the lock.
"""
