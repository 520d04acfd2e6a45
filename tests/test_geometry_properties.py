import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saccade_server.geometry import Box
from saccade_server.jit import kernel
from saccade_server.numeric import clamp, ema, fit_line, subpixel_peak

corners = st.tuples(st.integers(0, 40), st.integers(0, 40), st.integers(1, 20), st.integers(1, 20))


def mask(left, top, width, height):
    pixels = np.zeros((60, 60), bool)
    pixels[top : top + height, left : left + width] = True
    return pixels


@given(a=corners, b=corners)
def test_iou_and_gap_agree_with_counting_pixels(a, b):
    first, second = Box.from_xywh(*a), Box.from_xywh(*b)
    shared = (mask(*a) & mask(*b)).sum()
    assert first.iou(second) == pytest.approx(shared / (mask(*a) | mask(*b)).sum())
    assert (first.gap(second) < 0) == (shared > 0)
    assert first.xywh == a and Box.from_edges(*first.edges) == first


@given(x=st.floats(-500, 500), side=st.floats(0, 300), width=st.integers(1, 200))
def test_a_rect_within_the_frame_is_never_empty_and_keeps_the_size_that_fits(x, side, width):
    rect = Box(x, 5, side, 4).rect_within(width, 10)
    assert np.zeros((10, width))[rect.slices].shape == (4, max(min(round(side), width), 1))


@given(steps=st.integers(1, 50), span_s=st.floats(0.01, 3))
def test_a_moving_average_does_not_depend_on_the_frame_rate(steps, span_s):
    average = 2.0
    for _ in range(steps):
        average = ema(average, 7.0, span_s / steps, 0.5)
    assert average == pytest.approx(ema(2.0, 7.0, span_s, 0.5))


@given(top=st.floats(-0.5, 0.5), curvature=st.floats(0.1, 9))
def test_the_top_of_a_parabola_is_found(top, curvature):
    samples = (-curvature * (at - top) ** 2 for at in (-1, 0, 1))
    assert subpixel_peak(*samples, 1e-6) == pytest.approx(top, abs=1e-9)


@given(seed=st.integers(0, 2**32))
def test_a_line_is_fitted_by_least_squares(seed):
    times, values = np.random.default_rng(seed).normal(size=(2, 12))
    mean_t, value, slope = fit_line(times.tolist(), values.tolist(), 0)
    assert (slope, value - slope * mean_t) == pytest.approx(np.polyfit(times, values, 1))


@kernel
def clamped_average(sample):
    return clamp(ema(0.0, sample, 1.0, 1.0), 0.0, 1.0)


def test_kernels_share_the_arithmetic():
    assert [clamped_average(sample) for sample in (-1.0, 1.0, 9.0)] == pytest.approx([0, 1 - np.exp(-1), 1])
