"""Which part of which frames a user's detector gets."""

import math
from collections import deque

from saccade_server.files.frame import Frame
from saccade_server.geometry import XYWH
from saccade_server.targets.detectors.base import Roi, window
from saccade_server.tracking.association import Associator
from saccade_server.tracking.detection_loop import CumulativePose, View
from saccade_server.tracking.template import TemplateTracker

USUAL_SIDE_PX = 416  # of a detector's input, where it does not say
MOST_SIDE_PX = 1920
WHOLE_S, LONGEST_WHOLE_S = 2.0, 10.0  # between looks at the whole frame: while things move, and at rest
NEW_VIEW = 0.02  # of the picture, which a turning camera brings in
MARGIN = 0.06  # of the frame's longer side, about what moves
SMALL_PX = 32  # of the detector's input: a smaller mover may well go unnamed
CLOSE_EVERY, CLOSE_AGAIN_S = 3, 1.0

Box = tuple[int, int, int, int]  # left, top, right, bottom


class ObjectSearch:
    """The smallest crop that holds all that moves, so that small things fill more of the detector's input."""

    def __init__(self, side_px: int = USUAL_SIDE_PX) -> None:
        self._side_px = side_px
        self._called_t = self._whole_t = -math.inf
        self._whole_s = WHOLE_S
        self._heading = CumulativePose(cuts=-1)  # at the last look at the whole frame
        self._since_close = 0  # calls
        self._close: deque[Roi] = deque(maxlen=8)

    def next(self, view: View, tracker: Associator) -> Roi | None:
        frame, t = view.frame, view.t
        if t - self._called_t < 1 / view.detections_per_s - 1e-5:
            return None
        wanted = [(mover.left, mover.top, mover.width, mover.height) for mover in view.movers.recent]
        wanted += [track.region for track in tracker.tracks if _is_unsettled(track, t)]
        turned = view.heading.new_since(self._heading, frame) > NEW_VIEW
        stirring = bool(wanted) or turned
        wait_s = 0.0 if turned or view.is_blind else WHOLE_S if stirring else self._whole_s
        whole = t - self._whole_t >= wait_s
        if not (whole or wanted):
            return None
        self._called_t, self._since_close = t, self._since_close + 1
        look = self._look((0, 0, frame.width, frame.height) if whole else self._about(wanted, frame))
        if self._since_close >= CLOSE_EVERY and (close := self._closer(look, view, tracker.tracks)):
            self._since_close = 0
            self._close.append(close)
            return close
        if whole:
            self._whole_s = WHOLE_S if stirring else min(2 * self._whole_s, LONGEST_WHOLE_S)
            self._whole_t, self._heading = t, view.heading
        return look

    def _closer(self, look: Roi, view: View, tracks: list[TemplateTracker]) -> Roi | None:
        """At what is too small for that look: a thing that it has not shown of late, or a nameless mover."""
        if look.scale > 0.4:
            return None
        regions = [track.region for track in tracks if view.t - track.looked_t > CLOSE_AGAIN_S]
        regions += [
            (mover.left, mover.top, mover.width, mover.height)
            for mover in view.movers.recent
            if all(mover.gap(track.region) > 0 for track in tracks)
        ]
        small = [region for region in regions if min(region[2:]) * look.scale < SMALL_PX]
        return self._look(self._about([min(small, key=self._last_seen)], view.frame)) if small else None

    def _last_seen(self, region: XYWH) -> int:
        """The place among the latest close looks of the last one that held it."""
        x, y = region[0] + region[2] / 2, region[1] + region[3] / 2
        return max((place for place, look in enumerate(self._close) if look.holds(x, y)), default=-1)

    def _about(self, regions: list[XYWH], frame: Frame) -> Box:
        """A square where the frame allows, as most detectors pad to one."""
        left, top = min(region[0] for region in regions), min(region[1] for region in regions)
        right = max(region[0] + region[2] for region in regions)
        bottom = max(region[1] + region[3] for region in regions)
        longest = max(frame.width, frame.height)
        side = max(max(right - left, bottom - top) + 2 * MARGIN * longest, min(self._side_px, 0.75 * longest))
        return window((left + right) / 2, (top + bottom) / 2, side, side, frame)

    def _look(self, box: Box) -> Roi:
        width, height = box[2] - box[0], box[3] - box[1]
        shrink = min(max(MOST_SIDE_PX, self._side_px) / max(width, height), 1.0)
        size = max(round(width * shrink), 1), max(round(height * shrink), 1)
        return Roi(*box, size, self._side_px / max(width, height))


def _is_unsettled(track: TemplateTracker, t: float) -> bool:
    return bool(track.misses) or track.coasting or track.hits < 2 or t - track.moved_t < 1
