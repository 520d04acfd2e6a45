"""The default profile on generated scenes: these fail when accuracy drops."""

import cv2
import numpy as np
import pytest

from benchmarks.attention.hazards import HAZARDS, WALKER, hunting
from benchmarks.attention.stage import Stage, Thing, circling
from saccade_server import Config, Eye
from tests.support import backdrop


def stage(seed=0, **settings):
    return Stage(backdrop(640, 480, seed), seed, settings)


@pytest.mark.parametrize(("seed", "name"), list(enumerate(HAZARDS)))
def test_hazard(name, seed):
    value = HAZARDS[name].measure(stage(seed))
    assert HAZARDS[name].holds(value), value


def test_two_movers_share_the_gaze_alike_at_any_frame_rate():
    large, small = Thing(circling(160, 240, 80), side=64), Thing(circling(490, 240, 80), side=32)
    takes = [stage().film(10, large, small, fps=fps) for fps in (10, 30, 60)]
    shares, saccades = [take.on(small) for take in takes], [take.motion_fixations() for take in takes]
    assert min(shares) > 0.2
    assert np.ptp(shares) < 0.15
    assert max(saccades) <= min(saccades) + 2 <= 16


def test_one_mover_takes_one_saccade_and_is_then_glided_with():
    take = stage().film(5, Thing(circling(320, 240, 150, start_s=0.1)))
    assert [fixation.cause for fixation in take.fixations] == ["start", "motion"]
    assert np.hypot(*np.diff(take.path[10:], axis=0).T).max() < 10


