"""The modified extended Gabor (MEG) fields of simple cells: equations 1 to 4 of the V1 paper."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

Values = np.ndarray | float


@dataclass(frozen=True)
class GaborField:
    """A field's constants, with K = 1. Space is in any one unit and time in seconds.

    The defaults are those of the paper's figure 2, in degrees; it gives no T1 or T2.
    """

    wx: float = math.pi
    wy: float = 0.0
    sx: float = 1.0
    sy: float = 1.2
    phase: float = -0.6 * math.pi
    wt: float = -math.pi / 0.120
    time_phase: float = 0.0
    tau: float = 0.060
    t1: float = 0.060
    t2: float = 0.060

    def isotropic(self, r: Values, t: Values) -> np.ndarray:
        """Equation 1, with wx and sx as the radial frequency and spread."""
        return np.cos(self.wx * r + self.phase) * self._window(r, 0.0) * self._oscillation(t)

    def separable(self, x: Values, y: Values, t: Values) -> np.ndarray:
        """Equation 2: the bars stand still and change sign."""
        return self.static(x, y) * self._oscillation(t)

    def inseparable(self, x: Values, y: Values, t: Values) -> np.ndarray:
        """Equation 3: the bars drift under the window, so the cell prefers one direction."""
        bars = np.cos(self.wx * x + self.wy * y + self.wt * t + self.phase)
        return bars * self._window(x, y) * self._rise_and_fall(t)

    def static(self, x: Values, y: Values) -> np.ndarray:
        """Equation 4."""
        return np.cos(self.wx * x + self.wy * y + self.phase) * self._window(x, y)

    def pole(self, dt: float) -> complex:
        """Two cascaded filters s = pole s + input, run every dt, have equation 3's time course."""
        return cmath.exp(complex(-1 / self.t2, self.wt) * dt)

    def _window(self, x: Values, y: Values) -> np.ndarray:
        return np.exp(-np.square(x / self.sx) - np.square(y / self.sy))

    def _rise_and_fall(self, t: Values) -> np.ndarray:
        since = np.maximum(t, 0.0)
        return since / self.t1 * np.exp(-(since - self.tau) / self.t2)

    def _oscillation(self, t: Values) -> np.ndarray:
        return np.cos(self.wt * t + self.time_phase) * self._rise_and_fall(t)
