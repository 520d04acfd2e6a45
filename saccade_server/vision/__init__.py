"""Where to look: the retina and colliculus paper.

Read `attention`, the loop, and then follow a frame: `retina/`, `logpolar`, `colliculus`, `motor`.
`bid` is how any stage asks for the motor. `lattice` places receptors over the whole frame, on which
`egomotion/` measures the `camera`'s own motion. `gate` puts ignore regions and the V1 paper's `cortex/` in
the retina's way, and `maps` is what the viewer draws.
"""

from saccade_server.vision.egomotion.camera import STEADY, CameraMotion
from saccade_server.vision.maps import Activity, Flow, Maps
from saccade_server.vision.retina.attention import Attention
from saccade_server.vision.retina.bid import Bid, Move
from saccade_server.vision.retina.motor import Motor, crop

__all__ = [
    "STEADY",
    "Activity",
    "Attention",
    "Bid",
    "CameraMotion",
    "Flow",
    "Maps",
    "Motor",
    "Move",
    "crop",
]
