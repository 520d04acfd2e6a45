"""Steering by hand, presets, limits and zones, in the closed loop."""

import math
from pathlib import Path

import numpy as np
import pytest

from benchmarks.ptz.hand import click, finish, hold
from benchmarks.ptz.rig import SIZE, Rig
from saccade_server import Config
from saccade_server.errors import InputError, UnavailableError, UnknownSourceError
from saccade_server.ptz import STOP, HeadMemory, Pilot, Speeds
from saccade_server.ptz.demo import Build
from saccade_server.ptz.memory import memory_of, restore
from tests.ptz.test_pilot import calibrated, states_over

REVERSED = Build(0.5, top_speeds=(-2, -1, 0.7))
SAMPLE = Path(__file__).parents[1] / "samples" / "head-1.json"


def retune(rig, **settings):
    rig.eye.config = rig.eye.config.changed(settings)


def go_to(rig, name):
    rig.pilot.go_to(name)
    finish(rig)
    return rig.pose


def store(rig, name):
    rig.pilot.store(name)
    finish(rig)
    return rig.pose


def drift(rig, by):
    pan, tilt, zoom = rig.pilot.odometry.pose
    rig.pilot.odometry.correct((pan + by, tilt, zoom))


def restarted(rig, memory):
    rig.pilot = Pilot()
    restore(rig.pilot.mount, memory, "a head")
    rig.pilot.is_located = False


def test_a_hand_wins_at_once_and_following_resumes_after_the_stated_wait():
    rig = calibrated(REVERSED, ptz_yield_s=3)
    rig.drive(lambda t: 0.1 * t, "lock")
    rig.run(4)
    assert rig.pilot.speeds.pan < 0
    left_up = rig.pilot.move(-0.2, 0.2)
    assert left_up.pan > 0 > left_up.tilt and rig.pilot.state == "yielding"
    rig.send(left_up)
    began = rig.t - 1 / rig.fps
    rig.run(2)
    assert rig.commands[-1] == (pytest.approx(began + 0.5), STOP)
    assert rig.pilot.resumes_in_s == pytest.approx(1.4, abs=0.11)
    assert states_over(rig, 1.2) == ["yielding"]
    assert states_over(rig, 0.5) == ["yielding", "following"]
    rig.send(rig.pilot.move())
    rig.pilot.enable(True)
    assert states_over(rig, 1)[-1] == "following"


def test_the_limits_hold_for_arrows_clicks_and_presets_while_following_is_off():
    rig = calibrated(REVERSED, ptz_travel=(0.3, 0.6, 0.1, 0.1), ptz_zoom=2)
    rig.pilot.enable(False)
    first = len(rig.shots)
    hold(rig, 3, pan=1, tilt=-1)
    hold(rig, 3, zoom=1)
    assert store(rig, "corner") == pytest.approx((0.57, -0.09, math.log(2)), abs=0.06)
    click(rig, SIZE[0], SIZE[1])
    hold(rig, 4, pan=-1, tilt=1)
    poses = np.array([shot.pose for shot in rig.shots[first:]])
    assert (poses.max(axis=0) < (0.62, 0.12, math.log(2.1))).all()
    assert (poses.min(axis=0) > (-0.33, -0.12, -0.01)).all()
    retune(rig, ptz_travel=(0.3, 0.3, 0.1, 0.1))
    rig.run(1)
    with pytest.raises(InputError, match="beyond ptz_travel"):
        rig.pilot.go_to("corner")
    since = rig.t
    assert states_over(rig, 3) == ["off"] and not rig.commands_since(since)


def test_with_following_off_from_the_start_arrows_work_and_a_click_calibrates_first():
    rig = Rig(Build())
    rig.pilot.enable(False)
    rig.run(2)
    assert not rig.commands
    hold(rig, 0.4, pan=0.3)
    rig.run(2)
    assert rig.pose[0] > 0.1 and rig.pilot.response is None
    assert click(rig, 0.9 * SIZE[0], 0.2 * SIZE[1])[1] < 0.05
    assert go_to(rig, "Home") == pytest.approx((0, 0, 0), abs=0.02)


@pytest.mark.parametrize(("zoom_s", "error"), [(0, 0.2), (2.4, 0.35)], ids=["wide", "zoomed in"])
def test_a_preset_is_found_though_the_pose_has_drifted(zoom_s, error):
    rig = calibrated()
    click(rig, SIZE[0], 0.4 * SIZE[1])
    hold(rig, zoom_s, zoom=1)
    stored = store(rig, "gate")
    assert stored[2] == pytest.approx(0.7 * (zoom_s + 0.2 * bool(zoom_s)), abs=0.1)
    assert go_to(rig, "home") == pytest.approx((0, 0, 0), abs=0.04)
    drift(rig, error)
    reached = go_to(rig, "gate")
    assert math.dist(reached[:2], stored[:2]) * math.exp(stored[2]) < 0.05
    assert reached[2] == pytest.approx(stored[2], abs=0.06)


