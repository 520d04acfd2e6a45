"""Whom to watch: a `Scene` in, a `Focus` out. The fovea, the crop and the head carry that out.

Read `focus`, then `selector`, which orders the tracks by `ranking` and lets `glances` borrow the fovea.
For a recording, `shots` weighs the same scores over all of it, by `viterbi`.
"""
