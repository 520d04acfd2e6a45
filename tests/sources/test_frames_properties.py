"""What a lazy frame gives of a box is what its whole picture holds there."""

import av
import cv2
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from saccade_server.files.frame import Frame
from saccade_server.sources.decoding.frame import DecodedFrame, planar_layout

FORMATS = ["yuv420p", "yuvj420p", "yuv422p", "yuvj422p", "yuv444p", "yuva420p", "yuv420p10le", "yuv444p12le"]


@st.composite
def videos(draw):
    """A smooth colour picture, upright; a maker of fresh frames of it; and a box."""
    width, height = draw(st.sampled_from([(96, 64), (100, 70), (97, 65), (200, 36)]))
    name, turns = draw(st.sampled_from(FORMATS)), draw(st.integers(0, 3))
    colours = np.random.default_rng(draw(st.integers(0, 9))).integers(30, 225, (2, 3, 3), np.uint8)
    picture = cv2.resize(colours, (width, height))
    decoded = av.VideoFrame.from_ndarray(picture, "bgr24").reformat(
        format=name,
        dst_colorspace=draw(st.sampled_from(["ITU601", "ITU709"])),
        dst_color_range="JPEG" if "j" in name or draw(st.booleans()) else "MPEG",
    )
    upright = np.rot90(picture, -turns)
    (top, bottom), (left, right) = (
        sorted(draw(st.sets(st.integers(0, side), min_size=2, max_size=2))) for side in upright.shape[:2]
    )
    return upright, lambda: DecodedFrame(decoded, planar_layout(name), turns), (left, top, right, bottom)


@given(videos())
def test_the_whole_is_the_picture_and_a_part_is_its_part(video):
    picture, frame, (left, top, right, bottom) = video
    whole = frame().pixels
    assert whole.flags.c_contiguous and not whole.flags.writeable
    assert whole.shape == (frame().height, frame().width, 3)
    assert abs(whole.astype(int) - picture).mean() < 3
    np.testing.assert_array_equal(frame().part(left, top, right, bottom), whole[top:bottom, left:right])


@given(videos(), st.tuples(st.integers(1, 80), st.integers(1, 80)))
def test_a_resized_part_has_the_colours_of_that_part(video, size):
    picture, frame, box = video
    small, expected = frame().resized(*box, size), Frame(np.ascontiguousarray(picture)).resized(*box, size)
    assert small.shape == expected.shape and small.dtype == np.uint8
    assert abs(small.astype(int) - expected).mean() < 4


@given(videos())
def test_the_plane_is_brightness(video):
    picture, frame, _ = video
    frame = frame()
    shares = (0.0722, 0.7152, 0.2126) if frame.decoded.colorspace == 1 else (0.114, 0.587, 0.299)
    grey = (frame.plane.astype(float) - frame.plane_black) * frame.plane_gain
    assert abs(grey - picture @ shares).max() < 2.5
    assert not frame.plane.flags.writeable


@given(videos())
def test_the_planes_for_a_jpeg_hold_the_pictures_colours(video):
    picture, frame, _ = video
    frame = frame()
    planes = frame.jfif_planes()
    is_plain = not frame.turns and frame.width % 2 == 0 and not frame.decoded.format.name.endswith("le")
    assert (planes is not None) == is_plain
    if planes:
        y, cb, cr = (cv2.resize(plane, (frame.width, frame.height)) for plane in planes)
        assert abs(cv2.cvtColor(cv2.merge([y, cr, cb]), cv2.COLOR_YCrCb2BGR).astype(int) - picture).mean() < 2
