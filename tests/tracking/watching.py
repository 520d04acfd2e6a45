"""Runs an eye over a scene that is a function of time."""

import numpy as np

from saccade_server import Config, Eye
from tests.faces import room, scene_with

ROOM = room()
_CELLS = np.random.default_rng(1).integers(0, 256, (8, 4, 1), np.uint8)
WALKER = _CELLS.repeat(3, axis=2).repeat(12, axis=0).repeat(12, axis=1)  # 48 wide, 96 high, and no face


def watch(scene, seconds, eye=None, fps=15, start=0.0, **settings):
    eye = eye or Eye(Config(**settings))
    return [eye.step(scene(t), t) for t in start + np.arange(round(seconds * fps)) / fps]


def people(*paths, backdrop=ROOM, seed=0):
    """Each path gives a person at a time, or None."""
    noise = np.random.default_rng(seed)
    return lambda t: scene_with(backdrop, *filter(None, (path(t) for path in paths)), noise=noise)


def with_walker(scene, path):
    def both(t):
        frame = scene(t)
        if place := path(t):
            left, top = round(place[0]) - 24, round(place[1]) - 48
            frame[top : top + 96, left : left + 48] = WALKER
        return frame

    return both


def talking(t):
    return round(abs(np.sin(9 * t)) * 4) / 4


def share_on(glances, path, start, end=np.inf, reach=35):
    chosen = [glance for glance in glances if start <= glance.t < end]
    assert chosen
    return np.mean([np.hypot(g.x - path(g.t)[0], g.y - path(g.t)[1]) < reach for g in chosen])


def fixations(glances):
    return [event for glance in glances for event in glance.events if event.type == "fixation"]


def ids(glances):
    return {subject.id for glance in glances for subject in glance.subjects}
