"""How far two boxes cover each other, for locks and subjects alike."""

from typing import Protocol


class Box(Protocol):
    """x and y are its centre."""

    @property
    def x(self) -> float: ...
    @property
    def y(self) -> float: ...
    @property
    def width(self) -> float: ...
    @property
    def height(self) -> float: ...


def overlap(a: Box, b: Box) -> float:
    """The intersection of two boxes over their union."""
    wide = min((a.width + b.width) / 2 - abs(a.x - b.x), a.width, b.width)
    high = min((a.height + b.height) / 2 - abs(a.y - b.y), a.height, b.height)
    shared = max(wide, 0.0) * max(high, 0.0)
    return shared / (a.width * a.height + b.width * b.height - shared)
