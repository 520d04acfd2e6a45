"""A feed and its threads, with eyes, detectors and sinks that misbehave on cue."""

import threading
from itertools import count
from unittest.mock import Mock

import pytest

from saccade_server import Config, Eye
from saccade_server.errors import InputError, LimitError, OutputError, SourceError, UnavailableError
from saccade_server.live import feed as feed_module
from saccade_server.live.mailbox import MAX_COMMANDS
from saccade_server.live.relay import SinkRelay
from saccade_server.outputs.sink import Sink
from tests.live.cued import Cued, running
from tests.serving import eventually
from tests.support import Clock, backdrop


def test_a_busy_eye_gets_the_newest_frame_and_the_rest_are_counted():
    with running() as run:
        run.show(0)
        busy, resume = threading.Event(), threading.Event()
        run.feed.send(lambda eye: (busy.set(), resume.wait()))
        busy.wait()
        for t in range(1, 11):
            run.feed.source.cues.put(t)
        eventually(lambda: run.feed.mailbox.dropped == 9)
        resume.set()
        eventually(lambda: run.feed.stats.frames == 2)
        assert [event["t"] for event in run.events("gaze")] == [0, 10]


def test_a_fault_in_the_eye_is_reported_and_the_eye_recovers(monkeypatch, caplog):
    class Fragile(Eye):
        def step(self, frame, t, **options):
            if t == 1:
                raise ZeroDivisionError("a bug")
            return super().step(frame, t, **options)

    monkeypatch.setattr(feed_module, "FAULT_PAUSE_S", 0)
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
        waiting = [run.feed.send(Eye.release, with_frame=True) for _ in range(MAX_COMMANDS)]
        with pytest.raises(LimitError):
            run.feed.send(Eye.release)
    assert all(isinstance(future.exception(0), UnavailableError) for future in waiting)


def test_the_eye_is_inspected_only_for_a_watcher_who_asks():
    with running() as run:
        assert run.show(0).insight is None
        watcher = run.feed.waiters.next_frame(inspect=True)
        run.show(1)
        assert watcher.result().insight is not None
        assert run.show(2).insight is None


def test_the_rate_is_measured_whatever_the_source_claims(monkeypatch):
    clock = Clock()
    monkeypatch.setattr("saccade_server.live.capture.time", clock)
    source = Cued()
    source.fps = 1000
    with running(source) as run:
        for t in range(8):
            run.show(t)
            clock.sleep(0.1)
        assert run.feed.stats.fps() == 10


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
        autotracker.halt.reset_mock()
        run.feed.source.cues.put(cue)
        eventually(lambda: autotracker.halt.called)

    monkeypatch.setattr(feed_module, "FAULT_PAUSE_S", 0)
    autotracker = Mock()
    with running(eye=Fragile(), autotracker=autotracker) as run:
        first = run.show(0)
        halts_on(1)
        second = run.show(2)
        halts_on(SourceError("gone"))
        assert [call.args[0] for call in autotracker.see.call_args_list] == [first.glance, second.glance]
        assert not autotracker.stop.called
    assert autotracker.stop.called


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
        relays = [SinkRelay("full", full, run.hub), SinkRelay("blocked", Blocked(), run.hub)]
        for relay in relays:
            relay.open()
        run.show(0)
        eventually(lambda: relays[0].problem() == "the disk is full")
        full.fails = False
        run.show(1)
        eventually(lambda: relays[0].problem() is None)
        resume.set()
    eventually(lambda: not any(relay.thread.is_alive() for relay in relays))
