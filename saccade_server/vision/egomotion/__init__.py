"""The camera's own motion, from the receptors.

Read `field`, which is how a motion is written, then `patches` and `consensus`, which measure one, and
`odometer`, which does so from frame to frame and tells a pan from a cut.
`remap` applies a motion to what is remembered.
"""
