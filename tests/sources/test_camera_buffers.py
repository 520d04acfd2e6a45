"""What the kernel's test driver cannot send: Motion JPEG, padded rows and broken frames.

A stand-in plays OpenCV's V4L2 backend.
"""

from itertools import chain, islice, repeat

import cv2
import numpy as np
import pytest

from saccade_server import Config, Eye
from saccade_server.errors import SourceError
from saccade_server.files.jpeg import MAX_BROKEN_IN_A_ROW, JpegFrame
from saccade_server.sources.camera import CameraSource, v4l2
from tests.jpegs import DAMAGE, without_tables
from tests.sources.raw_buffers import CONVERSIONS, converted, raw_buffer, shaped
from tests.support import backdrop

PICTURE = backdrop(320, 240)
JPEG = cv2.imencode(".jpg", PICTURE)[1].tobytes()
DECODED = cv2.imdecode(np.frombuffer(JPEG, np.uint8), cv2.IMREAD_COLOR)
MJPG = v4l2.PixelFormat("MJPG", 320, 240, 0, 320 * 240 * 2)
CUT_SHORT = JPEG[: len(JPEG) // 2]
NO_JPEG = bytes(range(200))


class Capture:
    """Sends each of `buffers`, and then nothing. Bytes come as one row, as a JPEG does from OpenCV."""

    def __init__(self, buffers):
        self._buffers = iter(buffers)
        self._converts = True
        self._grabbed = self._returned = None
        self.released = False

    def isOpened(self):
        return True

    def set(self, key, value):
        if key == cv2.CAP_PROP_CONVERT_RGB:
            self._converts = bool(value)

    def get(self, key):
        return {cv2.CAP_PROP_FRAME_WIDTH: 320, cv2.CAP_PROP_FRAME_HEIGHT: 240}.get(key, 0)

    def grab(self):
        self._grabbed = next(self._buffers, None)
        return self._grabbed is not None

    def retrieve(self):
        array = self._grabbed
        if isinstance(array, bytes):
            array = np.frombuffer(array, np.uint8).reshape(1, len(array))
        if self._converts:
            array = cv2.imdecode(array, cv2.IMREAD_COLOR)
        if array is not None:  # OpenCV leaves its last array in place when decoding fails
            self._returned = array
        return (True, self._returned.copy()) if self._returned.size else (False, None)

    def read(self):
        return self.retrieve() if self.grab() else (False, None)

    def release(self):
        self.released = True


@pytest.fixture
def plug_in(monkeypatch):
    def plug_in(layout, buffers):
        capture = Capture(buffers)
        monkeypatch.setattr(cv2, "VideoCapture", lambda *_: capture)
        monkeypatch.setattr(v4l2, "current_format", lambda _: layout)
        return capture

    monkeypatch.setattr("saccade_server.sources.camera.source._READ_RETRY_S", 0.05)
    return plug_in


@pytest.mark.parametrize("fourcc", ["MJPG", "JPEG"])
def test_a_jpeg_stays_a_jpeg_without_its_tables_and_with_padding(plug_in, fourcc):
    bare = without_tables(JPEG)
    plug_in(MJPG._replace(fourcc=fourcc), [JPEG, bare, bare + bytes(999), bare[:-2] + bytes(999)])
    with CameraSource("0") as source:
        frames = [source.read().frame for _ in range(4)]
    for frame in frames:
        assert isinstance(frame, JpegFrame)
        assert abs(frame.pixels.astype(int) - DECODED).mean() < 1
    assert source.broken_frames == 0 and source.warning is None


def test_broken_jpegs_are_counted_and_skipped_at_once_and_in_silence(plug_in, monkeypatch, capfd, caplog):
    absurd = DAMAGE["a huge size"](JPEG)
    many = [CUT_SHORT] * (MAX_BROKEN_IN_A_ROW - 1)
    plug_in(MJPG, [NO_JPEG, JPEG, b"", absurd, JPEG, *many, JPEG])
    monkeypatch.setattr("time.sleep", lambda _: pytest.fail("it slept"))
    with CameraSource("0") as source:
        counts = [(frame.frame.width, source.broken_frames) for frame in islice(source, 3)]
    assert counts == [(320, 1), (320, 3), (320, 3 + len(many))]
    assert capfd.readouterr() == ("", "") and not caplog.text and source.warning is None


def test_a_camera_whose_frames_turn_broken_says_so(plug_in):
    plug_in(MJPG, chain([JPEG], repeat(CUT_SHORT)))
    with CameraSource("0") as source:
        source.read()
        with pytest.raises(SourceError, match=r"camera 0 sends only broken frames.*damaged.*cable"):
            source.read()
    assert source.broken_frames == MAX_BROKEN_IN_A_ROW


def test_a_camera_that_nothing_can_decode_says_so_and_is_released(plug_in):
    capture = plug_in(MJPG, repeat(NO_JPEG))
    with pytest.raises(SourceError, match="camera 0 sends only broken frames"):
        CameraSource("0").open()
    assert capture.released


def test_opencv_decodes_a_camera_whose_every_jpeg_has_a_fault(plug_in):
    plug_in(MJPG, repeat(JPEG[:-20] + b"\xff\xd9"))
    source = CameraSource("0")
    with source:
        for image, _ in islice(source, 2):
            np.testing.assert_array_equal(image[:200], DECODED[:200])
    assert "faulty JPEG" in source.warning
    plug_in(MJPG, [JPEG])
    with source:
        assert isinstance(source.read().frame, JpegFrame) and source.warning is None
    assert source.broken_frames == MAX_BROKEN_IN_A_ROW


@pytest.mark.parametrize("fourcc", CONVERSIONS)
def test_padded_rows_are_read_and_short_buffers_skipped_where_opencv_gives_all_bytes(plug_in, fourcc):
    buffer, layout = raw_buffer(PICTURE, fourcc, padding=64)
    plug_in(layout, [buffer[:-100].tobytes(), b"", buffer.tobytes()])
    with CameraSource("0") as source:
        np.testing.assert_array_equal(source.read().image, converted(PICTURE, fourcc))
    assert source.broken_frames == 2


@pytest.mark.parametrize("fourcc", CONVERSIONS)
def test_padded_rows_that_opencv_cuts_off_are_refused_and_not_shown_sheared(plug_in, fourcc):
    buffer, layout = raw_buffer(PICTURE, fourcc, padding=64)
    capture = plug_in(layout, repeat(shaped(buffer, layout)))
    with pytest.raises(SourceError, match=r"pads its rows at 320x240.*--camera-size"):
        CameraSource("0").open()
    assert capture.released


def test_bgr_that_comes_as_one_row_gets_its_shape_back(plug_in):
    capture = plug_in(MJPG._replace(fourcc="BGR3"), [])
    capture.read = lambda: (True, PICTURE.reshape(1, -1).copy())
    with CameraSource("0") as source:
        np.testing.assert_array_equal(source.read().image, PICTURE)


def test_only_short_buffers_are_an_error(plug_in):
    buffer, layout = raw_buffer(PICTURE, "YUYV")
    plug_in(layout, repeat(buffer[:-1].tobytes()))
    with pytest.raises(SourceError, match=r"only broken frames.*cut short"):
        CameraSource("0").open()


@pytest.mark.parametrize("fourcc", CONVERSIONS)
def test_the_eye_follows_a_mover_in_raw_frames_and_its_fovea_is_opencvs(plug_in, fourcc):
    pictures = [PICTURE.copy() for _ in range(30)]
    for tick, picture in enumerate(pictures):
        cv2.circle(picture, (40 + 4 * tick, 60), 14, (255, 255, 255), -1)
    buffers = [raw_buffer(picture, fourcc) for picture in pictures]
    plug_in(buffers[0][1], [shaped(*buffer) for buffer in buffers])
    eye = Eye(Config(fovea_px=64))
    with CameraSource("0") as source:
        for tick in range(30):
            glance = eye.step(source.read().frame, tick / 30)
    assert abs(glance.x - 156) < 20 and abs(glance.y - 60) < 20
    left, top, side, _ = glance.fovea_box
    expected = converted(pictures[-1], fourcc)[top : top + side, left : left + side]
    np.testing.assert_array_equal(glance.fovea, expected)
