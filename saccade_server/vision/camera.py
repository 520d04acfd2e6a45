"""How the camera's own motion moved the picture since the frame before."""

from typing import NamedTuple


class CameraMotion(NamedTuple):
    """Estimated once, by the retina, for every stage that keeps a place in the picture."""

    dx: float = 0.0  # of the picture's middle, in pixels
    dy: float = 0.0
    cut: bool = False  # this frame starts a new scene, so nothing carries over

    @property
    def moving(self) -> bool:
        return bool(self.dx or self.dy)

    def carry(self, x: float, y: float) -> tuple[float, float]:
        """Where a still thing that was at this pixel is now."""
        return x + self.dx, y + self.dy


STEADY = CameraMotion()
