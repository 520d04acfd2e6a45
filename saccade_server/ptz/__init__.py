"""Turns a camera towards the eye's lead. Its doors are `Autotracker`, `Head` and `make_head`.

Read `head`, the interface to the motors, and then `pilot`, which decides what they are told. The pilot knows
where the camera points from `odometry` and `landmark`, and how the motors answer from `calibration`, whose
result is a `response`. `aim` estimates the lead's position and velocity, `steering` turns those into goals
for each `servo`, and `monitor` notices a picture that does not move as commanded. None reads a clock.

`autotracker` runs the pilot in real time, with a `driver` thread for the head, and shows users a `status`.
`heads/` holds the protocols, and `demo/` a simulated camera.
"""

from saccade_server.ptz.autotracker import Autotracker
from saccade_server.ptz.head import STOP, Head, HeadError, Speeds
from saccade_server.ptz.heads import make_head
from saccade_server.ptz.pilot import Pilot

__all__ = ["STOP", "Autotracker", "Head", "HeadError", "Pilot", "Speeds", "make_head"]
