"""Arithmetic that many stages share. Kernels may call all of it except `fit_line`."""

import math
from collections.abc import Sequence
from operator import mul
from typing import TypeVar

Number = TypeVar("Number", int, float)


def clamp(value: Number, low: Number, high: Number) -> Number:
    """The nearest value from `low` to `high`. If those cross, `high` wins."""
    value = low if value < low else value
    return high if value > high else value


def decay(dt: float, time_constant_s: float) -> float:
    """The share of an exponentially decaying quantity that is left after `dt` seconds."""
    return math.exp(-dt / time_constant_s)


def ema_gain(dt: float, time_constant_s: float) -> float:
    """The weight that an exponential moving average gives to a sample taken `dt` seconds after the last."""
    return -math.expm1(-dt / time_constant_s)


def ema(average: float, sample: float, dt: float, time_constant_s: float) -> float:
    """One step of an exponential moving average, whose response does not depend on the frame rate."""
    return average - math.expm1(-dt / time_constant_s) * (sample - average)


def subpixel_peak(before: float, peak: float, after: float, least_curvature: float) -> float:
    """The offset of the top of the parabola through three samples, from the middle one."""
    return (after - before) / (2 * max(2 * peak - before - after, least_curvature))


def fit_line(times: Sequence[float], values: Sequence[float], ridge_s2: float) -> tuple[float, float, float]:
    """The least-squares line, as the mean time, the value at that time, and the slope.

    `ridge_s2` is added to the variance of the times, so that a few close samples give no wild slope.
    """
    count = len(times)
    mean_t = sum(times) / count
    offsets = [t - mean_t for t in times]
    spread = sum(map(mul, offsets, offsets)) + ridge_s2 * count
    return mean_t, sum(values) / count, sum(map(mul, offsets, values)) / spread
