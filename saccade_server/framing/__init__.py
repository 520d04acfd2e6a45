"""The camera operator: a `Focus` in, a crop out. It shows the lead and its group, and chooses nobody.

Read `view`, which is what the operator knows of one frame, black `bars` included. Then `operator`, which
decides between a cut and a pan. It gets the lead's `path`, and the ideal `composition` through its `lens`.
The `virtual_camera` decides when to move, and moves each axis on a `spring`.

For a recording, `options` lists the shots that could be taken, given the `content` that must stay whole.
The `editor` carries out the chosen ones in their `layouts`, and the `plan` stores their crops as `keys`.
"""

from saccade_server.framing.lens import Lens, largest_crop
from saccade_server.framing.operator import LOOK_AHEAD_S, Operator
from saccade_server.framing.view import View, ViewBuilder

__all__ = ["LOOK_AHEAD_S", "Lens", "Operator", "View", "ViewBuilder", "largest_crop"]
