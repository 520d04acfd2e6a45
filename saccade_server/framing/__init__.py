"""The camera operator: gaze, subjects and locks in, a crop out.

`scene` is what the operator knows of one frame. `observer` makes it, helped by `gaze` and `bars`.
Then read `operator`, the door. It asks `director` whom to show, `track` where they are going and
`composition` how to frame them through its `lens`. The `head` decides when to move, and moves each `axis`.
"""

from saccade_server.framing.lens import Lens, largest_crop
from saccade_server.framing.observer import Observer
from saccade_server.framing.operator import LOOK_AHEAD_S, Operator
from saccade_server.framing.scene import Box, Figure, Key, Kind, Scene

__all__ = [
    "LOOK_AHEAD_S",
    "Box",
    "Figure",
    "Key",
    "Kind",
    "Lens",
    "Observer",
    "Operator",
    "Scene",
    "largest_crop",
]
