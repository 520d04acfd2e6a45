"""A feed and its threads, on sources and eyes that misbehave on cue."""

import contextlib
import json
import queue
import threading
import time
from itertools import count, pairwise
from unittest.mock import Mock

import pytest

from saccade_server import Config, Eye
from saccade_server.errors import InputError, OutputError, SourceError
from saccade_server.eye import warm_up
from saccade_server.live import feed as feed_module
from saccade_server.live.errors import FullError, NotNowError
from saccade_server.live.feed import Feed
from saccade_server.live.hub import Hub, Subscription
from saccade_server.live.relay import Relay
from saccade_server.live.slot import MOST_COMMANDS
from saccade_server.outputs.sink import Sink
from saccade_server.sources import Source, TimedFrame, make_source
from tests.serving import eventually
from tests.sources.rigs import write_clip
from tests.support import backdrop

IMAGE = backdrop(64, 48)


class Cued(Source):
    """Delivers a frame for each time that it is given, and raises each error."""

    live = True

    def __init__(self):
        self.cues, self.is_open = queue.Queue(), False

    def open(self):
        self.is_open = True

    def read(self):
        cue = self.cues.get()
        if isinstance(cue, Exception):
            raise cue
        return cue and TimedFrame(*cue) if isinstance(cue, tuple | None) else TimedFrame(IMAGE, cue)

    def close(self):
        self.is_open = False


class Run:
    def __init__(self, feed, hub):
        self.feed, self.hub, self._events = feed, hub, []
        self._subscription = Subscription(lambda: None, most_queued=10**6)
        hub.subscribe(self._subscription)

    def events(self, kind):
        self._events += [json.loads(entry.text) for entry in self.hub.take(self._subscription)]
        return [event for event in self._events if event["type"] == kind]

    def show(self, t):
        """Give the source a frame, and wait until the eye has been through it."""
        sight = self.feed.audience.watch()
        self.feed.source.cues.put(t)
        return sight.result(60)


@contextlib.contextmanager
def running(source=None, eye=None, **options):
    warm_up(Config())
    hub, source = Hub(), source or Cued()
    feed = Feed("camera", source, eye or Eye(), hub, **options)
    run = Run(feed, hub)
    feed.start()
    try:
        yield run
    finally:
        feed.stop()
        hub.close()
        if isinstance(source, Cued):
            source.cues.put(1e6)
        for thread in (feed.thread, feed.capture.thread):
            thread.join(30)
            assert not thread.is_alive()
        assert not getattr(source, "is_open", False)


def test_a_busy_eye_gets_the_newest_frame_and_the_rest_are_counted():
    with running() as run:
        run.show(0)
        busy, resume = threading.Event(), threading.Event()
        run.feed.send(lambda eye: (busy.set(), resume.wait()))
        busy.wait()
        for t in range(1, 11):
            run.feed.source.cues.put(t)
        eventually(lambda: run.feed.slot.dropped == 9)
        resume.set()
        eventually(lambda: run.feed.meters.frames == 2)
        assert [event["t"] for event in run.events("gaze")] == [0, 10]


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


def test_a_fault_in_the_eye_is_reported_and_the_eye_recovers(monkeypatch, caplog):
    class Fragile(Eye):
        def step(self, frame, t, **options):
            if t == 1:
                raise ZeroDivisionError("a bug")
            return super().step(frame, t, **options)

    monkeypatch.setattr(feed_module, "FAULT_REST_S", 0)
    with running(eye=Fragile()) as run:
        run.show(0)
        run.feed.source.cues.put(1)
        eventually(lambda: run.feed.status.state == "failed")
        assert "a bug" in run.feed.status.message and "a bug" in caplog.text
        run.show(2)
        assert run.feed.status.state == "running"


def test_a_lock_that_cannot_be_taught_fails_the_command_and_costs_no_frame():
    class Unteachable(Eye):
        refuses = False

        def step(self, frame, t, **options):
            if self.refuses:
                self.refuses = False
                raise InputError("nothing there")
            return super().step(frame, t, **options)

    with running(eye=Unteachable()) as run:
        run.show(0)
        taught = run.feed.send(lambda eye: setattr(eye, "refuses", True), with_frame=True)
        assert run.show(1).glance.t == 1
        assert isinstance(taught.exception(60), InputError)
        assert run.feed.status.state == "running"


def test_a_command_that_was_given_up_is_not_carried_out_later():
    with running() as run:
        run.show(0)
        run.feed.send(lambda eye: eye.look(3, 3), with_frame=True).cancel()
        assert run.show(0.01).fixation.cause != "command"


def test_waiting_commands_are_bounded_and_answered_at_the_end():
    with running() as run:
        waiting = [run.feed.send(Eye.release, with_frame=True) for _ in range(MOST_COMMANDS)]
        with pytest.raises(FullError):
            run.feed.send(Eye.release)
    assert all(isinstance(future.exception(0), NotNowError) for future in waiting)


