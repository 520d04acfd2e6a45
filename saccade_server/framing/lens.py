"""The shape of the crop, and how far it may zoom."""

from dataclasses import dataclass

from saccade_server.framing.scene import Box, clamp

MOST_ENLARGEMENT = 2.0
MOST_ZOOM = 4.0  # however small the output is


def largest_crop(width: float, height: float, ratio: float) -> tuple[int, int]:
    """The largest size of this width over height that fits. Sides are even, as video needs."""
    tall = min(height, width / ratio)
    return _even(tall * ratio, width), _even(tall, height)


def _even(side: float, most: float) -> int:
    return max(1, min(2 * round(side / 2), int(most) // 2 * 2))


@dataclass(frozen=True)
class Lens:
    """For frames of one size."""

    frame: tuple[int, int]
    ratio: float  # the crop's width over its height, in the frame's pixels
    framing: str = "full"
    shown_height: float | None = None  # of the picture made from the crop; by default the largest crop's
    fixed: bool = False  # the crop is `shown_height` tall wherever the frame allows

    def room(self, bounds: Box) -> Box:
        """Where the crop may go: within the bars, unless a fixed size needs more."""
        left, top, width, height = bounds
        if self.fixed and (tall := self.shown_height) and self._fits(tall):
            left, width = _widened(left, width, round(tall * self.ratio, 6), self.frame[0])
            top, height = _widened(top, height, tall, self.frame[1])
        return left, top, width, height

    def heights(self, room: Box) -> tuple[float, float]:
        """The crop's least and greatest height."""
        most = min(room[3], room[2] / self.ratio)
        shown = self.shown_height or min(self.frame[1], self.frame[0] / self.ratio)
        if self.fixed:
            return min(most, shown), min(most, shown)
        if self.framing == "full":
            return most, most
        return clamp(shown / MOST_ENLARGEMENT, most / MOST_ZOOM, most), most

    def _fits(self, height: float) -> bool:
        return height <= self.frame[1] and round(height * self.ratio, 6) <= self.frame[0]


def _widened(start: float, length: float, least: float, whole: int) -> tuple[float, float]:
    if length >= least:
        return start, length
    return clamp(start - (least - length) / 2, 0, whole - least), least
