"""Turns a camera towards the eye's lead. Its doors are `Autotracker`, `Head` and `make_head`.

Read `head`, the interface to the motors, and then `pilot`, which decides what they are told. It obeys a
`hand` and its `arrows`, runs `commissioning` on a new head, and otherwise leaves it to the `follower`. All share a
`mount`, which knows where the camera points from `odometry` and `landmark`, how the motors answer from
`calibration` and its `response`, and the `presets`. `aim` estimates the lead's position and velocity,
`steering` turns those into goals for each `servo`, `moves` goes to a fixed place, and `monitor` notices a
picture that does not move as commanded. None reads a clock.

`autotracker` runs the pilot in real time, with a `driver` thread for the head. It shows users a `status`, and
keeps a `memory` for the next run. `heads/` holds the protocols, and `demo/` a simulated camera.
"""

from saccade_server.ptz.autotracker import Autotracker
from saccade_server.ptz.head import STOP, Head, HeadError, PresetHead, Speeds
from saccade_server.ptz.heads import make_head
from saccade_server.ptz.memory import HeadMemory
from saccade_server.ptz.pilot import Pilot

__all__ = [
    "STOP",
    "Autotracker",
    "Head",
    "HeadError",
    "HeadMemory",
    "Pilot",
    "PresetHead",
    "Speeds",
    "make_head",
]
