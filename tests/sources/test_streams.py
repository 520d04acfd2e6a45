"""Network cameras, against real RTSP and motion JPEG servers."""

import contextlib
import signal
import socket
import threading
from itertools import islice, pairwise
from urllib.parse import unquote

import cv2
import pytest

from saccade_server.errors import SourceError
from saccade_server.sources import make_source
from tests.live.cued import running
from tests.serving import eventually, serving
from tests.sources.rigs import PASSWORD, NetworkCamera, Recorder, website
from tests.sources.servers import web
from tests.support import Clock, backdrop

KINDS = ("rtsp", "mjpeg")


def test_cameras_that_are_late_frozen_killed_and_resized_come_back_by_themselves(served_clip):
    with contextlib.ExitStack() as stack:
        cameras = [stack.enter_context(NetworkCamera(kind)) for kind in KINDS]
        named = [f"{kind}={camera.url}" for kind, camera in zip(KINDS, cameras, strict=True)]
        server = stack.enter_context(serving(*named, served_clip))
        seen = stack.enter_context(Recorder(server))

        def after(action, **expected):
            start = len(seen.events)
            for camera in cameras:
                action(camera)
            return [seen.wait(start, source=kind, **expected) for kind in KINDS]

        for kind in KINDS:
            assert "cannot reach" in seen.wait(source=kind, state="reconnecting")["message"]
        assert server.http.get("/api/frame.jpg").status_code == 409
        after(NetworkCamera.start, state="running")
        assert server.http.get("/healthz").json() == {"status": "ok"}

        frozen = after(lambda camera: camera.process.send_signal(signal.SIGSTOP), state="reconnecting")
        health = server.http.get("/healthz")
        assert (health.status_code, health.json()["status"]) == (503, "degraded")
        assert set(health.json()["problems"]) == set(KINDS)
        assert server.http.get("/healthz?source=clip").status_code == 200
        for kind, status in zip(KINDS, frozen, strict=True):
            # Counted in the other source's frames, which a loaded machine does not speed up.
            last_gaze = seen.events.index(seen.matching(source=kind, type="gaze")[-1])
            meanwhile = seen.events[last_gaze : seen.events.index(status, last_gaze)]
            assert sum(e["source"] == "clip" and e["type"] == "gaze" for e in meanwhile) <= 5 * 30
        after(lambda camera: camera.process.send_signal(signal.SIGCONT), state="running")

        after(NetworkCamera.kill, state="reconnecting")
        after(lambda camera: camera.start(480, 270), type="hello", width=480, height=270)
        eventually(lambda: all((server.source(kind)["fps"] or 0) > 1 for kind in KINDS))

        for source in (*KINDS, "clip"):
            gazes = seen.matching(source=source, type="gaze")
            assert all(a["t"] < b["t"] and a["seq"] < b["seq"] for a, b in pairwise(gazes))
        assert len(seen.matching(source="clip", type="status")) == 1
        shown = [server.http.get(path).text for path in ("/api/sources", "/healthz", "/metrics")]
        cameras[0].process.send_signal(signal.SIGSTOP)  # a read that blocks must not block the exit
        assert server.stop() == 0
        assert PASSWORD not in str([server.output(), seen.events, shown])


@pytest.mark.parametrize("kind", KINDS)
def test_a_wrong_password_is_explained_and_never_shown(kind, capfd):
    with NetworkCamera(kind).start() as camera:
        with pytest.raises(SourceError, match="wrong password") as refusal:
            make_source(camera.url.replace(PASSWORD, "hunter2")).open()
        if kind == "rtsp":
            with pytest.raises(SourceError, match="not found"):
                make_source(camera.url + "ly").open()
        with make_source(camera.url) as source:
            assert source.read().image.shape == (240, 320, 3)
            assert source.live and source.fps is None
    assert "hunter2" not in str([refusal.value, capfd.readouterr()])


def test_a_camera_that_never_answers_does_not_hold_up_the_opening_of_a_file(served_clip):
    def open_in_vain():
        with contextlib.suppress(SourceError):
            stream.open()

    with socket.create_server(("127.0.0.1", 0)) as mute:
        stream = make_source(f"rtsp://127.0.0.1:{mute.getsockname()[1]}/live")
        opening = threading.Thread(target=open_in_vain)
        opening.start()
        with mute.accept()[0] as waiting, make_source(str(served_clip)) as video:
            assert video.read() is not None
            assert waiting.recv(4096).startswith(b"OPTIONS")
            waiting.setblocking(False)
            with pytest.raises(BlockingIOError):  # the other end has not given up yet
                waiting.recv(1)
    opening.join()


def test_a_video_on_a_web_server_keeps_its_own_times_and_ends(served_clip):
    with website(served_clip.parent) as site, make_source(f"{site}/{served_clip.name}") as source:
        times = [frame.t for frame in source]
    assert not source.live
    assert times == pytest.approx([frame / 30 for frame in range(60)], abs=1e-3)


@pytest.mark.parametrize("size", [(64, 48), (1280, 720)])  # FFmpeg takes them for different formats
@pytest.mark.parametrize("name", ["a.jpg", "a", "a.jpg?size=1", "a%20door%20day.JPEG", "a.png", "a.webp"])
def test_an_address_that_gives_one_picture_is_asked_again_five_times_a_second(
    tmp_path, name, size, monkeypatch
):
    file = tmp_path / unquote(name).partition("?")[0]
    file.write_bytes(cv2.imencode(file.suffix or ".jpg", backdrop(*size))[1].tobytes())
    clock = Clock()
    monkeypatch.setattr("saccade_server.sources.network.stream.time", clock)
    monkeypatch.setattr("saccade_server.sources.clocks.time", clock)
    asked, times = [], []
    with web(tmp_path, asked=asked) as site, make_source(f"{site}/{name}") as source:
        for frame in islice(source, 6):
            times.append(frame.t)
            clock.sleep(0.05)  # the time spent on a frame must not slow the rate
    assert times == pytest.approx([0, 0.2, 0.4, 0.6, 0.8, 1])
    assert len(asked) == 6


@pytest.mark.parametrize("name", ["snapshot.jpg", "snapshot"])
def test_an_address_that_gives_one_picture_counts_as_running_and_is_not_hurried(tmp_path, name):
    (tmp_path / name).write_bytes(cv2.imencode(".jpg", backdrop(64, 48))[1].tobytes())
    with website(tmp_path) as site, running(make_source(f"{site}/{name}")) as run:
        gazes = eventually(lambda: run.events("gaze")[3:] and run.events("gaze"))
        assert [event["state"] for event in run.events("status")] == ["opening", "running"]
    assert gazes[-1]["t"] / (len(gazes) - 1) > 0.15  # a slow answer shortens the next gap


@pytest.mark.parametrize(
    "url",
    ["file:///clip.avi", "ftp://127.0.0.1/a", "rtsp://", "rtsp://me:hunter/2@127.0.0.1/a", "http://[::1/a"],
)
def test_an_unusable_address_is_refused_before_any_connection(url):
    with pytest.raises(SourceError, match="address") as refusal:
        make_source(url)
    assert "hunter" not in str(refusal.value)