@pytest.mark.parametrize("frames", [1, 6, None], ids=["between two frames", "swiftly", "not at all"])
def test_a_camera_goes_to_its_own_position_and_the_pilot_steers_only_if_it_does_not(frames):
    rig = calibrated()
    for _ in range(3):
        click(rig, SIZE[0], SIZE[1] / 2)
    stored = store(rig, "gate")
    rig.pilot.mount.presets.own["gate"].position = {"token": "7"}
    go_to(rig, "home")
    since = rig.t
    rig.pilot.go_to("gate")
    rig.run(0.3)
    assert rig.pilot.mount.recall == {"token": "7"}
    for pan in np.linspace(0, stored[0], frames + 1)[1:] if frames else ():
        rig.camera.motors.pose[0] = pan
        rig.run(0.1)
    finish(rig)
    assert any(map(any, rig.commands_since(since))) == (frames is None)
    assert rig.pose == pytest.approx(stored, abs=0.02)
    assert go_to(rig, "home") == pytest.approx((0, 0, 0), abs=0.02)


def test_after_a_restart_elsewhere_it_finds_home_and_its_presets_without_calibrating():
    rig = calibrated(REVERSED)
    click(rig, 0, SIZE[1] / 2)
    click(rig, 0, SIZE[1] / 2)
    stored = store(rig, "gate")
    memory = memory_of(rig.pilot.mount, "a head", True, (0, 0, 0))
    restarted(rig, HeadMemory.model_validate_json(memory.model_dump_json()))
    assert states_over(rig, 8) == ["returning", "watching"]
    assert rig.pose == pytest.approx((0, 0, 0), abs=0.02)
    assert go_to(rig, "gate") == pytest.approx(stored, abs=0.02)


def test_the_sample_of_version_1_is_read_whole_and_still_steers():
    memory = HeadMemory.model_validate_json(SAMPLE.read_text())
    rig = Rig(Build())
    rig.camera.motors.pose[0] = 0.2
    restarted(rig, memory)
    assert memory_of(rig.pilot.mount, "a head", False, memory.pose) == memory
    assert states_over(rig, 5) == ["returning", "watching"]
    assert rig.pose == pytest.approx((0, 0, 0), abs=0.02)
    elsewhere = Pilot()
    restore(elsewhere.mount, memory, "another head")
    assert (elsewhere.response, elsewhere.mount.presets.names) == (None, ["home", "gate"])


@pytest.mark.parametrize("keep_home", [True, False])
def test_calibrating_again_away_from_home_keeps_home_if_asked_and_the_presets_always(keep_home):
    rig = calibrated()
    click(rig, SIZE[0], SIZE[1] / 2)
    here = store(rig, "gate")
    click(rig, SIZE[0] / 4, SIZE[1] / 2)
    there = rig.pose
    rig.pilot.recalibrate(keep_home)
    rig.calibrate()
    assert rig.pose == pytest.approx((0, 0, 0) if keep_home else there, abs=0.02)
    assert go_to(rig, "gate") == pytest.approx(here, abs=0.02)


@pytest.mark.parametrize("build", [Build(), REVERSED], ids=["plain", "reversed"])
def test_calibration_keeps_to_the_limits_after_each_first_pulse(build):
    rig = Rig(build, config=Config(ptz_travel=(0.08, 0.08, 0.06, 0.06)))
    rig.calibrate()
    assert rig.pilot.state == "watching"
    assert (abs(np.array([shot.pose[:2] for shot in rig.shots])) <= (0.08, 0.06)).all()


def test_tightened_limits_bring_it_inside_and_a_raised_zoom_waits_until_nobody_is_followed():
    rig = calibrated(ptz_wait_s=5)
    rig.drive(lambda t: min(0.15 * t, 0.9) if t < 10 else None, "subject")
    rig.run(3)
    retune(rig, ptz_zoom=2)
    assert states_over(rig, 3) == ["following"]
    rig.run(6)
    assert (rig.pilot.state, rig.pilot.message) == ("waiting", "what it followed is out of sight")
    retune(rig, ptz_travel=(0.4, 0.4, 1, 1))
    rig.run(2.5)
    assert rig.pose[0] < 0.42
    rig.run(25, until=lambda: rig.pilot.state == "watching")
    assert rig.pilot.response.axes[2] and rig.pose == pytest.approx((0, 0, 0), abs=0.04)


