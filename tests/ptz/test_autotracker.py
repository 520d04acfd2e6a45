"""What keeps a head safe, on the real clock and over real sockets."""

import threading

import pytest

from saccade_server.errors import InputError, UnavailableError
from saccade_server.ptz import STOP, Autotracker, Head, HeadMemory, Pilot, PresetHead, Speeds, make_head
from tests.ptz.onvif_camera import OnvifCamera
from tests.ptz.support import Watcher
from tests.ptz.test_hand import SAMPLE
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


def by_hand(tracker):
    """A watcher for a tracker that is connected, has seen a picture, and does not follow."""
    tracker.enable(False)
    watcher = Watcher(tracker)
    eventually(lambda: watcher.see() or tracker._driver.connected)
    return watcher


def test_a_move_by_hand_starts_without_a_frame_and_ends_by_itself_though_time_stands_still():
    moves = []
    with (
        ViscaCamera("visca+tcp", on_move=moves.append) as camera,
        Autotracker(make_head(camera.address)) as tracker,
    ):
        watcher = by_hand(tracker)
        watcher.see(0)
        tracker.move(pan=-0.5)
        assert tracker.status().command.pan == -0.5
        watcher.hold(lambda: any(speeds.pan < 0 for speeds in moves) and camera.speeds == STOP)
        watcher.see(0)
        assert tracker.status().command.pan == 0


def test_a_hand_is_refused_while_there_is_no_picture_but_a_stop_is_not():
    with Autotracker(make_head("demo")) as tracker:
        eventually(lambda: tracker.state == "calibrating")
        with pytest.raises(UnavailableError, match="no picture"):
            tracker.move(tilt=1)
        tracker.move()


class Remembering(PresetHead):
    def __init__(self):
        self.calls = []

    def move(self, speeds):
        self.calls.append(speeds)

    def save_position(self, may_store):
        self.calls.append(("save", may_store))
        return {"slot": len(self.calls)} if may_store else None

    def go_to(self, position):
        self.calls.append(("go", position))

    def drop_position(self, position):
        self.calls.append(("drop", position))

    def user_presets(self):
        return {"Drive": {"slot": "user's"}}


def test_a_camera_goes_to_presets_by_itself_uncalibrated_and_a_hand_cuts_that_short():
    head = Remembering()
    with Autotracker(head) as tracker:
        watcher = by_hand(tracker)
        eventually(lambda: watcher.see() or head.calls)
        watcher.hold(tracker.save_preset("gate").done)
        assert tracker.presets == ["home", "gate", "Drive"]
        tracker.go_to("gate")
        eventually(lambda: watcher.see(0.01) or len(head.calls) == 3)
        eventually(lambda: watcher.see() or len(head.calls) == 4)
        tracker.go_to("drive")
        watcher.hold(lambda: len(head.calls) == 5)
        tracker.move()
        watcher.hold(lambda: len(head.calls) == 6)
        assert tracker.memory().presets["gate"].position == {"slot": 2}
        tracker.release_presets()
    saves = [("save", False), ("save", True)]
    assert head.calls == [
        *saves,
        ("go", {"slot": 2}),
        STOP,
        ("go", {"slot": "user's"}),
        STOP,
        ("drop", {"slot": 2}),
    ]


def test_a_held_arrow_is_refused_and_the_head_stops_once_frames_cease():
    def is_refused():
        try:
            tracker.move(pan=1)
        except UnavailableError as error:
            return "no picture" in str(error)

    head = Remembering()
    with Autotracker(head) as tracker:
        watcher = by_hand(tracker)
        watcher.hold(lambda: is_refused() or Speeds(1) in head.calls)
        eventually(is_refused)
        eventually(lambda: head.calls[-1] == STOP)


def test_a_stop_without_a_picture_ends_a_move_to_a_preset_for_good():
    head = Remembering()
    with Autotracker(head) as tracker:
        watcher = by_hand(tracker)
        watcher.see()
        tracker.go_to("Drive")
        watcher.hold(lambda: ("go", {"slot": "user's"}) in head.calls)
        eventually(lambda: head.calls[-1] == STOP)  # by the watchdog
        tracker.move()
        assert not tracker.status().by_hand


def test_a_mistyped_address_or_a_failed_calibration_does_not_erase_the_memory():
    memory = HeadMemory.model_validate_json(SAMPLE.read_text())
    mistyped = Autotracker(Remembering())
    mistyped.restore(memory)
    assert mistyped.memory() == memory
    head = Remembering()
    head.address = memory.address
    tracker = Autotracker(head)
    tracker.restore(memory)
    tracker.calibrate(keep_home=True)
    assert tracker.status().calibration is None and tracker.memory() == memory
