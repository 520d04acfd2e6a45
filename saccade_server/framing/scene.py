"""What the operator knows of one frame. Positions count pixel edges: (0, 0) is the frame's corner."""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

Box = tuple[float, float, float, float]  # left, top, width, height
Span = tuple[float, float]  # low, high


class Kind(IntEnum):
    """In rising order of their claim on the picture."""

    SCENERY = 0  # where the eye dwells while nothing moves
    MOVER = 1
    THING = 2  # named by a detector
    FACE = 3
    LOCK = 4


Key = tuple[Kind, int | str]


class Figure(NamedTuple):
    """Something that can be framed. x and y are its centre."""

    kind: Kind
    x: float
    y: float
    width: float
    height: float
    facing: float = 0.0  # from -1, to the picture's left, to 1
    speech: float = 0.0  # a face's mouth movement of late, from 0 to 1
    on_face: float = 0.0  # 1 for a lock that lies on a face; between, as a mean over frames

    @property
    def is_face(self) -> bool:
        return self.kind == Kind.FACE or self.on_face > 0.5


class Scene(NamedTuple):
    t: float
    bounds: Box  # the picture, without black bars
    figures: Mapping[Key, Figure]
    lead: Key | None  # the one of them that matters most on this frame
    cut: bool = False  # the source starts a new shot here


def clamp(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value