def test_the_eye_is_inspected_only_for_a_watcher_who_asks():
    with running() as run:
        assert run.show(0).insight is None
        watcher = run.feed.audience.watch(inspect=True)
        run.show(1)
        assert watcher.result().insight is not None
        assert run.show(2).insight is None


def test_the_rate_is_measured_whatever_the_source_claims():
    source = Cued()
    source.fps = 1000
    with running(source) as run:
        for t in range(8):
            run.show(t)
            time.sleep(0.1)
        assert run.feed.meters.fps() < 11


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
    awake = threading.Event()
    with running(awake=awake) as run:
        preview, sight = run.feed.audience.watch(preview=True), run.feed.audience.watch()
        run.feed.source.cues.put(0)
        assert preview.result(60).picture.width == 64
        assert "compiling" in run.feed.status.message and not sight.done() and not run.events("gaze")
        awake.set()
        assert run.show(1).glance.frame == sight.result().glance.frame == 0


def test_a_piped_recording_loses_no_frame_to_the_compiler():
    awake, source = threading.Event(), Cued()
    source.live = source.repeats = False
    with running(source, awake=awake) as run:
        for t in (0, 0.2, None):
            source.cues.put(t)
        for _ in range(3):
            run.feed.audience.watch(preview=True).result(60)
        awake.set()
        eventually(lambda: [gaze["t"] for gaze in run.events("gaze")] == [0, 0.2])


def test_a_live_source_has_each_warning_logged_once(caplog):
    with running() as run:
        run.feed.source.warning = "rtsp://me:secret@camera is damaged"
        for t in range(3):
            run.show(t)
        assert caplog.messages == ["rtsp://***@camera is damaged"]


def test_a_blocked_detector_holds_up_neither_the_gaze_nor_the_end():
    def detect(image):
        calls.append(threading.current_thread())
        answers.acquire()
        return [(0, 0, image.shape[1] / 2, image.shape[0] / 2, "cat", 0.9)]

    calls, answers, eye, times = [], threading.Semaphore(0), Eye(Config(faces=False)), count(0, 1 / 30)
    eye.use_detector(detect)
    with running(eye=eye) as run:
        eventually(lambda: run.show(next(times)) and calls)
        assert not any(run.show(next(times)).counts() for _ in range(30)) and len(calls) == 1
        answers.release(3)
        eventually(lambda: run.show(next(times)).counts() == {"cat": 1})
        eventually(lambda: run.show(next(times)) and len(calls) == 4)
    [worker] = set(calls)
    assert worker.daemon and worker.is_alive()
    answers.release()
    eventually(lambda: not worker.is_alive())


@pytest.mark.parametrize("locked", [False, True])
def test_motion_is_reported_for_a_while_after_it_ends_whoever_has_the_gaze(locked):
    def scene(left):
        image = backdrop(160, 120).copy()
        image[40:64, left : left + 24] = 255
        return image

    eye = Eye()
    if locked:
        eye.lock(130, 95, 30, 30)
    with running(eye=eye) as run:
        lefts = [20] * 10 + list(range(20, 100, 4)) + [100] * 100
        motion = [run.show((scene(left), tick / 10)).motion for tick, left in enumerate(lefts)]
    assert not any(motion[:10]) and all(motion[15:70]) and not motion[-1]


def test_a_head_sees_every_glance_and_is_halted_by_any_fault(monkeypatch):
    class Fragile(Eye):
        def step(self, frame, t, **options):
            assert t != 1
            return super().step(frame, t, **options)

    def halts_on(cue):
        tracker.halt.reset_mock()
        run.feed.source.cues.put(cue)
        eventually(lambda: tracker.halt.called)

    monkeypatch.setattr(feed_module, "FAULT_REST_S", 0)
    tracker = Mock()
    with running(eye=Fragile(), tracker=tracker) as run:
        first = run.show(0)
        halts_on(1)
        second = run.show(2)
        halts_on(SourceError("gone"))
        assert [call.args[0] for call in tracker.see.call_args_list] == [first.glance, second.glance]
        assert not tracker.stop.called
    assert tracker.stop.called


def test_a_broken_or_blocked_sink_is_reported_and_holds_up_nothing():
    class Full(Sink):
        fails = True

        def write(self, events):
            if self.fails:
                raise OutputError("the disk is full")

    class Blocked(Sink):
        def write(self, events):
            resume.wait()

    resume, full = threading.Event(), Full()
    with running() as run:
        relays = [Relay("full", full, run.hub), Relay("blocked", Blocked(), run.hub)]
        for relay in relays:
            relay.open()
        run.show(0)
        eventually(lambda: relays[0].problem() == "the disk is full")
        full.fails = False
        run.show(1)
        eventually(lambda: relays[0].problem() is None)
        resume.set()
    eventually(lambda: not any(relay.thread.is_alive() for relay in relays))
