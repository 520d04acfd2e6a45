"""Brings deep grey pictures down to 8 bits, so steadily that the scaling is never taken for motion.

A picture that fills its range is only divided. A thermal one uses a sliver of it, which is stretched.
"""

import math

import cv2
import numpy as np

from saccade_server.numeric import clamp

_NARROW_SHARE = 1 / 4  # of the range
_SCENE_SHARE, _BELOW_SHARE = 0.5, 0.2  # of the grey scale; the rest is room for what is warmer than the scene
_MAX_NOISE_LEVELS = 1.5  # the most grey levels that noise may be stretched to
_SAMPLES = 5000
_DEAD_ZONE = 0.15  # of the grey scale: a window this near to the ideal one stays
_DRIFT_PER_S = 0.004  # of the grey scale: a level a second, and half of one a frame at most


class AutoLevels:
    """The window of values that becomes black to white, over the frames of one source."""

    def __init__(self) -> None:
        self._low = self._span = self._t = 0.0
        self._stretched = False
        self._last: np.ndarray | None = None

    def to_8_bits(self, deep: np.ndarray, t: float, white: float | None = None) -> np.ndarray:
        """`t` is in seconds. `white` is the top of the range, if the format tells it."""
        is_integer = deep.dtype.kind != "f"
        if deep.dtype != np.uint16:
            deep = np.nan_to_num(deep.astype(np.float32), posinf=0, neginf=0)
        step = max(1, math.isqrt(deep.size // _SAMPLES))
        sample = deep[::step, ::step].astype(np.float32)
        ideal = _ideal_window(deep, sample, white, is_integer)
        if self._last is None or self._last.shape != sample.shape or not self._follow(sample, ideal, t):
            self._low, self._span, self._stretched = ideal
        self._last, self._t = sample, t
        gain = 255 / self._span
        return cv2.addWeighted(deep, gain, deep, 0, -self._low * gain, dtype=cv2.CV_8U)

    def _follow(self, sample: np.ndarray, ideal: tuple[float, float, bool], t: float) -> bool:
        """Move the window unnoticeably. False if it no longer shows the scene, and must be set anew."""
        assert self._last is not None
        if self._last.min() == self._last.max():  # nothing could be learnt from a blank frame
            return False
        if self._stretched:
            # A thermal camera recalibrates every few minutes, which shifts all its values at once.
            lower, shift, upper = np.percentile(sample - self._last, (25, 50, 75))
            if abs(shift) > upper - lower:
                self._low += float(shift)
        low, high = self._low, self._low + self._span
        if np.mean((sample < low) | (sample > high)) > 0.5:
            return False
        most, slack = _DRIFT_PER_S * min(t - self._t, 0.5) * self._span, _DEAD_ZONE * self._span
        low, high = (
            now + math.copysign(clamp(abs(wanted - now) - slack, 0, most), wanted - now)
            for now, wanted in ((low, ideal[0]), (high, ideal[0] + ideal[1]))
        )
        self._low, self._span = low, high - low
        return True


def is_narrow(sample: np.ndarray, white: float) -> bool:
    """Whether dividing by the range would leave too few grey levels. A few stuck pixels do not count."""
    darkest, brightest = np.percentile(sample, (0.5, 99.5))
    return bool(brightest - darkest < _NARROW_SHARE * white)


def _ideal_window(
    deep: np.ndarray, sample: np.ndarray, white: float | None, is_integer: bool
) -> tuple[float, float, bool]:
    """For this picture alone: the value for black, the span up to white, and whether that is a stretch."""
    if white is None:
        # The smallest usual range that holds the values: cameras store 12 bits in 16, for example.
        brightest = float(deep.max())
        ranges = (255, 4095, 65535) if is_integer else (1, 255, 4095, 65535)
        white = next((top for top in ranges if brightest <= top), brightest)
    only_8_bits = is_integer and white == 255 and sample.min() >= 0
    if only_8_bits or sample.min() == sample.max() or not is_narrow(sample.clip(min=0), white):
        return 0.0, white, False
    # Not the very ends, which belong to whoever walks through.
    cool, warm = np.percentile(sample, (2, 98)).tolist()
    least = max(255 * _noise(deep) / _MAX_NOISE_LEVELS, 255 if is_integer else float(np.ptp(sample)) / 100)
    span = clamp((warm - cool) / _SCENE_SHARE, least, max(white, warm - cool))
    return (cool + warm) / 2 - (_BELOW_SHARE + _SCENE_SHARE / 2) * span, span, True


def _noise(deep: np.ndarray) -> float:
    """The standard deviation of one pixel, from second differences along some rows."""
    rows = deep[:: max(1, deep.size // _SAMPLES)].astype(np.float32)
    if rows.shape[1] < 3:
        return 0.0
    # The lower quartile, which texture spoils least; for normal noise it is 0.319 of the deviation.
    return float(np.percentile(abs(np.diff(rows, 2)), 25)) / 0.319 / math.sqrt(6)
