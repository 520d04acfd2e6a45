"""The shape of the crop, and how far it may zoom."""

from dataclasses import dataclass

from saccade_server.geometry import XYWH, Box, Rect
from saccade_server.numeric import clamp

MAX_ENLARGEMENT = 2.0
MAX_ZOOM = 4.0  # however small the output is


def largest_crop(width: float, height: float, ratio: float) -> tuple[int, int]:
    """The largest size with this ratio of width to height that fits. Sides are even, as video needs."""
    tall = min(height, width / ratio)
    return _even(tall * ratio, width), _even(tall, height)


def _even(side: float, limit: float) -> int:
    return max(1, min(2 * round(side / 2), int(limit) // 2 * 2))


def rounded_crop(crop: XYWH, room: Box) -> XYWH:
    """To hundredths of a pixel, and inside the room."""
    left, top, right, bottom = room.edges
    width = round(min(crop[2], room.width), 2)
    height = round(min(crop[3], room.height), 2)
    return _rounded(crop[0], width, left, right), _rounded(crop[1], height, top, bottom), width, height


def _rounded(start: float, side: float, low: float, high: float) -> float:
    """Such that `start + side` does not pass `high` by a rounding error."""
    start = round(clamp(start, low, high - side), 2)
    return max(0.0, round(start - 0.01, 2)) if start + side > high else max(0.0, float(start))


@dataclass(frozen=True)
class Lens:
    """For frames of one size."""

    frame: tuple[int, int]
    ratio: float  # the crop's width over its height, in the frame's pixels
    framing: str = "full"
    shown_height: float | None = None  # of the picture made from the crop; by default the largest crop's
    fixed: bool = False  # the crop is `shown_height` tall wherever the frame allows
    alone: bool = False  # the crop is a pane, which shows its lead and nobody else

    def room(self, bounds: Rect) -> Box:
        """Where the crop may go: between the black bars, unless a fixed size needs more."""
        tall = self.shown_height
        if self.fixed and tall and tall <= self.frame[1] and round(tall * self.ratio, 6) <= self.frame[0]:
            left, width = _widened(bounds.left, bounds.width, round(tall * self.ratio, 6), self.frame[0])
            top, height = _widened(bounds.top, bounds.height, tall, self.frame[1])
            return Box.from_xywh(left, top, width, height)
        return Box.from_edges(*bounds)

    def heights(self, room: Box) -> tuple[float, float]:
        """The crop's least and greatest height."""
        largest = min(room.height, room.width / self.ratio)
        if self.fixed:
            height = min(largest, self.shown_height or largest)
            return height, height
        if self.framing == "full":
            return largest, largest
        return max(self.sharp_height(room), largest / MAX_ZOOM), largest

    def sharp_height(self, room: Box) -> float:
        """The least height that is not enlarged by more than `MAX_ENLARGEMENT`, or else the greatest."""
        shown = self.shown_height or min(self.frame[1], self.frame[0] / self.ratio)
        return min(shown / MAX_ENLARGEMENT, room.height, room.width / self.ratio)


def _widened(start: float, length: float, needed: float, whole: int) -> tuple[float, float]:
    if length >= needed:
        return start, length
    return clamp(start - (needed - length) / 2, 0, whole - needed), needed
