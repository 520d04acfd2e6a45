"""What goes on inside an eye, as plain data for the viewer to draw."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from saccade_server.vision import Flow, Maps

if TYPE_CHECKING:
    from saccade_server.targets.hopfield import Blocks
    from saccade_server.targets.lock import LockTrace

Reason = Literal["speaking", "newcomer", "moving", "preferred", "alone", "prominent", "glance"]


@dataclass(frozen=True)
class Insight:
    """A copy of the eye's state after a step; a stage that is off gives None."""

    maps: Maps
    lock: "LockTrace | None"
    blocks: "Blocks | None"
    flow: Flow | None
    reason: Reason | None = None  # why a subject has the gaze, or has lent it for a glance
