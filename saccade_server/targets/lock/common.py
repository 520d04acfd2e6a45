"""A lock's last search, as plain data for the viewer to draw."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from saccade_server.events import LockState
from saccade_server.geometry import Box
from saccade_server.vision.egomotion.camera import STEADY, CameraMotion

Proposals = Callable[[], Sequence[tuple[float, float]]]


@dataclass(frozen=True)
class LockTrace:
    """The last frame's search, in frame pixels."""

    path: list[tuple[float, float]]
    votes: list[tuple[float, float, float]]  # x, y and a weight in 0..1; at most 200


class Sighting(NamedTuple):
    """The target's centre and size in frame pixels; where it is expected, unless it is locked."""

    state: LockState
    x: float
    y: float
    width: float
    height: float
    confidence: float

    @property
    def box(self) -> Box:
        return Box(self.x, self.y, self.width, self.height)


class Cues(NamedTuple):
    """What the rest of the eye knows of a frame."""

    camera: CameraMotion = STEADY
    proposals: Proposals = list  # asked for places to try only while the target is missing
    subjects: Sequence[tuple[Box, str]] = ()  # each with its label
    others: Sequence[Sighting] = ()  # the other locks' targets, which this one is not


class RateLimiter:
    """Deals out the same amount of work each second, whatever the frame rate."""

    def __init__(self, per_s: float, most: int) -> None:
        self._per_s, self._most, self._credit = per_s, most, 1.0

    def due(self, dt: float) -> int:
        count, self._credit = divmod(min(self._credit + dt * self._per_s, self._most), 1)
        return int(count)
