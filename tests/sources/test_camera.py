"""Opening, listing and losing a camera, with a stand-in for OpenCV's capture object."""

import os
import sys
import threading
from contextlib import nullcontext

import cv2
import pytest

from saccade_server.cli.cameras import cameras
from saccade_server.cli.setup.sources import StartingSources
from saccade_server.errors import SourceError
from saccade_server.eye import Recipe
from saccade_server.live.service import Service
from saccade_server.live.setup import SourcePlan
from saccade_server.sources import make_source
from saccade_server.sources.camera import CameraSource, macos, v4l2
from tests.cli.setups import layers_of
from tests.serving import eventually
from tests.support import backdrop

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="device files are Linux's")


@pytest.fixture
def webcam(tmp_path, monkeypatch):
    """Camera 0, which gives 15 fps in MJPG if asked, and 64x48 whatever size is asked."""
    device, image, pace = tmp_path / "video0", backdrop(64, 48), threading.Event()
    device.touch()

    class Webcam:
        path, busy, held, opened_on, asked = device, False, 0, (), {}

        def __init__(self, index, backend):
            self._open = index == 0 and device.exists()
            Webcam.held += self._open
            Webcam.opened_on += (threading.current_thread(),)

        def isOpened(self):
            return self._open

        def set(self, key, value):
            self.asked[key] = value

        def get(self, key):
            return 15 if key == cv2.CAP_PROP_FPS else self.asked.get(key, 0)

        def read(self):
            pace.wait(0.01)
            return (False, None) if self.busy or not device.exists() else (True, image.copy())

        def release(self):
            Webcam.held -= self._open

    monkeypatch.setattr(cv2, "VideoCapture", Webcam)
    monkeypatch.setattr(v4l2, "DEVICES", tmp_path)
    monkeypatch.setattr("saccade_server.sources.camera.source._READ_RETRY_S", 0.05)
    return Webcam


def test_cameras_lists_the_real_mode_of_those_that_open(webcam, capsys):
    webcam.path.with_name("video1").touch()  # as a webcam's metadata device, which gives no pictures
    cameras()
    [line] = capsys.readouterr().out.splitlines()
    assert line.startswith("0\t") and line.endswith("\t64x48\tMJPG at 15 fps")
    assert webcam.held == 0


def test_cameras_says_so_when_there_is_none(webcam, capsys):
    webcam.path.unlink()
    cameras()
    printed = capsys.readouterr()
    assert printed.out == "" and "no camera" in printed.err


def test_each_reason_for_not_opening_is_told_apart(webcam, monkeypatch):
    webcam.busy = True
    with pytest.raises(SourceError, match="camera 0 is busy"):
        CameraSource("0").open()
    with pytest.raises(SourceError, match="there is no camera 3"):
        CameraSource("3").open()
    with monkeypatch.context() as patch, pytest.raises(SourceError, match="'video' group"):
        patch.setattr(os, "access", lambda *_: False)
        CameraSource("0").open()
    with monkeypatch.context() as patch, pytest.raises(SourceError, match="Privacy & Security"):
        patch.setattr(sys, "platform", "darwin")
        CameraSource("0").open()
    assert webcam.held == 0


def test_with_no_source_it_is_camera_0_or_saying_so_the_demo(webcam):
    service = Service(Recipe())
    assert StartingSources(layers_of(), []).open(service) == [] and list(service.feeds) == ["camera0"]
    service.stop()
    webcam.path.unlink()
    service = Service(Recipe())
    [note] = StartingSources(layers_of(), []).open(service)
    assert "no camera 0" in note and "demo" in note and list(service.feeds) == ["demo"]


def test_an_unplugged_camera_comes_back_and_is_released_at_the_end(webcam):
    service = Service(Recipe())
    service.open_sources([SourcePlan("cam", "0", Recipe(), camera_size=(1280, 720))])
    assert webcam.opened_on == (threading.current_thread(),)
    assert webcam.asked[cv2.CAP_PROP_FRAME_WIDTH] == 1280
    service.start()
    feed = service.feed("cam")
    try:
        assert feed.status.message == "64x48 MJPG at 15 fps"
        webcam.path.unlink()
        eventually(lambda: "no camera 0" in service.problems().get("cam", ""))
        before = feed.latest.gaze
        webcam.path.touch()
        eventually(lambda: not service.problems())
        assert feed.latest.gaze.t > before.t and feed.latest.gaze.seq > before.seq
    finally:
        service.stop()
    eventually(lambda: webcam.held == 0)


@pytest.mark.parametrize("allowed", [True, False])
def test_on_macos_the_first_open_waits_for_the_answer_to_the_prompt(webcam, monkeypatch, caplog, allowed):
    answers = [macos.UNDECIDED] * 2 + [macos.GRANTED if allowed else 2]

    def status():
        if len(answers) == 1 and allowed:
            webcam.path.touch()
        return answers.pop(0)

    webcam.path.unlink()
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(macos, "_permission", status)
    with (
        nullcontext() if allowed else pytest.raises(SourceError, match="denied"),
        CameraSource("0") as source,
    ):
        assert source.read().image.shape == (48, 64, 3)
    assert not answers and "allow the camera" in caplog.text


def test_fps_is_asked_of_a_camera(webcam):
    with make_source("0", fps=10) as source:
        assert webcam.asked[cv2.CAP_PROP_FPS] == 10 and source.warning is None
