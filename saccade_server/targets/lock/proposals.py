"""Chooses the likely places for a missing target, which are searched more often than the sweep gets there."""

import itertools
import math

import cv2

from saccade_server.files.frame import Frame
from saccade_server.geometry import Point
from saccade_server.targets.lock.appearance import NEAR, TargetModel
from saccade_server.targets.lock.common import Cues, RateLimiter
from saccade_server.targets.lock.identities import Identities
from saccade_server.targets.lock.pose import MIN_CELL_PX, Pose
from saccade_server.targets.lock.sweep import thumbnail_of

_ROUNDS_PER_S = 12.0
_PLACES_PER_ROUND = 5
_ZOOMS = 1.0, 1.45, 1.0, 0.7  # a point has no size, so these are tried in turn
_THUMBNAIL_CELLS = 2.5  # along a pixel of the copy in which colours are looked for
_MAX_THUMBNAIL_PIXELS = 30_000


class Proposals:
    def __init__(self, model: TargetModel, identities: Identities, last_seen: Pose) -> None:
        self._model = model
        self._identities = identities
        self._last_seen = last_seen
        self._rounds = RateLimiter(_ROUNDS_PER_S)
        self._zooms = itertools.cycle(_ZOOMS)
        self._zoom = next(self._zooms)
        self._next = 0

    def due(self, frame: Frame, dt: float, cues: Cues, predicted: Pose) -> list[Pose]:
        """The poses to search in this frame. If there are too many, the next round goes on from there."""
        if not self._rounds.due(dt):
            return []
        zoomed = predicted._replace(cell=max(predicted.cell * self._zoom, MIN_CELL_PX))
        points = [*cues.proposals()[:2], *self._colour_peaks(frame, predicted), self._last_seen[:2]]
        if (own := self._identities.own) is not None and own in cues.tracks:
            points.insert(0, cues.tracks[own].box[:2])
        poses = self._subjects(cues, predicted)
        for x, y in points:
            pose = zoomed.at(x, y)
            if all(pose.cells_to(other) > NEAR / 2 for other in poses):
                poses.append(pose)
        count = min(round(_PLACES_PER_ROUND * cues.share), len(poses))
        chosen = [poses[(self._next + k) % len(poses)] for k in range(count)]
        wrapped, self._next = divmod(self._next + count, len(poses))
        if wrapped:
            self._zoom = next(self._zooms)
        return chosen

    def _subjects(self, cues: Cues, predicted: Pose) -> list[Pose]:
        """The two nearest detected subjects of a plausible size."""
        area_cells = self._model.width * self._model.height
        poses = [Pose(box.x, box.y, math.sqrt(box.area / area_cells)) for box, _ in cues.subjects]
        return sorted((p for p in poses if 1 / 3 < p.cell / predicted.cell < 3), key=predicted.cells_to)[:2]

    def _colour_peaks(self, frame: Frame, predicted: Pose) -> list[Point]:
        """The two boxes with most of the target's colours, by histogram back-projection."""
        least = math.sqrt(frame.width * frame.height / _MAX_THUMBNAIL_PIXELS)
        shrink = max(_THUMBNAIL_CELLS * predicted.cell, least)
        size = math.ceil(frame.width / shrink), math.ceil(frame.height / shrink)
        box = self._model.box(predicted)
        cols = round(box.width / shrink / 2)
        rows = round(box.height / shrink / 2)
        scores = cv2.blur(
            self._model.colours.back_project(thumbnail_of(frame, size)), (2 * cols + 1, 2 * rows + 1)
        )
        peaks = []
        for _ in range(2):
            x, y = cv2.minMaxLoc(scores)[3]
            peaks.append(((x + 0.5) * frame.width / size[0], (y + 0.5) * frame.height / size[1]))
            scores[max(y - 2 * rows, 0) : y + 2 * rows + 1, max(x - 2 * cols, 0) : x + 2 * cols + 1] = 0
        return peaks