def test_saccades_between_movers_keep_the_refractory_time():
    things = [Thing(circling(x, 240, 50), side=40 + x // 100) for x in (120, 320, 520)]
    take = stage(refractory_s=0.6, threshold_decay_s=0.02).film(5, *things)
    gaps = np.diff([fixation.t for fixation in take.fixations[1:]])
    assert len(gaps) >= 4
    assert gaps.min() >= 0.599


@pytest.mark.parametrize("size", [(320, 240), (1920, 1080), (720, 1280), (3840, 2160)])
@pytest.mark.parametrize("corner", [(0, 0), (1, 1)])
def test_a_mover_in_a_far_corner_is_reached_at_once(size, corner):
    eye, scene, side = Eye(), cv2.resize(backdrop(320, 240), size), max(size) // 40 + 4
    left, top = (c * (extent - 2 * side) + side // 4 for c, extent in zip(corner, size, strict=True))
    for tick in range(8):
        frame, x = scene.copy(), left + tick * side // 12
        if tick >= 3:
            frame[top : top + side, x : x + side] = 255
        glance = eye.step(frame, tick / 30)
    assert x <= glance.x <= x + side
    assert top <= glance.y <= top + side


@pytest.mark.parametrize("profile", ["default", "paper"])
def test_nothing_in_an_ignore_region_draws_the_eye(profile):
    lure = Thing(circling(380, 240, 25), side=40)
    assert stage(profile=profile).film(3, lure, noise=0).on(lure) > 0.4
    take = stage(profile=profile, ignore=[(330, 190, 100, 100)], when_still="rest").film(3, lure, noise=0)
    assert len(take.fixations) == 1


def test_exploring_keeps_out_of_an_ignore_region():
    take = stage(ignore=[(0, 0, 640, 300)]).film(4)
    assert len(take.fixations) > 6
    assert min(fixation.y for fixation in take.fixations[1:]) >= 300


def test_a_still_scene_is_explored_thing_by_thing():
    picture, places = np.full((480, 640, 3), 128, np.uint8), [(110, 100), (520, 130), (300, 380)]
    for place, colour in zip(places, [(0, 0, 220), (240, 240, 240), (20, 20, 20)], strict=True):
        cv2.drawMarker(picture, place, colour, cv2.MARKER_STAR, 30, 3)
    seen = Stage(picture).film(1.5).fixations[1:4]
    assert {fixation.cause for fixation in seen} == {"jitter"}
    for x, y in places:
        assert min(np.hypot(fixation.x - x, fixation.y - y) for fixation in seen) < 15


def test_exploring_slows_down_once_the_scene_is_known():
    times = np.array([fixation.t for fixation in stage().film(30, fps=10).fixations])
    assert np.sum(times < 4) >= 9
    assert 2 <= np.sum(times > 20) <= 4


def test_a_blank_wall_is_called_noise():
    causes = [f.cause for f in Stage(np.full((48, 64, 3), 90, np.uint8)).film(3).fixations]
    assert set(causes[1:]) == {"noise"}


LEAVER = Thing(lambda t: WALKER.path(t) if t < 1 else None)


def test_the_eye_can_rest_where_the_last_mover_was():
    take = stage(when_still="rest").film(6, LEAVER)
    assert np.ptp(take.path[45:], axis=0).max() == 0
    assert np.hypot(*(take.path[-1] - WALKER.path(1))) < 30


@pytest.mark.parametrize(("home", "expected"), [(None, (320, 240)), ((50, 60), (50, 60))])
def test_or_go_home_after_its_patience(home, expected):
    last = stage(when_still="home", home=home, patience_s=2).film(6, LEAVER).fixations[-1]
    assert (last.x, last.y, last.cause) == (*expected, "command")
    assert 2.9 < last.t < 3.4


def test_a_distant_walker_a_hundredth_of_1080p_wide_is_followed():
    eye, scene, hits = Eye(Config(faces=False)), cv2.resize(backdrop(640, 360)[..., 1], (1920, 1080)), []
    for tick in range(45):
        frame, x = scene.copy(), 1400 + 2 * tick
        frame[300:345, x : x + 19] = 30
        glance = eye.step(frame, tick / 30)
        hits.append(abs(glance.x - x - 9) < 22 and abs(glance.y - 322) < 35)
    assert np.mean(hits[3:]) > 0.8  # at first it is one with the place that it uncovers
    assert all(hits[24:])


def test_a_mover_counts_once_it_has_moved_for_the_least_time():
    walker = Thing(circling(320, 240, 150, start_s=0.5))
    take = stage(least_motion_s=1.0, when_still="rest").film(2.5, walker, fps=15)
    assert 1.0 <= take.delay_s(walker, 0.5) <= 1.25
    assert take.on(walker, 1.8) == 1


def test_a_faint_mover_is_seen_in_a_pan_only_if_the_cameras_motion_is_cancelled():
    faint = Thing(WALKER.path, side=32, contrast=40)
    cancelled, raw = (
        stage(cancel_camera_motion=cancel).film(2, faint, view=lambda t: (150 * t, 0)).on(faint)
        for cancel in (True, False)
    )
    assert cancelled > 0.9 and raw < 0.3


def test_a_hunting_exposure_draws_the_eye_only_if_it_is_not_cancelled():
    cancelled, raw = (stage(cancel_exposure=cancel).film(2, develop=hunting) for cancel in (True, False))
    assert cancelled.motion_fixations() == 0 < raw.motion_fixations()


@pytest.mark.parametrize(("read_interval_s", "period"), [(0, 1), (0.045, 2), (0.09, 3)])
def test_a_newcomer_waits_for_the_next_frame_that_is_read(read_interval_s, period):
    delays = []
    for tick in range(30, 36):
        thing = Thing(circling(320, 240, 150, start_s=tick / 30))
        take = stage(read_interval_s=read_interval_s, when_still="rest").film(1.5, thing)
        delays.append(round(30 * take.delay_s(thing, tick / 30)))
    assert set(delays) == set(range(period))


@pytest.mark.parametrize("dead_zone_px", [0, 20, 50])
def test_the_gaze_trails_a_mover_by_the_dead_zone(dead_zone_px):
    walker = Thing(lambda t: (100 + 60 * t, 240))
    take = stage(dead_zone_px=dead_zone_px).film(3, walker)
    assert take.error_px(walker, 2) == pytest.approx(dead_zone_px, abs=4)
