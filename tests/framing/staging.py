"""Scripted scenes, and the crops that the real selector and operator make of them."""

from itertools import takewhile

import numpy as np

from saccade_server import Config
from saccade_server.files.frame import Frame
from saccade_server.framing import LOOK_AHEAD_S, Lens, Operator, ViewBuilder
from saccade_server.geometry import Box
from saccade_server.selection.lookahead import LeadPlanner
from saccade_server.selection.selector import Selector
from saccade_server.tracking.scene import CameraPose, Scene, Track
from saccade_server.vision import CameraMotion

FRAME = 1280, 720
GREY = Frame(np.full(FRAME[::-1], 99, np.uint8))
CONFIG = Config()
A, B, C = 1, 2, 3
LOCK, MOVER = -1, -2


def face(x, y=300, side=90, facing=0.0, **more):
    return Track(0, "face", Box(x, y, side, 1.3 * side), label="face", facing=facing, **{"live": True} | more)


def locked(x, y=360, width=80, height=120, **more):
    return Track(0, "lock", Box(x, y, width, height), **more)


def mover(x, y=400, **more):
    return Track(0, "mover", Box(x, y, 60, 60), **{"live": True} | more)


def views(script, seconds, fps=25, cuts=(), prefer=()):
    """`script(t)` gives tracks by id. The first is far more confident than the rest, so that it is chosen."""
    selector, builder, found = Selector(), ViewBuilder(), []
    for index in range(round(seconds * fps)):
        t = index / fps
        tracks = [
            track._replace(id=number, confidence=0.01 if place else 1, last_t=track.last_t or t)
            for place, (number, track) in enumerate(script(t).items())
        ]
        camera = CameraMotion(cut=index in [round(cut_t * fps) for cut_t in cuts])
        scene = Scene(t, *FRAME, camera, CameraPose(), 0, tuple(tracks))
        found.append(
            builder.step(GREY, t, camera.cut, selector.step(scene, CONFIG, prefer, False), (640, 360))
        )
    return found


def operate(known, lens, ahead):
    """The crop for each view, with this many later ones in sight."""
    operator, path = Operator(lens), []
    for index, view in enumerate(known):
        later = known[index + 1 :][:ahead]
        if view.cut or not index:
            planner = LeadPlanner(view.t)
        window = [(each.t, each.focus) for each in (view, *takewhile(lambda each: not each.cut, later))]
        path.append(operator.step(view, later, planner.step(window) if ahead else None))
    return np.array(path)


def crops(script, seconds, ahead, framing="full", ratio=9 / 16, fps=25, cuts=()):
    """The result has a row of left, top, width and height for each frame."""
    known = views(script, seconds, fps, cuts)
    return operate(known, Lens(FRAME, ratio, framing), round(ahead * LOOK_AHEAD_S * fps))


def holds(crop, track):
    left, top, width, height = crop
    box = track.box
    across = abs(box.x - left - width / 2) <= (width - box.width) / 2
    return across and abs(box.y - top - height / 2) <= (height - box.height) / 2


def steps(path):
    return abs(np.diff(path, axis=0)).max(axis=1)


def cut_times(path, fps=25):
    return [(index + 1) / fps for index in np.flatnonzero(steps(path) > 100)]
