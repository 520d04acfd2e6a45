"""The closed loop, with the real eye on rendered pictures."""

import math
from itertools import groupby, pairwise

import cv2
import numpy as np
import pytest

from benchmarks.ptz.following import Case, hidden, standing, trial
from benchmarks.ptz.rig import KINDS, Rig
from saccade_server import Config
from saccade_server.ptz import STOP, Speeds
from saccade_server.ptz.demo import Build

HARDEST = Case(Build(0.8, top_speeds=(-3, 2, 0.7)), 10, 0, 1)


@pytest.fixture
def frequent_bearings(monkeypatch):
    monkeypatch.setattr("saccade_server.ptz.follower.LANDMARK_S", 4.0)


def calibrated(build=None, **settings):
    rig = Rig(build or Build(), config=Config(**settings))
    rig.calibrate()
    assert rig.pilot.state == "watching"
    return rig


def states_over(rig, span_s):
    states = []
    rig.run(span_s, until=lambda: states.append(rig.pilot.state))
    return [state for state, _ in groupby(states)]


def with_ball(rig, place):
    """Adds a second mover, at this x and y of the picture at each time."""

    def show(picture):
        x, y = map(round, place(rig.t))
        return cv2.circle(cv2.circle(picture.copy(), (x, y), 13, (255, 0, 255), -1), (x, y), 6, (0, 0, 0), -1)

    rig.show = show


@pytest.mark.parametrize("kind", KINDS)
def test_it_follows_rests_and_stops_with_late_video_and_a_fast_reversed_head(kind):
    found = trial(HARDEST, kind, "middle")
    assert found["share"] >= 0.9 and found["last_s"] <= 3 and 0 < found["overrun"] <= 1 / 3


def test_a_row_of_windows_is_not_taken_for_the_mover_that_went_behind_it():
    assert 0 < hidden(Case(Build(), 30, 0, 1), "mover", size=(640, 360)) < 0.2


def test_what_stands_is_centred_and_then_left_in_peace():
    assert 0 < standing(HARDEST) <= 3


def test_it_glides():
    rig = calibrated()
    rig.drive(lambda t: t / 6, "lock")
    rig.run(4)
    since, pans = rig.t, [shot.pose[0] for shot in rig.run(8)]
    assert np.diff(pans) * rig.fps == pytest.approx(1 / 6, rel=0.25)
    assert len(rig.commands_since(since)) <= 8


def test_it_rests_while_the_subject_sways_in_the_dead_zone():
    rig = calibrated()
    since = rig.t
    rig.drive(lambda t: 0.06 * math.sin(2 * t), "lock", tilt=0)
    rig.run(10)
    assert rig.pilot.following == "lock" and not rig.commands_since(since)


@pytest.mark.parametrize("way", [-1, 1])
def test_a_subject_on_the_dead_zones_edge_does_not_set_a_settled_head_off(way):
    rig = calibrated()
    since, edge = rig.t, rig.pose[0] + way * 0.1
    rig.drive(lambda t: edge + way * np.interp(t, [0, 3, 5, 7], [-0.02, 0.004, 0.004, 0.03]), "lock", tilt=0)
    assert rig.run(5)[-1].offset > 0.1 and not rig.commands_since(since)
    assert rig.run(4)[-1].offset < 0.06


def test_still_contrast_and_what_only_flutters_are_not_followed(frequent_bearings):
    rig = calibrated()
    since = rig.t
    rig.run(10)
    with_ball(rig, lambda t: (270 + 4 * math.sin(9 * t), 40))
    rig.run(8)
    assert not rig.commands_since(since)


def test_a_lock_comes_before_a_live_subject_and_that_before_a_mover():
    rig = calibrated(ptz_dead_zone=0.9)
    began = rig.t
    with_ball(rig, lambda t: (30 + 30 * (t - began), 30))
    rig.run(2)
    assert rig.pilot.following == "mover"
    rig.drive(lambda t: 0.2 - 0.1 * max(t - 2, 0), "subject")
    rig.run(2)
    assert rig.pilot.following == "mover"  # the van is parked
    rig.run(2)
    assert rig.pilot.following == "subject"
    rig.eye.lock(30 + 30 * (rig.t - began), 30, 28, 28)
    rig.run(1)
    assert rig.pilot.following == "lock"


def test_a_subject_that_is_not_preferred_is_passed_over():
    rig = calibrated(prefer="dog")
    rig.drive(lambda t: 0.35, "subject")
    assert states_over(rig, 4) == ["watching"]


def test_it_stays_with_its_mover_while_another_draws_the_gaze():
    rig = calibrated()
    rig.drive(lambda t: -0.3 + t / 6)
    rig.run(4)
    began = rig.t
    with_ball(rig, lambda t: (160 + 130 * math.sin(t - began), 30))
    assert max(shot.offset for shot in rig.run(10)) < 0.25


def test_zoom_fits_the_subject_and_after_a_loss_it_stops_widens_waits_and_goes_home():
    rig = calibrated(ptz_zoom=4, ptz_wait_s=8)
    rig.drive(lambda t: min(0.1 * t, 0.6) if t < 14 else None, "subject")
    rig.run(14)
    assert rig.camera.van_box()[2] / 320 == pytest.approx(0.3, rel=0.3) and rig.shots[-1].offset < 0.15
    lost_at, zoom = rig.pose[0], rig.pose[2]
    assert states_over(rig, 7)[-1] == "waiting"
    assert rig.pose[0] == pytest.approx(lost_at, abs=0.02) and rig.pose[2] < 0.05 < zoom
    assert states_over(rig, 12) == ["waiting", "returning", "watching"]
    assert rig.pose == pytest.approx((0, 0, 0), abs=0.03)


