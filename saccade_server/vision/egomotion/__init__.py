"""The camera's own motion, from the receptors.

Read `field`, which is how a motion is written, then `patches` and `consensus`, which measure one, and
`odometer`, which does so from frame to frame and tells a pan from a cut. `gait` sums up the last second, and
`remap` applies a motion to what is remembered.
"""

from saccade_server.vision.egomotion.field import STILL
from saccade_server.vision.egomotion.gait import Gait
from saccade_server.vision.egomotion.odometer import Odometer
from saccade_server.vision.egomotion.remap import BlockCarrier, warp

__all__ = ["STILL", "BlockCarrier", "Gait", "Odometer", "warp"]
