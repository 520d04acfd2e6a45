"""Sources that loop, fail, stall, end, or start before the eye is ready."""

import threading
from itertools import pairwise

from saccade_server.errors import SourceError
from saccade_server.live import feed as feed_module
from saccade_server.sources import make_source
from tests.live.cued import Cued, running
from tests.serving import eventually
from tests.sources.rigs import write_clip
from tests.support import backdrop


def test_a_file_loops_at_its_own_pace_with_rising_times(tmp_path):
    with running(make_source(str(write_clip(tmp_path / "short.avi", fps=50, frames=10)))) as run:
        gazes = eventually(lambda: (found := run.events("gaze")) and found[-1]["t"] > 0.7 and found)
        assert [event["state"] for event in run.events("status")] == ["opening", "running"]
    assert all(before["t"] < after["t"] for before, after in pairwise(gazes))
    assert gazes[-1]["captured_at"] - gazes[0]["captured_at"] > 0.65


def test_a_fault_in_the_source_is_reported_and_time_carries_on():
    with running() as run:
        run.show(0)
        run.show(5)
        run.feed.source.cues.put(SourceError("rtsp://me:secret@camera is gone"))
        eventually(lambda: run.feed.status.state == "reconnecting")
        assert run.feed.status.message == "rtsp://***@camera is gone"
        assert run.show(0).glance.t > 5
        assert run.feed.status.state == "running"


def test_a_source_that_blocks_is_reported_by_the_eye(monkeypatch):
    monkeypatch.setattr(feed_module, "STALL_S", 0.1)
    with running() as run:
        run.show(0)
        eventually(lambda: run.feed.status.state == "reconnecting")
        run.show(1)
        assert [event["state"] for event in run.events("status")][1:4] == [
            "running",
            "reconnecting",
            "running",
        ]


def test_a_new_size_brings_a_new_hello():
    with running() as run:
        run.show(0)
        run.show((backdrop(96, 64), 1))
        assert [(hello["width"], hello["height"]) for hello in run.events("hello")] == [(64, 48), (96, 64)]
        assert run.feed.status.message == "96x64"


def test_an_input_that_cannot_start_over_ends():
    source = Cued()
    source.repeats = False
    with running(source) as run:
        run.show(0)
        source.cues.put(None)
        eventually(lambda: run.feed.status.state == "ended")


def test_frames_are_previews_until_the_eye_is_ready():
    eye_ready = threading.Event()
    with running(eye_ready=eye_ready) as run:
        preview, result = run.feed.waiters.next_frame(preview=True), run.feed.waiters.next_frame()
        run.feed.source.cues.put(0)
        assert preview.result(60).picture.width == 64
        assert "compiling" in run.feed.status.message and not result.done() and not run.events("gaze")
        eye_ready.set()
        assert run.show(1).glance.frame == result.result().glance.frame == 0


def test_a_piped_recording_loses_no_frame_to_the_compiler():
    eye_ready, source = threading.Event(), Cued()
    source.live = source.repeats = False
    with running(source, eye_ready=eye_ready) as run:
        for t in (0, 0.2, None):
            source.cues.put(t)
        for _ in range(3):
            run.feed.waiters.next_frame(preview=True).result(60)
        eye_ready.set()
        eventually(lambda: [gaze["t"] for gaze in run.events("gaze")] == [0, 0.2])


def test_a_live_source_has_each_warning_logged_once(caplog):
    with running() as run:
        run.feed.source.warning = "rtsp://me:secret@camera is damaged"
        for t in range(3):
            run.show(t)
        assert caplog.messages == ["rtsp://***@camera is damaged"]