@pytest.mark.parametrize("share", [0.2, 0.5])
def test_zoom_brings_the_subject_to_the_size_asked_for(share):
    rig = Rig(Build(), config=Config(ptz_zoom=8, ptz_subject_size=share), van_width=0.08)
    rig.calibrate()
    rig.drive(lambda t: 0.01 * t, "subject")
    rig.run(14)
    assert rig.camera.van_box()[2] / 320 == pytest.approx(share, rel=0.25)


@pytest.mark.parametrize(
    "build", [Build(least_command=0.15), Build(slows_with_zoom=True)], ids=["stiff", "slowing"]
)
def test_zoomed_in_it_keeps_a_slow_subject(build):
    """The stiff head's slowest speed is five times the van's."""
    rig = Rig(build, config=Config(ptz_zoom=3), van_width=0.08)
    rig.calibrate()
    rig.drive(lambda t: 0.02 * t, "subject")
    rig.run(8)
    since, shots = rig.t, rig.run(14)
    assert min(shot.pose[2] for shot in shots) > math.log(2.3) and max(shot.offset for shot in shots) < 0.25
    assert not any(speeds.pan < 0 for speeds in rig.commands_since(since))


def test_it_learns_a_change_of_speed():
    rig = calibrated()
    rig.camera.motors.build = Build(top_speeds=(0.6, 0.8, 0.7))
    rig.drive(lambda t: t / 6, "lock")
    rig.run(10)
    assert rig.pilot.response.axes[0].gain(0) == pytest.approx(0.5, rel=0.15) and rig.shots[-1].offset < 0.1


def test_speed_and_travel_are_limited():
    rig = calibrated(ptz_speed=0.2, ptz_travel=(1, 0.8, 0, 0))
    rig.drive(lambda t: min(0.25 * t, 1.1), "lock", tilt=-0.15)
    pans = [shot.pose[0] for shot in rig.run(9)]
    assert 0.15 < max(after - before for before, after in pairwise(pans)) * rig.fps < 0.21
    assert 0.65 < max(pans) < 0.82 and not any(speeds.tilt for speeds in rig.commands_since(0))


def test_it_does_not_push_against_an_end_stop():
    rig = calibrated(Build(ends=((-1, 0.4), (-0.3, 0.3), (0, 1))))
    rig.drive(lambda t: min(0.2 * t, 0.7), "lock")
    rig.run(6)
    assert rig.pilot.speeds == STOP and "end stop" in rig.pilot.message


@pytest.mark.parametrize("speed", [0.04, 0.2])
def test_it_stops_when_the_video_repeats_one_frame(speed):
    rig = calibrated()
    rig.drive(lambda t: speed * t, "lock")
    rig.run(6, until=lambda: rig.t > 14 and rig.pilot.speeds.pan)
    frozen, pan = rig.glance.picture.pixels, rig.pose[0]
    rig.show = lambda picture: frozen
    rig.run(3)
    since = rig.t
    rig.run(15)
    assert rig.commands[-1][1] == STOP and not rig.commands_since(since) and rig.pose[0] - pan < 1 / 3


def test_a_stop_that_was_lost_is_sent_again():
    rig = calibrated()
    rig.drive(lambda t: t / 6 if t < 4 else None, "lock")
    rig.run(4)
    lost, obey = [], rig.obey
    rig.obey = lambda t, speeds: obey(t, speeds) if lost or any(speeds) else lost.append(t)
    rig.run(4)
    assert lost and rig.camera.motors.velocity == pytest.approx([0, 0, 0], abs=1e-3)
    assert rig.pose[0] < 4 / 6 + 1 / 3 and rig.pilot.state == "waiting"


@pytest.mark.parametrize("following", [False, True])
def test_it_yields_to_someone_else_and_then_goes_home(following):
    rig = calibrated(ptz_yield_s=6, ptz_wait_s=0)
    if following:
        rig.drive(lambda t: t / 6 if t < 7 else None, "lock")
    rig.run(4)
    for tick in range(15):  # a joystick repeats itself
        rig.obey(rig.t, Speeds(-0.5) if tick < 14 else STOP)
        rig.run(0.1)
    since = rig.t
    assert states_over(rig, 5) == ["yielding"] and not rig.commands_since(since)
    assert states_over(rig, 12) == ["yielding", "returning", "watching"]
    assert rig.pose == pytest.approx((0, 0, 0), abs=0.03)


def test_home_stays_put_though_the_video_missed_a_move():
    rig = calibrated(ptz_wait_s=1)
    rig.drive(lambda t: t / 6 if t < 4 else None, "subject")
    rig.run(4)
    pan, tilt, zoom = rig.pilot.odometry.pose
    rig.pilot.odometry.correct((pan + 0.2, tilt - 0.05, zoom))
    rig.run(14)
    assert rig.pose == pytest.approx((0, 0, 0), abs=0.02)


def test_it_takes_its_bearings_while_it_is_kept_busy(frequent_bearings):
    rig = calibrated()
    rig.drive(lambda t: 0.25 * math.sin(t / 3), "subject")
    pan, tilt, zoom = rig.pilot.odometry.pose
    rig.pilot.odometry.correct((pan + 0.15, tilt, zoom))
    assert "returning" not in states_over(rig, 12)
    assert rig.pilot.odometry.pose == pytest.approx(rig.pose, abs=0.04)


def test_someone_elses_zoom_is_noticed_and_allowed_for():
    rig = calibrated()
    rig.run(3)
    rig.obey(rig.t, Speeds(zoom=0.5))
    rig.obey(rig.t + 2, STOP)
    assert states_over(rig, 3) == ["watching", "yielding"]
    assert rig.pilot.odometry.pose[2] == pytest.approx(rig.pose[2], abs=0.05)
