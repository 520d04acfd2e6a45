"""What the operator knows of one frame. Its positions count pixel edges: (0, 0) is the frame's corner."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from saccade_server.files.frame import Frame
from saccade_server.framing.bars import BarDetector
from saccade_server.framing.content import ContentFinder
from saccade_server.geometry import Box, Point, Rect
from saccade_server.selection.focus import Focus
from saccade_server.tracking.scene import Track

SCENERY = 0  # the id under which a view holds the part of the scene to show when nobody leads
MIN_EXPLORING_S = 0.5  # before that part is known
MAX_GAZE_POINTS = 24  # after these it stays put, as a picture that does not change gives no reason to pan


class View(NamedTuple):
    t: float
    size: tuple[int, int]  # of the frame
    bounds: Rect  # the picture, without black bars
    lead: Track | None
    tracks: Mapping[int, Track]  # the focus's group by id, and the scenery
    cut: bool  # the source starts a new shot here
    content: Box | None = None  # text or tiles that only make sense whole


def bounds_of_shot(view: View, ahead: Sequence[View]) -> Rect:
    """Black bars show only once a picture has faded in, so this is the smaller of now and later."""
    return min(view.bounds, (ahead[-1] if ahead else view).bounds, key=lambda rect: rect.width * rect.height)


class ViewBuilder:
    """For frames of one size."""

    def __init__(self, finds_content: bool = False) -> None:
        self._content = ContentFinder() if finds_content else None
        self._bars = BarDetector()
        self._cut_t: float | None = None
        self._gaze_points: list[Point] | None = None  # None once somebody has led in this shot
        self._scenery = Box(0, 0, 0, 0)

    def step(self, frame: Frame, t: float, cut: bool, focus: Focus, gaze: Point) -> View:
        if cut or self._cut_t is None:
            cut = True
            self._cut_t = t
            self._gaze_points = []
        tracks = {track.id: _as_framed(track, focus) for track in focus.group}
        if focus.lead:
            self._gaze_points = None  # from now on, where the lead was last seen is the better guess
        elif (points := self._gaze_points) is not None:
            spread = min(frame.width, frame.height) / 4
            if len(points) < MAX_GAZE_POINTS and (not points or math.dist(points[-1], gaze) > spread / 8):
                points.append(gaze)
                x, y = _mode(points[1:] or points, spread)  # the first is only where the eye started
                self._scenery = Box(x + 0.5, y + 0.5, spread / 2, spread / 2)
            if t - self._cut_t >= MIN_EXPLORING_S:
                tracks[SCENERY] = Track(SCENERY, "scenery", self._scenery)
        bounds = self._bars.bounds(frame, t, cut)
        content = None
        if self._content:
            faces = [track.box for track in tracks.values() if track.kind == "face"]
            content = self._content.find(frame, t, cut, bounds, faces)
        return View(t, (frame.width, frame.height), bounds, focus.lead, tracks, cut, content)


def _as_framed(track: Track, focus: Focus) -> Track:
    """In the crop's coordinates. A lock that lies on a face takes its label and yaw, to be framed as one."""
    x, y, width, height = track.box
    for face in focus.group if track.kind == "lock" else ():
        on_face = math.dist((x, y), face.box[:2]) < face.box.width / 2 and height < 2 * face.box.height
        if face.kind == "face" and on_face:
            track = track._replace(label=face.label, facing=face.facing)
    return Track(track.id, track.kind, Box(x + 0.5, y + 0.5, max(width, 1), max(height, 1)), *track[3:])


def _mode(points: list[Point], spread: float) -> Point:
    """Where the points lie thickest: one step of mean shift, from the point with the most neighbours."""
    weights = max(
        ([math.exp(-((math.dist(a, b) / spread) ** 2) / 2) for b in points] for a in points), key=sum
    )
    x, y = (
        sum(weight * point[axis] for weight, point in zip(weights, points, strict=True)) for axis in (0, 1)
    )
    return x / sum(weights), y / sum(weights)
