"""Automatic gain control: reduces deep grey images to 8 bits, too steadily to be mistaken for motion.

An image that fills its range is scaled by a constant. A thermal image uses a narrow band, which is stretched.
"""

import math

import cv2
import numpy as np

from saccade_server.numeric import clamp

_NARROW_SHARE = 1 / 4  # an image that spans less of its range than this is stretched
_SCENE_SHARE = 0.5  # of the grey scale, for the scene when it is stretched
_BELOW_SHARE = 0.2  # of the grey scale, for colder things; the remainder is for warmer ones
_MAX_NOISE_LEVELS = 1.5  # the gain is limited so that noise stays within this many grey levels
_SAMPLES = 5000
_DEAD_ZONE = 0.15  # of the grey scale: a window this close to the ideal is left alone
_DRIFT_PER_S = 0.004  # of the grey scale: one grey level a second, and at most half of one a frame


class AutoLevels:
    """Tracks the window of input values that maps to 0-255, over the frames of one source."""

    def __init__(self) -> None:
        self._low = self._span = self._t = 0.0
        self._stretched = False
        self._last: np.ndarray | None = None

    def to_8_bits(self, deep: np.ndarray, t: float, white: float | None = None) -> np.ndarray:
        """`t` is in seconds. `white` is the format's largest value, if that is known."""
        is_integer = deep.dtype.kind != "f"
        if deep.dtype != np.uint16:
            deep = np.nan_to_num(deep.astype(np.float32), posinf=0, neginf=0)
        step = max(1, math.isqrt(deep.size // _SAMPLES))
        sample = deep[::step, ::step].astype(np.float32)
        ideal = _ideal_window(deep, sample, white, is_integer)
        if self._last is None or self._last.shape != sample.shape or not self._adapt(sample, ideal, t):
            self._low, self._span, self._stretched = ideal
        self._last = sample
        self._t = t
        gain = 255 / self._span
        return cv2.addWeighted(deep, gain, deep, 0, -self._low * gain, dtype=cv2.CV_8U)

    def _adapt(self, sample: np.ndarray, ideal: tuple[float, float, bool], t: float) -> bool:
        """Drift the window towards `ideal`. Returns False if it has lost the scene and must be reset."""
        assert self._last is not None
        if self._last.min() == self._last.max():  # a window fitted to a blank frame means nothing
            return False
        if self._stretched:
            # A thermal camera recalibrates every few minutes, which shifts all its values at once.
            lower, shift, upper = np.percentile(sample - self._last, (25, 50, 75))
            if abs(shift) > upper - lower:
                self._low += float(shift)
        low, high = self._low, self._low + self._span
        if np.mean((sample < low) | (sample > high)) > 0.5:
            return False
        max_drift = _DRIFT_PER_S * min(t - self._t, 0.5) * self._span
        dead_zone = _DEAD_ZONE * self._span
        low, high = (
            edge + math.copysign(clamp(abs(wanted - edge) - dead_zone, 0, max_drift), wanted - edge)
            for edge, wanted in ((low, ideal[0]), (high, ideal[0] + ideal[1]))
        )
        self._low = low
        self._span = high - low
        return True


def is_narrow(sample: np.ndarray, white: float) -> bool:
    """Whether scaling by the full range would leave too few grey levels. A few stuck pixels are ignored."""
    darkest, brightest = np.percentile(sample, (0.5, 99.5))
    return bool(brightest - darkest < _NARROW_SHARE * white)


def _ideal_window(
    deep: np.ndarray, sample: np.ndarray, white: float | None, is_integer: bool
) -> tuple[float, float, bool]:
    """The best window for this image alone: its black level, its span, and whether it is stretched."""
    if white is None:
        # The smallest usual range that holds the values: cameras store 12 bits in 16, for example.
        brightest = float(deep.max())
        ranges = (255, 4095, 65535) if is_integer else (1, 255, 4095, 65535)
        white = next((top for top in ranges if brightest <= top), brightest)
    only_8_bits = is_integer and white == 255 and sample.min() >= 0
    if only_8_bits or sample.min() == sample.max() or not is_narrow(sample.clip(min=0), white):
        return 0.0, white, False
    # Percentiles, so that a warm person who walks through does not change the window.
    cool, warm = np.percentile(sample, (2, 98)).tolist()
    min_span = max(255 * _noise(deep) / _MAX_NOISE_LEVELS, 255 if is_integer else float(np.ptp(sample)) / 100)
    span = clamp((warm - cool) / _SCENE_SHARE, min_span, max(white, warm - cool))
    return (cool + warm) / 2 - (_BELOW_SHARE + _SCENE_SHARE / 2) * span, span, True


def _noise(deep: np.ndarray) -> float:
    """The standard deviation of the pixel noise, estimated from second differences along some rows."""
    rows = deep[:: max(1, deep.size // _SAMPLES)].astype(np.float32)
    if rows.shape[1] < 3:
        return 0.0
    # Texture biases the lower quartile least. For Gaussian noise, that quartile of |x| is 0.319 sigma.
    return float(np.percentile(abs(np.diff(rows, 2)), 25)) / 0.319 / math.sqrt(6)
