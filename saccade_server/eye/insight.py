"""What goes on inside an eye, as plain data for the viewer to draw."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from saccade_server.vision import Flow, Maps

if TYPE_CHECKING:
    from saccade_server.targets.hopfield import Blocks
    from saccade_server.targets.lock import LockTrace


@dataclass(frozen=True)
class Insight:
    """A copy of the eye's state after a step; a stage that is off gives None."""

    maps: Maps
    lock: "LockTrace | None"
    blocks: "Blocks | None"
    flow: Flow | None
