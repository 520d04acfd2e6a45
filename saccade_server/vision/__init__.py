"""Where to look, and how the camera moved.

Start with `retina/`, the retina and colliculus paper. `lattice` subsamples the frame for it, and `egomotion/`
measures the camera's motion on those samples. `cortex/` is the V1 paper, an optional filter on what the
retina sees. `maps` holds the results that the viewer and other stages read.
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
