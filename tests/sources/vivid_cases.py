"""The tests that `test_vivid.py` runs in its guest, beside the kernel's virtual webcam driver.

Camera 0 is single-planar, as USB webcams are. Camera 1 is multi-planar. Both show colour bars.
"""

import signal
import subprocess
from itertools import islice
from pathlib import Path

import cv2
import numpy as np
import pytest

from saccade_server.client import subscribe
from saccade_server.errors import SourceError
from saccade_server.files.frame import Frame
from saccade_server.sources.camera import CameraSource
from saccade_server.sources.camera.raw import RawFrame
from tests.serving import eventually, next_event, serving
from tests.sources.raw_buffers import CONVERSIONS
from tests.support import saccade

DRIVER_PARAMETERS = "n_devs=2 multiplanar=1,2 node_types=1,1 num_inputs=1,1 input_types=0,0"
DRIVER = Path("/sys/bus/platform/drivers/vivid")

# White, yellow, cyan, green, magenta, red, blue and black at 75%, in BGR.
BARS = 191 * np.array(
    [[1, 1, 1], [0, 1, 1], [1, 1, 0], [0, 1, 0], [1, 0, 1], [0, 0, 1], [1, 0, 0], [0, 0, 0]]
)
BARS_LUMA = BARS @ [0.114, 0.587, 0.299]
BARS_GREY = BARS @ [0.0722, 0.7152, 0.2126]  # the driver makes grey by BT.709, and YUV by BT.601


def control(*arguments):
    subprocess.run(["v4l2-ctl", *arguments], check=True)


def set_format(fourcc):
    """Also hides the counters that the driver writes on the bars, so that all frames are the same."""
    control(f"--set-fmt-video=pixelformat={fourcc}", "--set-ctrl=osd_text_mode=2")


def assert_bars(picture, expected=BARS, tolerance=4):
    """Checks the middle of each bar, in every row of the lower half."""
    height, width = picture.shape[:2]
    middles = picture[height // 2 :, width // 16 :: width // 8]
    np.testing.assert_allclose(middles, np.broadcast_to(expected, middles.shape), atol=tolerance)


def converted_by_opencv(fourcc):
    capture = cv2.VideoCapture(0, cv2.CAP_V4L2)
    try:
        capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*fourcc))
        return capture.read()[1]
    finally:
        capture.release()


@pytest.mark.parametrize("fourcc", list(CONVERSIONS))
def test_a_raw_format_is_read_from_its_luma_and_has_opencvs_colours(fourcc):
    set_format(fourcc)
    with CameraSource("0") as source:
        frames = [timed.frame for timed in islice(source, 6)]  # more than OpenCV has buffers
    assert source.mode.startswith(fourcc) and source.broken_frames == 0
    luma = BARS_GREY if fourcc == "GREY" else BARS_LUMA
    colours = BARS_GREY[:, None] if fourcc == "GREY" else BARS
    expected = converted_by_opencv(fourcc)
    for frame in frames[0], frames[-1]:
        assert isinstance(frame, RawFrame)
        assert_bars((frame.plane.astype(float) - frame.plane_black) * frame.plane_gain, luma)
        assert_bars(frame.resized(0, 0, 640, 480, (64, 48)), colours)
        np.testing.assert_array_equal(frame.part(71, 33, 327, 289), expected[33:289, 71:327])
        np.testing.assert_array_equal(frame.pixels, expected)
        assert_bars(frame.pixels, colours)


@pytest.mark.parametrize("spec", ["0", "/dev/video1"])
def test_opencv_converts_other_formats_and_a_multi_planar_camera(spec):
    set_format("RGB3")
    with CameraSource(spec) as source:
        frame = source.read().frame
    assert type(frame) is Frame
    assert_bars(frame.pixels)


def test_the_size_and_the_rate_are_asked_of_the_driver():
    set_format("NV12")
    with CameraSource("0", size=(1280, 720), fps=10) as source:
        frame = source.read().frame
    assert source.mode == "NV12 at 10 fps"
    assert isinstance(frame, RawFrame) and frame.pixels.shape == (720, 1280, 3)
    assert_bars(frame.pixels)


def test_cameras_lists_both():
    set_format("YUYV")
    done = saccade("cameras")
    first, second = (line.split("\t") for line in done.stdout.splitlines())
    assert first[:3] == ["0", "vivid-000-vid-cap", "640x480"] and first[3].startswith("YUYV at ")
    assert second[0] == "1" and done.stderr == ""


@pytest.fixture(scope="module")
def server():
    """`saccade serve` with no source. It holds camera 0, so the tests that use it come last."""
    set_format("YUYV")
    with serving() as running:
        yield running


def assert_serves_bars(server):
    jpeg = server.http.get("/api/frame.jpg").raise_for_status().content
    assert_bars(cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR), tolerance=8)


def test_serve_with_no_source_shows_the_camera(server):
    assert server.source()["name"] == "camera0"
    assert eventually(lambda: server.source()["message"]).startswith("640x480 YUYV at ")
    assert_serves_bars(server)


def test_a_subscriber_gets_the_gaze(server):
    hello, *events = islice(subscribe(server.url, types=["hello", "gaze"], wait_s=60), 6)
    gazes = [event for event in events if event.type == "gaze"]
    assert (hello.source, hello.width, hello.height) == ("camera0", 640, 480)
    assert all(0 <= gaze.x < 640 and 0 <= gaze.y < 480 for gaze in gazes)
    assert gazes[-1].t > gazes[0].t


def test_a_second_program_is_told_that_the_camera_is_busy(server):
    with pytest.raises(SourceError, match="camera 0 is busy"):
        CameraSource("0").open()
    with server.connect() as socket:
        assert next_event(socket, "gaze")["frame"] < next_event(socket, "gaze")["frame"]


def test_the_stream_resumes_after_a_fatal_error_of_the_driver(server):
    with server.connect() as socket:
        next_event(socket, "gaze")
        control("--set-ctrl=inject_fatal_streaming_error=1")
        assert "stopped sending pictures" in next_event(socket, "status", state="reconnecting")["message"]
        assert "YUYV" in next_event(socket, "status", state="running")["message"]
        next_event(socket, "gaze")


def test_a_subscriber_stays_through_unplugging_and_replugging(server):
    with server.connect() as socket:
        before = next_event(socket, "gaze")
        (DRIVER / "unbind").write_text("vivid.0")
        try:
            next_event(socket, "status", state="reconnecting")
            eventually(lambda: "there is no camera 0" in server.source()["message"])
            assert server.http.get("/healthz").status_code == 503
        finally:
            (DRIVER / "bind").write_text("vivid.0")
        next_event(socket, "status", state="running")
        after = next_event(socket, "gaze")
    assert after["t"] > before["t"] and after["seq"] > before["seq"]
    assert_serves_bars(server)


def test_ctrl_c_ends_the_server_cleanly(server):
    assert server.stop(signal.SIGINT) == 0
    assert all(line.startswith(("saccade: ", "Watch at ")) for line in server.output().splitlines())
