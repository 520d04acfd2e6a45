"""The default profile on generated drone footage, and the movers that its rules must not harm."""

import numpy as np
import pytest

from benchmarks.attention.aerial import Flight, jerks, long_shadow, on_walker, treetops
from benchmarks.attention.stage import Stage, Thing


@pytest.mark.parametrize("seed", [0, 3, 5])
def test_the_gaze_is_on_a_walker_and_not_on_their_long_shadow(seed):
    assert on_walker(long_shadow(seed), fps=10) > 0.85


@pytest.mark.parametrize(("seed", "fps"), [(2, 10), (0, 30)])
def test_treetops_that_slide_against_the_ground_do_not_take_the_gaze(seed, fps):
    assert on_walker(treetops(seed), fps) > 0.85


@pytest.mark.parametrize(("seed", "fps"), [(0, 10), (3, 30)])
def test_parked_cars_do_not_take_the_gaze_when_the_camera_jerks(seed, fps):
    assert on_walker(jerks(seed), fps) > 0.85


def test_a_walker_in_black_with_no_shadow_is_not_taken_for_one():
    assert on_walker(Flight(0, clothes=(45, 45)), fps=10) > 0.95


def test_the_gaze_keeps_to_the_middle_of_a_plain_dark_mover():
    box = Thing(lambda t: (80 + 120 * t, 240), side=60, colour=(50, 50, 50))
    assert Stage(np.full((480, 640, 3), 150, np.uint8)).film(4, box).error_px(box, 1.5) < 10
