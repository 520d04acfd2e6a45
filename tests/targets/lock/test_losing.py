import gc
import tracemalloc

import cv2
import pytest

from benchmarks.lock.scenes import Sprite, chequer, film
from saccade_server import Eye
from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.targets.lock import Cues, TargetLock, Tracked
from tests.support import backdrop
from tests.targets.lock.watching import SCENERY, TARGET, assert_on_target, during, lock_event, states, watch

WALL = backdrop(120, 120, seed=7)


def hiding(place, speed=0, zoom=1.0):
    """The target is gone from 0.6 s to 2.6 s, and comes back at another place."""

    def script(t):
        if t < 0.6:
            return [Sprite(TARGET, 60 + 60 * t, 70)]
        return [Sprite(TARGET, place[0] - speed * (t - 2.6), place[1], zoom)] if t >= 2.6 else []

    return script


def assert_lost_and_found(events, script):
    assert states(during(events, 1.1, 2.6)) == {"lost"}
    assert_on_target(during(events, 3.1), script)


@pytest.mark.parametrize(("fps", "speed"), [(10, 0), (10, 80), (30, 0), (60, 80)])
def test_hidden_is_lost_and_found_again_elsewhere(fps, speed):
    script = hiding((330, 240), speed)
    assert_lost_and_found(watch(script, 3.3, fps=fps), script)


@pytest.mark.parametrize("zoom", [0.65, 1.5])
def test_found_again_at_another_size(zoom):
    script = hiding((300, 220), zoom=zoom)
    events = watch(script, 3.3, fps=15)
    assert_lost_and_found(events, script)
    assert events[-1].width == pytest.approx(40 * zoom, rel=0.15)


def test_found_again_standing_still_in_a_far_corner_at_1080p():
    script = hiding((1850, 1020))
    assert_lost_and_found(watch(script, 3.3, fps=10, scenery=cv2.resize(SCENERY, (1920, 1080))), script)


def test_does_not_settle_on_the_wall_that_it_went_behind():
    def script(t):
        target = Sprite(TARGET, 330, 240) if t >= 2.6 else Sprite(TARGET, 100 + 150 * min(t, 0.8), 70)
        return [target, Sprite(WALL, 230, 70)]

    assert_lost_and_found(watch(script, 3.3, fps=20), script)


def test_does_not_settle_on_a_cover_that_is_drawn_over_it():
    def script(t):
        target = Sprite(TARGET, 330, 240) if t >= 2.6 else Sprite(TARGET, 200, 70)
        return [target, Sprite(WALL, 70 + 150 * min(t, 0.9), 70)]

    assert_lost_and_found(watch(script, 3.3, fps=20), script)


def test_a_stranger_is_not_taken_for_the_lost_target():
    def script(t):
        return [Sprite(TARGET, 100, 100)] if t < 0.5 else [Sprite(chequer(int(t) + 10, 40), 60 * t, 100)]

    assert states(during(watch(script, 5, fps=10), 1)) == {"lost"}


def test_a_still_twin_that_was_there_all_along_is_not_taken_for_it():
    def script(t):
        return [Sprite(TARGET, 60 + 60 * t, 70)] * (t < 1) + [Sprite(TARGET, 320, 230)]

    assert states(during(watch(script, 3, fps=10), 1.5)) == {"lost"}


def test_a_blink_of_the_camera_is_not_a_loss():
    def script(t):
        return [Sprite(TARGET, 60 + 90 * t, 70)]

    events = watch(script, 1.5, camera=lambda frame, t: frame * (not 0.8 < t < 0.95))
    assert states(events) == {"locked"}
    assert_on_target(during(events, 1), script)


@pytest.mark.parametrize(
    ("cues", "state"),
    [
        (Cues(), "lost"),
        (Cues(proposals=lambda: [(1490.0, 1115.0)]), "locked"),
        (Cues(tracks={1: Tracked(Box(1495, 1105, 44, 40), "kite")}), "locked"),
    ],
    ids=["sweep alone", "colliculus", "subject"],
)
def test_a_proposal_is_tried_before_the_sweep_gets_there(cues, state):
    def script(t):
        return [Sprite(TARGET, *((1500, 1100) if t else (50, 50)))]

    first, second = (Frame(frame) for frame, _ in film(cv2.resize(SCENERY, (1600, 1200)), script, 2, 1))
    lock = TargetLock.teach(first, 50, 50, 40, 40)
    for frame, t in ((first, 0), (second, 0.4), (second, 0.5), (second, 0.6)):
        sighting = lock.step(frame, t, cues)
    assert sighting.state == state


@pytest.mark.parametrize("fps", [5, 30])
def test_one_frame_of_evidence_takes_nothing_up_and_teaches_nothing(tmp_path, fps):
    def script(t):
        return [Sprite(TARGET, 100, 100)] * (t < 0.5) + [Sprite(TARGET, 120, 110)] * (abs(t - 1.6) < 1e-6)

    eye = Eye()
    eye.lock(100, 100, 40, 40)
    for frame, t in film(SCENERY, script, 2.6, fps):
        event = lock_event(eye.step(frame, t))
        if t >= 1:
            assert event.state == "lost" and event.confidence < 0.5
        if t in (1, 2.4):
            eye.save_target(tmp_path / f"{t}.npz")
    assert (tmp_path / "1.0.npz").read_bytes() == (tmp_path / "2.4.npz").read_bytes()


def test_a_post_of_its_own_colours_does_not_hold_it_while_the_camera_pans():
    def script(t):
        return [Sprite(TARGET, 110 + 70 * t, 150), Sprite(cv2.resize(TARGET, (40, 150)), 230, 150)]

    def panning(frame, t):
        return frame[:, round(25 * t) :][:, :320].copy()

    events = watch(script, 3, camera=panning, fps=20)
    assert_on_target(during(events, 2.7), lambda t: [Sprite(TARGET, 110 + 45 * t, 150)], 6)


def test_memory_is_fixed():
    def script(t):
        return [Sprite(TARGET, 100 + 70 * (t % 4), 150, turn_deg=10 * (t % 4))] * (t % 4 < 3)

    frames = film(SCENERY, script, 19, fps=10)
    lock = TargetLock.teach(Frame(next(frames)[0]), 100, 150, 40, 40)
    lock.step(Frame(SCENERY), 0, Cues())
    held = {}
    tracemalloc.start()
    try:
        for frame, t in frames:
            lock.step(Frame(frame), t, Cues())
            if t in (6, 18):
                gc.collect()
                held[t] = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert held[18] - held[6] < 20_000
