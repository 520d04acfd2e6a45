"""How the camera's own motion moved the picture since the frame before."""

import math
from typing import NamedTuple

_Terms = tuple[float, float, float, float, float]


class CameraMotion(NamedTuple):
    """Estimated once, by the retina, for every stage that tracks a position in the picture.

    Motion during a skipped frame, or too slow to measure, is reported later, so the steps add up.
    """

    dx: float = 0.0  # of the picture's middle, in pixels
    dy: float = 0.0
    cut: bool = False  # this frame starts a new scene, so nothing carries over
    zoom: float = 1.0  # the scale factor at the middle
    roll: float = 0.0  # radians by which the picture turned, clockwise on screen
    trusted: bool = True  # False if nothing could be matched, as in a blur or on a blank wall: motion unknown
    middle: tuple[float, float] = (0.0, 0.0)  # the pixel about which it zoomed and rolled
    # The perspective terms for x and for y: coefficients of x, y, xx, xy and yy, measured from the middle.
    bend: tuple[_Terms, _Terms] | None = None

    @property
    def moving(self) -> bool:
        return bool(self.dx or self.dy or self.roll or self.zoom != 1)

    def unmeasured(self) -> "CameraMotion":
        """What to report for a following frame that is not measured: at rest, or still unknown."""
        return STEADY if self.trusted or self.cut else UNKNOWN

    def warp_point(self, x: float, y: float) -> tuple[float, float]:
        """Where the point of the static scene that was at this pixel is now."""
        u, v = x - self.middle[0], y - self.middle[1]
        grown = self.zoom * math.cos(self.roll) - 1
        turned = self.zoom * math.sin(self.roll)
        x, y = x + self.dx + grown * u - turned * v, y + self.dy + turned * u + grown * v
        if self.bend:
            a, b = self.bend
            x += u * (a[0] + a[2] * u + a[3] * v) + v * (a[1] + a[4] * v)
            y += u * (b[0] + b[2] * u + b[3] * v) + v * (b[1] + b[4] * v)
        return x, y

    def carry(self, x: float, y: float) -> tuple[float, float]:
        """The released name of `warp_point`."""
        return self.warp_point(x, y)


STEADY = CameraMotion()
UNKNOWN = CameraMotion(trusted=False)
