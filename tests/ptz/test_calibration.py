import math

import cv2
import numpy as np
import pytest

from benchmarks.ptz.rig import Rig
from saccade_server import Config
from saccade_server.ptz import STOP, Speeds
from saccade_server.ptz.demo import Build
from saccade_server.ptz.status import describe

HEADS = {
    "slow and reversed": Build(0.1, top_speeds=(-0.3, -0.2, 0.7)),
    "fast and late": Build(0.8, top_speeds=(3, -2, 0.7)),
    "few steps": Build(0.5, steps=(24, 20, 8), curve=1.8, top_speeds=(2, 1.5, 0.7)),
    "stiff": Build(0.3, least_command=0.3, curve=1, top_speeds=(0.6, 0.6, 0.7)),
    "heavy": Build(0.3, inertia_s=0.25),
}


def found_by(rig):
    return describe(rig.pilot.response, rig.pilot.odometry)


@pytest.mark.parametrize("build", HEADS.values(), ids=HEADS)
def test_it_finds_direction_speeds_and_delay_and_returns(build):
    rig = Rig(build)
    assert rig.calibrate() < 20
    found = found_by(rig)
    assert found.delay_s == pytest.approx(build.delay_s + build.inertia_s, abs=0.1)
    for axis, top in zip((found.pan, found.tilt), build.top_speeds, strict=False):
        assert axis.reversed == (top < 0)
        assert axis.least_command >= build.least_command
        assert axis.least_command <= build.least_command + 0.06 or axis.speeds[0][1] < 0.04
        for command, speed in axis.speeds:
            assert speed == pytest.approx(abs(top) * command**build.curve, rel=0.2, abs=0.005)
    assert rig.pose == pytest.approx((0, 0, 0), abs=0.02)
    assert max(abs(angle) for shot in rig.shots for angle in shot.pose) < 0.4
    assert found.zoom is None and not any(speeds.zoom for speeds in rig.commands_since(0))


@pytest.mark.parametrize("way", [1, -1])
def test_zoom_is_measured_when_it_is_asked_for(way):
    rig = Rig(Build(0.8, top_speeds=(1, 1, 0.7 * way)), config=Config(ptz_zoom=4))
    assert rig.calibrate() < 20
    assert found_by(rig).zoom.reversed == (way < 0)
    assert rig.pose == pytest.approx((0, 0, 0), abs=0.04)


def test_a_passer_by_does_not_mislead_it():
    rig = Rig(Build(), van_width=0.3)
    rig.drive(lambda t: -0.6 + 0.15 * t)
    rig.calibrate()
    command, speed = found_by(rig).pan.speeds[-1]
    assert speed == pytest.approx(1.2 * command**1.3, rel=0.1)


def test_it_may_start_at_an_end_stop():
    rig = Rig(Build(ends=((-3, 0), (-0.3, 0), (0, 1))))
    assert rig.calibrate() < 20
    assert not found_by(rig).pan.reversed and not found_by(rig).tilt.reversed
    assert rig.pose == pytest.approx((0, 0, 0), abs=0.02)


def test_a_camera_on_its_side_has_its_motors_exchanged():
    rig = Rig(Build())
    rig.show = lambda picture: cv2.rotate(picture, cv2.ROTATE_90_CLOCKWISE)
    rig.calibrate()
    assert [axis.motor for axis in rig.pilot.response.axes[:2]] == [1, 0]
    assert rig.pose == pytest.approx((0, 0, 0), abs=0.02)


def test_a_head_that_only_pans_is_of_use():
    rig = Rig(Build(top_speeds=(1, 0, 0)))
    assert rig.calibrate() < 20
    assert found_by(rig).pan and not found_by(rig).tilt


def test_video_that_is_seconds_late_is_waited_for():
    rig = Rig(Build(2.6))
    rig.calibrate()
    assert found_by(rig).delay_s == pytest.approx(2.68, abs=0.1)
    assert rig.pose == pytest.approx((0, 0, 0), abs=0.02)


def test_it_waits_out_a_night_without_moving():
    rig = Rig(Build(), fps=5)
    random = np.random.default_rng(0)
    rig.show = lambda picture: random.integers(10, 30, picture.shape, np.uint8) if rig.t < 12 else picture
    rig.run(12)
    assert not rig.commands and "too little detail" in rig.pilot.message
    rig.calibrate()
    assert rig.pilot.state == "watching"


def test_a_head_that_does_not_move_the_picture_is_reported_and_left_alone():
    rig = Rig(Build())
    rig.obey = lambda t, speeds: None
    given_up_at = rig.calibrate()
    assert given_up_at < 20
    assert rig.pilot.state == "failed" and "does not move the picture" in rig.pilot.message
    rig.drive(lambda t: -0.4 + 0.2 * t)
    rig.run(4)
    assert rig.commands[-1][1] == STOP and not rig.commands_since(given_up_at)


def test_a_camera_on_patrol_is_not_taken_for_an_answer():
    rig = Rig(Build())
    rig.obey = lambda t, speeds: None
    for second in range(90):
        rig.camera.motors.command(second, Speeds(math.copysign(0.2, math.sin(second / 2))))
    rig.calibrate()
    assert rig.pilot.state == "failed"
