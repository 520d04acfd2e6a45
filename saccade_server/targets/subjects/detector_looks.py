"""Which part of which frames a user's detector gets."""

import math

from saccade_server.files.frame import Frame
from saccade_server.targets.subjects.detector import Look, window
from saccade_server.targets.subjects.movers import Region
from saccade_server.targets.subjects.scanner import View
from saccade_server.targets.subjects.tracker import Tracker

USUAL_SIDE_PX = 416  # of a detector's input, where it does not say
WHOLE_S, LONGEST_WHOLE_S = 2.0, 10.0  # between looks at the whole frame: while things move, and at rest
MARGIN = 0.06  # of the frame's longer side, about what moves
MOST_SIDE_PX = 1920


class DetectorLooks:
    """The smallest crop that holds all that moves, so that small things fill more of the detector's input."""

    def __init__(self, side_px: int = USUAL_SIDE_PX) -> None:
        self._side_px = side_px
        self._called_t = self._whole_t = -math.inf
        self._whole_s = WHOLE_S
        self._view_changed = True
        self._close_turn = False

    def next(self, view: View, tracker: Tracker) -> Look | None:
        frame, t = view.frame, view.t
        self._view_changed |= view.camera.cut or view.camera.moving
        if t - self._called_t < 1 / view.detections_per_s - 1e-5:
            return None
        wanted: list[Region] = [(m.left, m.top, m.width, m.height) for m in view.movers.now]
        for track in tracker.tracks:
            if track.misses or track.broken or not track.id or t - track.moved_t < 1 or track.hits < 2:
                wanted.append(
                    (track.x - track.width / 2, track.y - track.height / 2, track.width, track.height)
                )
        stirring = bool(wanted) or self._view_changed
        if (
            self._view_changed
            or view.is_blind
            or t - self._whole_t >= (WHOLE_S if stirring else self._whole_s)
        ):
            self._whole_s = WHOLE_S if stirring else min(2 * self._whole_s, LONGEST_WHOLE_S)
            self._called_t, self._whole_t, self._view_changed = t, t, False
            return self._look(0, 0, frame.width, frame.height)
        if not wanted:
            return None
        self._called_t = t
        return self._look(*self._about(wanted, frame))

    def _about(self, regions: list[Region], frame: Frame) -> tuple[int, int, int, int]:
        """A square where the frame allows, as most detectors pad to one."""
        left, top = min(region[0] for region in regions), min(region[1] for region in regions)
        right = max(region[0] + region[2] for region in regions)
        bottom = max(region[1] + region[3] for region in regions)
        side = max(right - left, bottom - top) + 2 * MARGIN * max(frame.width, frame.height)
        side = max(side, min(self._side_px, 0.75 * max(frame.width, frame.height)))
        return window((left + right) / 2, (top + bottom) / 2, side, side, frame)

    def _look(self, left: int, top: int, right: int, bottom: int) -> Look:
        longest = max(right - left, bottom - top)
        shrink = min(max(MOST_SIDE_PX, self._side_px) / longest, 1.0)
        size = max(round((right - left) * shrink), 1), max(round((bottom - top) * shrink), 1)
        return Look(left, top, right, bottom, size, self._side_px / longest)
