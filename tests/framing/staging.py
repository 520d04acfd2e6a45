"""Scripted scenes, and the crops that the real selector and operator make of them."""

from types import SimpleNamespace

import numpy as np

from saccade_server import Config
from saccade_server.eye.framer import LookAhead
from saccade_server.files.frame import Frame
from saccade_server.framing import Lens, Operator, ViewBuilder, largest_crop
from saccade_server.geometry import Box
from saccade_server.selection.selector import Selector
from saccade_server.tracking.mouth_motion import EVEN_RATE, STEEPNESS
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


def glances(script, seconds, fps=25, cuts=(), prefer=(), rigged=True):
    """`script(t)` gives tracks by id. If `rigged`, the first is far more confident, so that it is chosen."""
    selector = Selector()
    for index in range(round(seconds * fps)):
        t = index / fps
        tracks = [
            track._replace(id=number, confidence=0.01 if place and rigged else 1, last_t=track.last_t or t)
            for place, (number, track) in enumerate(script(t).items())
        ]
        camera = CameraMotion(cut=index in [round(cut_t * fps) for cut_t in cuts])
        focus = selector.step(Scene(t, *FRAME, camera, CameraPose(), 0, tuple(tracks)), CONFIG, prefer, False)
        place = {"x": 640, "y": 360, "width": FRAME[0], "height": FRAME[1]}
        yield SimpleNamespace(picture=GREY, t=t, camera=camera, focus=focus, new_size=not index, **place)


def views(script, seconds, fps=25, cuts=(), prefer=()):
    builder = ViewBuilder()
    seen = glances(script, seconds, fps, cuts, prefer)
    return [builder.step(GREY, each.t, each.camera.cut, each.focus, (640, 360)) for each in seen]


def operate(known, lens, ahead):
    """The crop for each view, with this many later ones in sight."""
    operator = Operator(lens)
    return np.array([operator.step(view, known[index + 1 :][:ahead]) for index, view in enumerate(known)])


def framings(seen, ahead="file", rule="fill", framing="full", ratio=9 / 16):
    """What an editor makes of the glances, who sees them all ("file") or two seconds ahead ("pipe")."""
    editor = LookAhead(
        lambda *size: Lens(size, ratio, framing), lambda *size: largest_crop(*size, ratio), rule
    )
    watched = ((editor.watch(glance), None) for glance in seen)
    if ahead == "file":
        watched = list(watched)
        editor.end()
    return [each for each, _ in editor.framed(watched, pictures=False)]


def crops(script, seconds, ahead, framing="full", ratio=9 / 16, fps=25, cuts=(), rigged=True):
    """The result has a row of left, top, width and height for each frame. `ahead` is None for live."""
    if not ahead:
        return operate(views(script, seconds, fps, cuts), Lens(FRAME, ratio, framing), 0)
    seen = glances(script, seconds, fps, cuts, rigged=rigged)
    return np.array([each.crops[0] for each in framings(seen, ahead, "fill", framing, ratio)])


def conversation(*people):
    """Each person is (x, speaks), with `speaks(t)` true or false. Mouth motion lags, as the real one does."""

    def level(speaks, t):
        rate = sum(0.45 * speaks(t - ago) * np.exp(-ago / 0.3) / 6.5 for ago in np.arange(0, 1.5, 0.05))
        odds = (rate / EVEN_RATE) ** STEEPNESS
        return odds / (1 + odds)

    return lambda t: {n: face(x, speaking=level(speaks, t)) for n, (x, speaks) in enumerate(people, 1)}


def holds(crop, track):
    left, top, width, height = crop
    box = track.box
    across = abs(box.x - left - width / 2) <= (width - box.width) / 2
    return across and abs(box.y - top - height / 2) <= (height - box.height) / 2


def steps(path):
    return abs(np.diff(path, axis=0)).max(axis=1)


def cut_times(path, fps=25):
    return [(index + 1) / fps for index in np.flatnonzero(steps(path) > 100)]
