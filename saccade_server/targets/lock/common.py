"""What both kinds of lock tracker share: the input and output of one frame, and a rate limiter."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

from saccade_server.events import LockState
from saccade_server.geometry import Box, Point
from saccade_server.vision.egomotion.camera import STEADY, CameraMotion


class Sighting(NamedTuple):
    """The target's centre and size in frame pixels. Unless the state is "locked", they are a prediction."""

    state: LockState
    x: float
    y: float
    width: float
    height: float
    confidence: float

    @property
    def box(self) -> Box:
        return Box(self.x, self.y, self.width, self.height)


class Tracked(NamedTuple):
    """Something that the scene's tracker follows."""

    box: Box
    label: str | None = None  # of a detected face or object; a mover has none


class Cues(NamedTuple):
    """What the other stages know about the frame."""

    camera: CameraMotion = STEADY
    proposals: Callable[[], Sequence[Point]] = list  # salient points, asked for only if the target is missing
    tracks: Mapping[int, Tracked] = MappingProxyType({})  # by their ids
    others: Sequence[Sighting] = ()  # the other locks' targets, which this lock must not take
    share: float = 1.0  # of a full search that it may make if its target is missing; see `SearchBudget`

    @property
    def subjects(self) -> list[tuple[Box, str]]:
        """The detected faces and objects, each with its label."""
        return [(box, label) for box, label in self.tracks.values() if label is not None]


@dataclass(frozen=True)
class LockTrace:
    """The last frame's search, in frame pixels, for the viewer to draw."""

    path: list[Point]
    votes: list[tuple[float, float, float]]  # x, y and a weight in 0..1; at most 200


class RateLimiter:
    """A token bucket, which allows the same amount of work each second at any frame rate."""

    def __init__(self, per_s: float, burst: int = 1) -> None:
        self._per_s = per_s
        self._burst = burst
        self._tokens = 1.0

    def due(self, dt: float) -> int:
        """Let `dt` seconds pass, and take all whole tokens."""
        count, self._tokens = divmod(min(self._tokens + dt * self._per_s, self._burst), 1)
        return int(count)


def max_iou(box: Box, others: Iterable[Box]) -> float:
    return max(map(box.iou, others), default=0.0)
