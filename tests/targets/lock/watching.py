"""Runs an eye with a lock over a generated scene."""

import math

from benchmarks.lock.scenes import chequer, film
from saccade_server import Eye
from tests.support import backdrop

SCENERY = backdrop(400, 300, seed=1)
TARGET = chequer(1, 40)


def lock_event(glance):
    (event,) = (event for event in glance.events if event.type == "lock")
    return event


def watch(script, duration_s, *, eye=None, scenery=SCENERY, camera=lambda frame, t: frame, **how):
    """Each frame's lock event. A new eye is locked on the script's first sprite."""
    if eye is None:
        eye, first = Eye(), script(0)[0]
        eye.lock(first.x, first.y, *first.picture.shape[1::-1])
    frames = film(scenery, script, duration_s, **how)
    return [lock_event(eye.step(camera(frame, t), t)) for frame, t in frames]


def during(events, start, end=math.inf):
    chosen = [event for event in events if start <= event.t < end]
    assert chosen
    return chosen


def states(events):
    return {event.state for event in events}


def assert_on_target(events, script, within_px=4):
    """Locked throughout, on the script's first sprite."""
    assert states(events) == {"locked"}
    assert max(math.dist((event.x, event.y), script(event.t)[0][1:3]) for event in events) < within_px
