"""The two kinds of box: a `Box` says where a thing is, and a `Rect` names pixels to cut out."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from saccade_server.numeric import clamp

Point = tuple[float, float]
# Left, top, width and height, as events, settings and OpenCV write a box. Convert it before computing.
XYWH = tuple[float, float, float, float]


def polygon_contains(corners: Sequence[Point], x: float, y: float) -> bool:
    """By the even-odd rule, under which a point on the edge between two polygons is in just one."""
    inside = False
    x0, y0 = corners[-1]
    for x1, y1 in corners:
        if (y0 > y) != (y1 > y) and x < x0 + (y - y0) * (x1 - x0) / (y1 - y0):
            inside = not inside
        x0, y0 = x1, y1
    return inside


class Box(NamedTuple):
    """A centre and a size, in pixels of the frame."""

    x: float
    y: float
    width: float
    height: float

    @classmethod
    def from_xywh(cls, left: float, top: float, width: float, height: float) -> "Box":
        return cls(left + width / 2, top + height / 2, width, height)

    @classmethod
    def from_edges(cls, left: float, top: float, right: float, bottom: float) -> "Box":
        return cls((left + right) / 2, (top + bottom) / 2, right - left, bottom - top)

    @classmethod
    def enclosing(cls, boxes: Iterable["Box"]) -> "Box":
        lefts, tops, rights, bottoms = zip(*(box.edges for box in boxes), strict=True)
        return cls.from_edges(min(lefts), min(tops), max(rights), max(bottoms))

    @property
    def xywh(self) -> XYWH:
        return self.x - self.width / 2, self.y - self.height / 2, self.width, self.height

    @property
    def edges(self) -> tuple[float, float, float, float]:
        """Left, top, right and bottom."""
        x, y, width, height = self
        return x - width / 2, y - height / 2, x + width / 2, y + height / 2

    @property
    def area(self) -> float:
        return self.width * self.height

    def at(self, x: float, y: float) -> "Box":
        return Box(x, y, self.width, self.height)

    def scaled(self, factor: float) -> "Box":
        return Box(self.x, self.y, factor * self.width, factor * self.height)

    def contains(self, x: float, y: float) -> bool:
        return abs(x - self.x) <= self.width / 2 and abs(y - self.y) <= self.height / 2

    def holds(self, other: "Box") -> bool:
        """Whether all of the other box is within this one."""
        across = 2 * abs(self.x - other.x) + other.width
        return across <= self.width and 2 * abs(self.y - other.y) + other.height <= self.height

    def gap(self, other: "Box") -> float:
        """The distance between the nearest sides, which is negative if the boxes overlap."""
        across = abs(self.x - other.x) - (self.width + other.width) / 2
        return max(across, abs(self.y - other.y) - (self.height + other.height) / 2)

    def iou(self, other: "Box") -> float:
        """Intersection over union."""
        width = min((self.width + other.width) / 2 - abs(self.x - other.x), self.width, other.width)
        height = min((self.height + other.height) / 2 - abs(self.y - other.y), self.height, other.height)
        shared = max(width, 0.0) * max(height, 0.0)
        return shared / (self.area + other.area - shared)

    def rect_within(self, frame_width: int, frame_height: int) -> "Rect":
        """The nearest whole pixels, shifted into the frame, and shrunk only if they do not fit."""
        width = clamp(round(self.width), 1, frame_width)
        height = clamp(round(self.height), 1, frame_height)
        left = clamp(round(self.x - width / 2), 0, frame_width - width)
        top = clamp(round(self.y - height / 2), 0, frame_height - height)
        return Rect(left, top, left + width, top + height)


class Rect(NamedTuple):
    """Whole pixels or cells. As in a slice, `right` and `bottom` are one past the last."""

    left: int
    top: int
    right: int
    bottom: int

    @property
    def width(self) -> int:
        return self.right - self.left

    @property
    def height(self) -> int:
        return self.bottom - self.top

    @property
    def slices(self) -> tuple[slice, slice]:
        """Rows and columns, as in `image[rect.slices]`."""
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def contains(self, x: float, y: float) -> bool:
        return self.left <= x < self.right and self.top <= y < self.bottom
