"""Where and when to run a user's detector."""

import math
from collections import deque

from saccade_server.files.frame import Frame
from saccade_server.geometry import Box, Rect
from saccade_server.targets.detectors.base import Roi
from saccade_server.tracking.association import Associator
from saccade_server.tracking.detection_loop import SearchContext
from saccade_server.tracking.scene import Scene
from saccade_server.tracking.tracklet import Tracklet

USUAL_SIDE_PX = 416  # of a detector's input, where it does not say
MAX_SIDE_PX = 1920
WHOLE_S = 2.0  # between searches of the whole frame while things move
MAX_WHOLE_S = 10.0  # to which that backs off while nothing does
NEW_SHARE = 0.02  # of the picture; a turn that brings in this much calls for a search of the whole frame
MARGIN = 0.06  # about what moves, as a share of the frame's longer side
SMALL_PX = 32  # in the detector's input; a smaller thing may well be missed
CLOSE_UP_EVERY = 3  # calls
CLOSE_UP_AGAIN_S = 1.0


class ObjectSearch:
    """Gives the smallest square that holds all that moves, so that small things fill more of the input."""

    def __init__(self, side_px: int) -> None:
        self._side_px = side_px
        self._called_t = self._whole_t = -math.inf
        self._whole_s = WHOLE_S
        self._whole_scene: Scene | None = None  # at the last search of the whole frame
        self._calls_since_close_up = 0
        self._close_ups: deque[Rect] = deque(maxlen=8)

    def next(self, context: SearchContext, associator: Associator) -> Roi | None:
        frame, scene = context[:2]
        t = scene.t
        if t - self._called_t < 1 / context.config.detections_per_s - 1e-5:
            return None
        wanted = [blob.box for blob in context.blobs.recent]
        wanted += [track.box for track in associator.tracks if _needs_detection(track, t)]
        turned = context.new_share(self._whole_scene) > NEW_SHARE
        wait_s = WHOLE_S if wanted else self._whole_s
        whole = turned or not context.has_motion_map or t - self._whole_t >= wait_s
        if not (whole or wanted):
            return None
        self._called_t = t
        self._calls_since_close_up += 1
        roi = self._roi(Rect(0, 0, frame.width, frame.height) if whole else self._square_about(wanted, frame))
        if self._calls_since_close_up >= CLOSE_UP_EVERY and (
            small := self._too_small(roi, context, associator)
        ):
            self._calls_since_close_up = 0
            self._close_ups.append(self._square_about([min(small, key=self._last_close_up)], frame))
            return self._roi(self._close_ups[-1])
        if whole:
            self._whole_s = WHOLE_S if wanted or turned else min(2 * self._whole_s, MAX_WHOLE_S)
            self._whole_t = t
            self._whole_scene = scene
        return roi

    def _too_small(self, roi: Roi, context: SearchContext, associator: Associator) -> list[Box]:
        """The overdue tracks and the untracked blobs that this region would show too small to detect."""
        if roi.scale > 0.4:
            return []
        tracks = associator.tracks
        boxes = [track.box for track in tracks if context.scene.t - track.searched_t > CLOSE_UP_AGAIN_S]
        boxes += [
            blob.box for blob in context.blobs.recent if all(blob.box.gap(each.box) > 0 for each in tracks)
        ]
        return [box for box in boxes if min(box.width, box.height) * roi.scale < SMALL_PX]

    def _last_close_up(self, box: Box) -> int:
        """The index of the latest close-up that showed the box, or -1."""
        return max((i for i, rect in enumerate(self._close_ups) if rect.contains(box.x, box.y)), default=-1)

    def _square_about(self, boxes: list[Box], frame: Frame) -> Rect:
        """A square where the frame allows, as most detectors pad their input to one."""
        x, y, width, height = Box.enclosing(boxes)
        longest = max(frame.width, frame.height)
        side = max(max(width, height) + 2 * MARGIN * longest, min(self._side_px, 0.75 * longest))
        return Box(x, y, side, side).rect_within(frame.width, frame.height)

    def _roi(self, rect: Rect) -> Roi:
        longest = max(rect.width, rect.height)
        shrink = min(max(MAX_SIDE_PX, self._side_px) / longest, 1.0)
        size = max(round(rect.width * shrink), 1), max(round(rect.height * shrink), 1)
        return Roi(rect, size, self._side_px / longest)


def _needs_detection(track: Tracklet, t: float) -> bool:
    return bool(track.misses) or track.coasting or track.hits < 2 or t - track.moved_t < 1
