"""What keeps a head safe, on the real clock and over real sockets."""

import threading

import pytest

from saccade_server.errors import InputError
from saccade_server.ptz import STOP, Autotracker, Head, Pilot, make_head
from tests.ptz.onvif_camera import OnvifCamera
from tests.ptz.support import Watcher
from tests.ptz.visca_camera import ViscaCamera
from tests.serving import eventually


@pytest.fixture
def turning():
    """A VISCA head, which would turn for ever, in the middle of a move."""
    with ViscaCamera("visca+tcp") as camera, Autotracker(make_head(camera.address)) as tracker:
        watcher = Watcher(tracker)
        watcher.until_commanded()
        watcher.hold(lambda: camera.speeds.pan)
        yield camera, tracker, watcher


def test_it_stops_when_frames_cease_and_carries_on_when_they_return(turning):
    camera, _, watcher = turning
    eventually(lambda: camera.speeds == STOP)
    watcher.until_commanded()
    watcher.hold(lambda: camera.speeds.pan)


def test_a_move_is_repeated_while_it_lasts(turning):
    camera, _, watcher = turning
    watcher.hold(
        lambda: len(camera.messages) > 3 and camera.messages[-1] == camera.messages[-2] and camera.speeds.pan
    )


def test_it_stops_on_the_way_out(turning):
    camera, tracker, _ = turning
    tracker.__exit__()
    assert camera.speeds == STOP and not tracker.thread.is_alive()


def test_switched_off_it_stops_and_is_left_alone(turning):
    camera, tracker, watcher = turning
    states = []
    tracker.on_change = lambda: states.append(tracker.state)
    tracker.enable(False)
    watcher.hold(lambda: camera.speeds == STOP)
    for _ in range(50):
        watcher.see()
        assert tracker.status().command.pan == 0
    tracker.enable(True)
    watcher.until_commanded()
    assert states == ["off", "calibrating"]


def test_a_fault_in_the_loop_stops_the_head_and_spares_the_eye(turning, monkeypatch):
    camera, tracker, watcher = turning
    monkeypatch.setattr(Pilot, "step", lambda *_, **__: 1 / 0)
    watcher.hold(lambda: camera.speeds == STOP)
    assert "ZeroDivisionError" in tracker.problem()


def test_a_head_that_was_lost_in_a_move_is_stopped_as_soon_as_it_is_back():
    camera = ViscaCamera("visca+tcp")
    with Autotracker(make_head(camera.address)) as tracker:
        watcher = Watcher(tracker)
        with camera:
            watcher.until_commanded()
            watcher.hold(lambda: camera.speeds.pan)
        watcher.hold(tracker.problem)
        assert tracker.state == "connecting" and camera.address in tracker.problem()
        with ViscaCamera("visca+tcp", camera.port, on_move=(moves := []).append):
            eventually(lambda: tracker.problem() is None)
            assert moves[0] == STOP


def test_a_head_that_hangs_holds_up_nothing_and_gets_only_the_newest_speeds():
    entered, freed, moves = threading.Event(), threading.Event(), []

    class Hanging(Head):
        def move(self, speeds):
            moves.append(speeds)
            entered.set()
            freed.wait()

    with Autotracker(Hanging()) as tracker:
        watcher = Watcher(tracker)
        watcher.until_commanded()
        watcher.hold(entered.is_set)
        for _ in range(40):
            watcher.see()
        watcher.hold(lambda: "has not answered" in (tracker.problem() or ""))
        tracker.enable(False)
        freed.set()
        eventually(lambda: len(moves) > 1)
    assert moves[1:] == [STOP]


def test_a_wrong_password_is_not_tried_until_the_account_is_locked():
    with OnvifCamera(password="another") as camera, Autotracker(make_head(camera.address)) as tracker:
        assert "password" in eventually(tracker.problem)
        tracker.thread.join(0.6)
        assert camera.refused_logins == 1


def test_only_a_head_will_do():
    with pytest.raises(InputError, match="make_head"):
        Autotracker("demo")
