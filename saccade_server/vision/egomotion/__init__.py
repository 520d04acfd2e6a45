"""The camera's own motion, from the receptors.

Read `field`, which is how a motion is written, then `patches` and `consensus`, which measure one, and
`odometer`, which does so from frame to frame and tells a pan from a cut.
"""

from saccade_server.vision.egomotion.odometer import Odometer

__all__ = ["Odometer"]
