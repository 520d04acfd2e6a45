"""A feed and its threads, on sources and eyes that misbehave on cue."""

import contextlib
import json
import queue
import threading
import time
from itertools import pairwise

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
        return TimedFrame(IMAGE, cue)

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
def running(source=None, eye=None):
    warm_up(Config())
    hub, source = Hub(), source or Cued()
    feed = Feed("camera", source, eye or Eye(), hub)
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
