"""A lock tells its target from the other things in the scene."""

import math

import cv2
import numpy as np
import pytest

from benchmarks.lock.scenes import Sprite, chequer, film
from saccade_server import Eye
from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.sources.demo.source import DemoSource
from saccade_server.targets.lock import Cues, TargetLock, Tracked
from saccade_server.targets.lock.gallery import band_histograms
from tests.targets.lock.watching import SCENERY, TARGET, assert_on_target, during, lock_event, states, watch

WIDE_SCENERY = cv2.resize(SCENERY, (640, 480))
RATES = [10, 15, 30]


def follow(script, tracks, duration_s, fps):
    """The sightings of a lock on the script's first sprite, by time, given the tracks at each time."""
    frames = [(Frame(frame), t) for frame, t in film(WIDE_SCENERY, script, duration_s, fps)]
    lock = TargetLock.teach(frames[0][0], *script(0)[0][1:3], 40, 40)
    return {t: lock.step(frame, t, Cues(tracks=tracks(t))) for frame, t in frames}


def tracked(sprite, label="kite"):
    return Tracked(Box(sprite.x, sprite.y, 40, 40), label)


@pytest.mark.parametrize("fps", RATES)
def test_a_twin_that_moved_apart_from_the_target_is_never_taken_for_it(fps):
    def script(t):
        twin = Sprite(TARGET, 560 - 90 * t, 400 - 40 * t)
        return [Sprite(TARGET, 60 + 40 * t, 70)] * (not 1.5 < t < 4) + [twin]

    events = watch(script, 5, fps=fps, scenery=WIDE_SCENERY)
    assert states(during(events, 2, 4)) == {"lost"}
    assert_on_target(during(events, 4.6), script)


@pytest.mark.parametrize("fps", RATES)
def test_a_twin_keeps_its_id_through_an_absence_and_is_not_taken_where_the_target_vanished(fps):
    def script(t):
        if t < 1:
            return [Sprite(TARGET, 100, 100), Sprite(TARGET, 500, 400)]
        return [Sprite(TARGET, 105, 100)] * (t > 2.5)

    def last_state(returning_id):
        def tracks(t):
            return dict(zip((1, 2) if t < 1 else (returning_id,), map(tracked, script(t)), strict=False))

        return follow(script, tracks, 3.5, fps).popitem()[1].state

    assert last_state(returning_id=2) == "lost"
    assert last_state(returning_id=1) == "locked"


@pytest.mark.parametrize("fps", RATES)
def test_a_swapped_id_does_not_bar_the_target(fps):
    def script(t):
        if t < 1:
            return [Sprite(TARGET, 100, 100), Sprite(chequer(2, 40), 500, 400)]
        return [Sprite(TARGET, 400, 300)] * (t > 2.5)

    def tracks(t):
        return dict(zip((1, 2) if t < 1 else (2,), map(tracked, script(t)), strict=False))

    last = follow(script, tracks, 3.5, fps).popitem()[1]
    assert last.state == "locked" and math.dist((last.x, last.y), (400, 300)) < 4


@pytest.mark.parametrize("fps", RATES)
def test_an_untracked_look_alike_is_followed_to_where_the_target_vanished(fps):
    def script(t):
        twin = Sprite(TARGET, 230 - 60 * min(max(t - 3, 0), 2), 100 + 20 * math.sin(3 * t))
        return [Sprite(TARGET, 100, 100)] * (t < 2.5) + [twin]

    sightings = follow(script, lambda t: {}, 5.5, fps)
    assert {sighting.state for t, sighting in sightings.items() if t > 2.9} == {"lost"}


@pytest.mark.parametrize("fps", RATES)
def test_a_target_that_is_back_far_away_at_once_is_no_look_alike(fps):
    def script(t):
        return [Sprite(TARGET, 100, 100)] if t < 2 else [Sprite(TARGET, 400, 300, turn_deg=10)] * (t > 2.4)

    assert_on_target(during(watch(script, 3.5, fps=fps, scenery=WIDE_SCENERY), 3.1), script)


@pytest.mark.parametrize(("name", "start_s", "fps"), [("van", 6.5, 10), ("boat", 6, 15)])
def test_a_lock_on_the_demo_takes_no_other_vehicle(name, start_s, fps):
    demo = DemoSource()
    eye = Eye()
    eye.lock(*demo.things_at(start_s)[name][:4])
    held = []
    for t in np.arange(start_s, 36, 1 / fps).tolist():
        event = lock_event(eye.step(demo.frame_at(t), t))
        thing = demo.things_at(t)[name]
        assert event.state != "locked" or Box(*thing[:4]).scaled(1.5).contains(event.x, event.y)
        if thing.visible > 0.9:
            held.append(event.state == "locked")
    assert np.mean(held) > 0.95


def test_band_histograms_tell_where_the_colours_are_and_ignore_the_background():
    def likeness(colours, other, foreground):
        return np.sqrt(np.prod([band_histograms(c, foreground, 10, 10) for c in (colours, other)], 0)).sum()

    flag = np.full((40, 40, 3), (200, 40, 40), np.uint8)
    flag[20:] = 40, 40, 200
    stained = flag.copy()
    stained[:, :18] = 40, 200, 40
    everything = np.ones((20, 20), np.float32)
    right_side = everything * (np.arange(20) >= 9)
    assert likeness(flag, flag, everything) == pytest.approx(1)
    assert likeness(flag, flag[::-1], everything) < 0.7
    assert likeness(flag, stained, everything) < 0.9
    assert likeness(flag, stained, right_side) == pytest.approx(1)
