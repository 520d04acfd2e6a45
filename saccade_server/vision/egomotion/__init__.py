"""Estimates the camera's own motion from the receptors.

`camera` is the result that other stages get, and `field` is the motion model. `patches` measures sparse
optical flow, `consensus` fits the model to that flow, and `odometer` runs both on each level of a `pyramid`.
`state` tells from the steps whether the camera travels, shakes or jerks.
"""
