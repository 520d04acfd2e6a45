"""A camera's raw frame gives what OpenCV's conversion of the whole buffer holds."""

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saccade_server.files.frame import Frame, as_bytes
from saccade_server.sources.camera.raw import RAW_FRAMES, ShortBufferError
from tests.sources.raw_buffers import CONVERSIONS, converted, raw_buffer

each_format = pytest.mark.parametrize("fourcc", CONVERSIONS)
paddings = st.sampled_from([0, 28])


@st.composite
def pictures(draw, smooth):
    """A colour picture, and a box in it."""
    width, height = draw(st.sampled_from([(96, 64), (100, 70), (202, 38)]))
    shape = (2, 3, 3) if smooth else (height, width, 3)
    colours = np.random.default_rng(draw(st.integers(0, 9))).integers(0, 256, shape, np.uint8)
    top, bottom = sorted(draw(st.sets(st.integers(0, height), min_size=2, max_size=2)))
    left, right = sorted(draw(st.sets(st.integers(0, width), min_size=2, max_size=2)))
    return cv2.resize(colours, (width, height)), (left, top, right, bottom)


def frame_of(picture, fourcc, padding=0):
    return RAW_FRAMES[fourcc](*raw_buffer(picture, fourcc, padding))


@each_format
@given(pictures(smooth=False), paddings)
def test_the_whole_and_a_part_are_exactly_opencvs(fourcc, drawn, padding):
    picture, (left, top, right, bottom) = drawn
    expected = converted(picture, fourcc)
    frame = frame_of(picture, fourcc, padding)
    np.testing.assert_array_equal(frame.part(left, top, right, bottom), expected[top:bottom, left:right])
    np.testing.assert_array_equal(frame.pixels, expected)
    assert frame.pixels.flags.c_contiguous and not frame.pixels.flags.writeable


@each_format
@given(pictures(smooth=True), paddings)
def test_the_plane_is_the_brightness_and_kernels_read_it_in_place(fourcc, drawn, padding):
    picture, _ = drawn
    frame = frame_of(picture, fourcc, padding)
    grey = (frame.plane.astype(float) - frame.plane_black) * frame.plane_gain
    assert abs(grey - cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY)).max() < 2
    assert np.shares_memory(as_bytes(frame.plane)[0], frame.plane)
    assert not frame.plane.flags.writeable


@each_format
@given(pictures(smooth=True), paddings, st.integers(1, 40), st.integers(1, 20))
def test_a_resized_part_has_the_colours_of_that_part(fourcc, drawn, padding, width, height):
    picture, box = drawn
    frame = frame_of(picture, fourcc, padding)
    small = frame.resized(*box, (width, height))
    expected = Frame(converted(picture, fourcc)).resized(*box, (width, height))
    assert small.shape == expected.shape and small.dtype == np.uint8
    assert abs(small.astype(int) - expected).mean() < 4
    _ = frame.pixels
    np.testing.assert_array_equal(frame.resized(*box, (width, height)), small)


@each_format
def test_luma_a_small_part_and_a_thumbnail_do_not_convert_the_whole(fourcc, monkeypatch):
    frame = frame_of(np.zeros((480, 640, 3), np.uint8), fourcc)
    monkeypatch.setattr(type(frame), "pixels", property(lambda _: pytest.fail("the whole was converted")))
    assert frame.reduced(4)[0].shape == (480, 640)
    assert frame.part(1, 1, 257, 257).shape == (256, 256, 3)
    assert frame.resized(0, 0, 640, 480, (160, 120)).shape == (120, 160, 3)


@each_format
@pytest.mark.parametrize("padding", [0, 28])
def test_a_buffer_must_reach_the_last_pixel(fourcc, padding):
    buffer, layout = raw_buffer(np.full((4, 8, 3), 200, np.uint8), fourcc, padding)
    whole = np.trim_zeros(buffer, "b")
    assert RAW_FRAMES[fourcc](whole, layout).pixels.min() > 195
    with pytest.raises(ShortBufferError):
        RAW_FRAMES[fourcc](whole[:-1], layout)


@pytest.mark.parametrize("stride", [0, 12])
def test_a_stride_that_cannot_be_right_is_not_believed(stride):
    picture = np.random.default_rng(0).integers(0, 256, (4, 8, 3), np.uint8)
    buffer, layout = raw_buffer(picture, "NV21")
    frame = RAW_FRAMES["NV21"](buffer, layout._replace(stride=stride))
    np.testing.assert_array_equal(frame.pixels, converted(picture, "NV21"))