def test_a_mover_that_halts_is_not_said_to_be_gone():
    rig = calibrated()
    rig.drive(lambda t: min(t / 6, 0.7))
    rig.run(10)
    assert (rig.pilot.state, rig.pilot.message) == (
        "waiting",
        "what it followed has stopped moving, or is hidden",
    )


def test_following_starts_only_in_its_zone_and_zones_stay_on_the_scene():
    step = [(200, 0), (280, 0), (280, 180), (200, 180)]
    rig = calibrated(zones={"step": step}, ptz_zones=["step"])
    rig.drive(lambda t: -0.35 + 0.1 * t, "subject")
    assert states_over(rig, 4.4) == ["watching"]
    zones = []
    rig.run(7, until=lambda: zones.append(rig.glance.subjects[0].zones))
    assert rig.pilot.state == "following" and rig.pose[0] > 0.6
    # The van is between 0.125 and 0.375 views right of home for 2.5 s, though the head keeps it central.
    assert zones.count(("step",)) / rig.fps == pytest.approx(2.5, abs=0.4)
    assert zones[-1] == ()


def test_a_reversed_head_that_is_not_calibrated_is_turned_the_right_way_and_stopped_past_its_limit():
    rig = Rig(Build(top_speeds=(-1, 1, 1)), config=Config(ptz_travel=(0.3, 0.3, 1, 1)))
    rig.pilot.enable(False)
    rig.run(1)
    hold(rig, 6, pan=0.3)
    assert 0.25 < rig.pose[0] < 0.42
    hold(rig, 6, pan=-0.3)
    assert -0.42 < rig.pose[0] < -0.25


def test_a_preset_whose_storing_is_cut_short_stays_as_it_was():
    rig = calibrated()
    hold(rig, 1, pan=0.5)
    rig.pilot.store("home")
    hold(rig, 0.4, pan=-0.2)
    finish(rig)
    assert go_to(rig, "home") == pytest.approx((0, 0, 0), abs=0.02)


def test_a_head_that_restarts_zoomed_in_by_hand_zooms_out_to_home():
    rig = calibrated()
    hold(rig, 0.6, zoom=1)
    rig.run(2)
    restarted(rig, memory_of(rig.pilot.mount, "a head", True, rig.pilot.odometry.pose))
    rig.run(30, until=lambda: rig.pilot.state == "watching")
    assert rig.pose == pytest.approx((0, 0, 0), abs=0.04)


def test_home_is_the_view_at_the_first_switch_on_if_no_hand_has_steered():
    rig = Rig(Build())
    rig.pilot.enable(False)
    rig.run(1)
    rig.obey(rig.t, Speeds(0.4))
    rig.obey(rig.t + 1, STOP)
    aimed = rig.run(3)[-1].pose
    rig.pilot.enable(True)
    rig.calibrate()
    assert aimed[0] > 0.3 and rig.pose == pytest.approx(aimed, abs=0.02)


def test_a_head_that_does_not_calibrate_still_obeys_the_arrows():
    rig = Rig(Build())
    rig.run(1)
    rig.pilot.give_up("no luck")
    assert rig.pilot.move(0.5, -1, 0.25) == Speeds(0.5, -1, 0.25)
    with pytest.raises(UnavailableError, match="only the arrows work"):
        rig.pilot.aim(1, 1)
    rig.run(1)
    assert (rig.commands[-1][1], rig.pilot.state) == (STOP, "failed")


def test_mistakes_get_a_plain_sentence_and_change_nothing():
    rig = Rig(Build())
    pilot = rig.pilot
    with pytest.raises(UnavailableError, match="no picture yet"):
        pilot.move(1)
    rig.run(0.2)
    pilot.mount.presets.in_camera = {"Drive": {"token": "1"}}
    for call, error, cause in [
        (lambda: pilot.move(1.5), InputError, "pan must be a speed from -1 to 1; got 1.5"),
        (lambda: pilot.move(zoom=math.nan), InputError, "zoom must be"),
        (lambda: pilot.aim(999, 5), InputError, "outside the 320x180 picture"),
        (lambda: pilot.go_to("gate"), UnknownSourceError, "no preset 'gate'; choose from home, Drive"),
        (lambda: pilot.store("a\nb"), InputError, "printable"),
        (lambda: pilot.store("drive"), InputError, "is not overwritten"),
        (lambda: pilot.forget("Drive"), InputError, "camera's own page"),
        (lambda: pilot.forget("HOME"), InputError, "home cannot be deleted"),
    ]:
        with pytest.raises(error, match=cause):
            call()
    assert (pilot.command, pilot.mount.presets.names) == (None, ["home", "Drive"])
