"""Scenes written by hand, and what an operator makes of them."""

import numpy as np

from saccade_server.framing import LOOK_AHEAD_S, Figure, Kind, Lens, Operator, Scene

FRAME = 1280, 720
A, B, C = ((Kind.FACE, number) for number in range(3))
LOCK = Kind.LOCK, "dog"


def face(x, y=300, side=90, facing=0.0):
    return Figure(Kind.FACE, x, y, side, 1.3 * side, facing)


def locked(x, y=360, width=80, height=120):
    return Figure(Kind.LOCK, x, y, width, height)


def crops(script, seconds, ahead, framing="full", ratio=9 / 16, fps=25, cuts=()):
    """`script(t)` gives the figures, the lead first. The result has a row of left, top, width, height."""
    scenes = []
    for index in range(round(seconds * fps)):
        figures = script(index / fps)
        cut = index == 0 or index in [round(t * fps) for t in cuts]
        scenes.append(Scene(index / fps, (0, 0, *FRAME), figures, next(iter(figures), None), cut))
    operator, known = Operator(Lens(FRAME, ratio, framing)), round(ahead * LOOK_AHEAD_S * fps)
    return np.array([operator.step(scene, scenes[i + 1 : i + 1 + known]) for i, scene in enumerate(scenes)])


def holds(crop, figure):
    left, top, width, height = crop
    across = abs(figure.x - left - width / 2) <= (width - figure.width) / 2
    return across and abs(figure.y - top - height / 2) <= (height - figure.height) / 2


def steps(path):
    return abs(np.diff(path, axis=0)).max(axis=1)


def cut_times(path, fps=25):
    return [(index + 1) / fps for index in np.flatnonzero(steps(path) > 100)]
