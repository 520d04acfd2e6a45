"""Where and when to run the face detector, within a budget of processor time.

Known faces are always checked, and large motion is always swept at a low resolution, so that nobody who comes
near is missed. Searches for small or still faces are paid from a token bucket, and the less promising such a
search is, the fuller the bucket must be.
"""

import math
from collections import deque
from collections.abc import Iterator

from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.numeric import clamp
from saccade_server.targets.detectors.base import Roi
from saccade_server.tracking.association import Associator
from saccade_server.tracking.blobs import Blob
from saccade_server.tracking.detection_loop import SearchContext
from saccade_server.tracking.faint_change import FaintChange
from saccade_server.tracking.scene import Scene
from saccade_server.tracking.tracklet import Tracklet

CHECK_PX = 64  # the side of the network's input: for a known face,
SEARCH_PX = 96  # for a blob,
LARGE_SEARCH_PX = 160  # for a blob or the fovea in a large frame,
WHOLE_PX = 320  # and for the whole frame
LARGE_FRAME = 800_000  # pixels

# A token is a pixel of input and not a unit of time, so that runs repeat. 12,000 take about a millisecond.
CALL_TOKENS = 3500
REFILL_PER_PIXEL = 0.1  # tokens a second, for each pixel of the frame
REFILL_RANGE = (30_000.0, 160_000.0)
CAPACITY = 600_000
FIRST_TOKENS = 800_000

SWEEP_S = 0.29
MIN_SWEPT_PX = 30  # in the network's input; a narrower blob holds no face that is large enough
MOVING_CHECK_S = 0.4
STILL_CHECK_S = 1.0
UNCHANGED_CHECK_S = 2.0  # for a still face whose template has matched well on every frame,
SETTLED_HITS = 6  # once it has been detected this often
MAX_CHECKS_PER_S = 12
FIRST_RETRY_S = 0.09  # the backoff at a blob that shows no face
MAX_RETRY_S = 10.0
FIRST_WHOLE_S = 1.0  # the backoff between searches of the whole frame
MAX_WHOLE_S = 30.0
MAX_WHOLE_WITH_FACES_S = 3.0
RETILE_S = 8.0
SPECK = 0.06  # of the frame's longer side; rain and leaves make many smaller blobs, each of them new
NEW_SHARE = 0.2  # of the picture; a turn that brings in this much calls for a search of the whole frame
FOVEA_MEMORY_S = 60.0


class FaceSearch:
    """In order: a new scene, large motion, known faces, new blobs, the fovea, and the rest of the frame."""

    def __init__(self) -> None:
        self._tokens = float(FIRST_TOKENS)
        self._t = self._whole_t = -math.inf
        self._whole_s = FIRST_WHOLE_S
        self._whole_scene: Scene | None = None  # at the last search of the whole frame
        self._tiles: deque[Roi] = deque()
        self._searched_gazes: deque[tuple[float, float, float]] = deque(maxlen=32)  # x, y and t
        self._swept_t = self._compared_t = self._tiled_t = -math.inf
        self._faint = FaintChange()
        self._unswept: Box | None = None  # encloses the large motion since the last sweep
        self._searched_last = False  # on the last frame, so that another search may be waiting

    def next(self, context: SearchContext, associator: Associator) -> Roi | None:
        frame, scene = context[:2]
        t = scene.t
        new_scene = not self._whole_scene or self._whole_scene.cut_t != scene.cut_t
        if not (self._searched_last or new_scene or context.blobs.scanned_t > self._t):
            return None
        refill = clamp(REFILL_PER_PIXEL * frame.width * frame.height, *REFILL_RANGE)
        refill *= min(t - self._t, 10)
        self._tokens = max(min(self._tokens + refill, CAPACITY), self._tokens)
        if context.blobs.scanned_t > self._t:
            self._note_motion(context, associator.tracks)
        self._t = t
        if not self._unswept and t - max(self._swept_t, self._compared_t) >= SWEEP_S:
            self._compared_t = t
            turned = context.new_share(self._whole_scene) > NEW_SHARE
            whole = Box.from_xywh(0, 0, frame.width, frame.height)
            self._unswept = whole if turned else self._faint.since_search(frame, _heads(associator.tracks))

        due = _most_overdue(associator.tracks, t)
        if new_scene and (self._tokens > 0 or t - self._swept_t >= SWEEP_S):
            self._start_tiles(frame, t)
            self._searched_gazes.clear()
            roi: Roi | None = self._whole(context, FIRST_WHOLE_S)
        elif t - self._swept_t >= SWEEP_S and self._unswept:
            self._searched_last = True
            return self._sweep(context)
        elif associator.cut_off and self._tokens > -0.1 * CAPACITY:  # promising enough to borrow for
            roi = _check_roi(associator.cut_off.scaled(1.3), frame)
            associator.cut_off = None
        elif due and (due.id or self._tokens > 0):
            due.searched_t = t
            roi = _check_roi(due.box, frame)
            if due.id:
                self._searched_last = True
                return roi
        else:
            roi = self._search(context, associator) if self._tokens > 0 else None
        if roi:
            self._tokens -= CALL_TOKENS + roi.size[0] * roi.size[1]
        self._searched_last = roi is not None
        return roi

    def _note_motion(self, context: SearchContext, tracks: list[Tracklet]) -> None:
        least_px = MIN_SWEPT_PX / _whole_roi(context.frame).scale
        heads = _heads(tracks)
        boxes = [blob.box for blob in context.blobs.recent if not any(head.holds(blob.box) for head in heads)]
        for large in (box for box in boxes if min(box.width, box.height) >= least_px):
            pieces = [
                box for box in boxes if box.gap(large) < least_px / 2
            ]  # a head may be a blob of its own
            self._unswept = Box.enclosing([*pieces, self._unswept or large])

    def _sweep(self, context: SearchContext) -> Roi:
        """At the scale of a search of the whole frame, but of only a part if the motion fits in that."""
        frame, motion = context.frame, self._unswept
        scale = _whole_roi(frame).scale
        side = LARGE_SEARCH_PX / scale
        turned = context.new_share(self._whole_scene) > NEW_SHARE
        if motion is None or turned or 1.2 * motion.width > side:
            return self._whole(context, self._whole_s)
        self._note_sweep(context)
        height = side if 1.2 * motion.height <= side else max(side, frame.height)  # someone who stands
        return _roi(Box(motion.x, motion.y, side, height), frame, round(scale * height))

    def _start_tiles(self, frame: Frame, t: float) -> None:
        self._tiles = deque(_tiles(frame))
        self._tiled_t = t

    def _note_sweep(self, context: SearchContext) -> None:
        self._swept_t = context.scene.t
        self._unswept = None
        self._faint.searched(context.frame)

    def _search(self, context: SearchContext, associator: Associator) -> Roi | None:
        faces = [track.box for track in associator.tracks if track.id]
        has_faces = bool(faces)
        blobs = [blob for blob in context.blobs.recent if not any(_is_body(blob.box, face) for face in faces)]
        frame, scene = context[:2]
        fill = self._tokens / CAPACITY
        if blob := _least_searched(blobs, frame, scene.t, fill):
            return _blob_roi(blob, frame, scene.t)
        if associator.lost_t > self._whole_t and fill > 0.1:
            return self._whole(context, FIRST_WHOLE_S)
        # A small face may have come out from behind a known one, where its motion passed for theirs.
        if has_faces and self._swept_t > self._tiled_t + RETILE_S:
            self._start_tiles(frame, scene.t)
        # The fine tiles are searched only while the scene shows no face.
        coarse = self._tiles and self._tiles[0].scale * max(frame.width, frame.height) <= 2.1 * WHOLE_PX
        if coarse and fill > 0.2:
            return self._tiles.popleft()
        if fill > 0.4 and (roi := self._fovea(context)):
            return roi
        wait_s = min(self._whole_s, MAX_WHOLE_WITH_FACES_S) if has_faces else self._whole_s
        if scene.t - self._whole_t >= wait_s and fill > (0.4 if has_faces else 0.7):
            return self._whole(context, min(3 * wait_s, MAX_WHOLE_S))
        return self._tiles.popleft() if self._tiles and not has_faces and fill > 0.7 else None

    def _whole(self, context: SearchContext, next_in_s: float) -> Roi:
        frame, self._whole_scene = context[:2]
        self._whole_t = context.scene.t
        self._note_sweep(context)
        self._whole_s = next_in_s
        return _whole_roi(frame)

    def _fovea(self, context: SearchContext) -> Roi | None:
        """A large frame may hold faces too small for a search of all of it, so search where the gaze is."""
        frame, scene = context[:2]
        x, y = context.gaze
        side = 1.5 * LARGE_SEARCH_PX
        if frame.width * frame.height < LARGE_FRAME or any(
            max(abs(x - old_x), abs(y - old_y)) < side / 3 and scene.t - t < FOVEA_MEMORY_S
            for old_x, old_y, t in self._searched_gazes
        ):
            return None
        self._searched_gazes.append((x, y, scene.t))
        return _roi(Box(x, y, side, side), frame, LARGE_SEARCH_PX)


def pyramid_about(x: float, y: float, frame: Frame) -> Iterator[Roi]:
    """Ever larger regions about a point, to find a face of any size there."""
    side = 1.5 * LARGE_SEARCH_PX
    while True:
        yield _roi(Box(x, y, side, side), frame, LARGE_SEARCH_PX)
        if side >= max(frame.width, frame.height):
            return
        side *= 3


def _roi(box: Box, frame: Frame, side_px: int, enlarge: bool = False) -> Roi:
    rect = box.rect_within(frame.width, frame.height)
    scale = min(side_px / max(rect.width, rect.height), math.inf if enlarge else 1.0)
    return Roi(rect, (max(round(rect.width * scale), 1), max(round(rect.height * scale), 1)), scale)


def _check_roi(face: Box, frame: Frame) -> Roi:
    side = 2 * max(face.width, face.height)
    return _roi(Box(face.x, face.y, side, side), frame, CHECK_PX, enlarge=True)


def _whole_roi(frame: Frame) -> Roi:
    return _roi(Box.from_xywh(0, 0, frame.width, frame.height), frame, WHOLE_PX)


def _heads(tracks: list[Tracklet]) -> list[Box]:
    """Where motion belongs to a known face, which is checked anyway."""
    return [track.box.scaled(1.8) for track in tracks if track.id and not track.coasting]


def _most_overdue(tracks: list[Tracklet], t: float) -> Tracklet | None:
    def overdue_s(track: Tracklet) -> float:
        if not track.id or track.coasting:
            return t - track.searched_t - (0.15 if track.id else 0.0)
        wait_s = UNCHANGED_CHECK_S if track.continuity == 1 and track.hits > SETTLED_HITS else STILL_CHECK_S
        if track.moved_t > track.searched_t:
            wait_s = MOVING_CHECK_S
        return t - track.searched_t - max(wait_s, len(tracks) / MAX_CHECKS_PER_S)

    track = max(tracks, key=overdue_s, default=None)
    return track if track and overdue_s(track) > 0 else None


def _is_body(blob: Box, face: Box) -> bool:
    """Whether the blob is this head, the person whose head it is, or motion below it such as a hand."""
    below = blob.edges[1] > face.y and abs(blob.x - face.x) < 2 * face.width
    return (
        below
        or face.scaled(1.8).holds(blob)
        or (blob.contains(face.x, face.y) and blob.width < 4 * face.width)
    )


def _least_searched(blobs: list[Blob], frame: Frame, t: float, fill: float) -> Blob | None:
    """A blob that was often searched in vain waits longer, and leaves a reserve of tokens for new ones."""
    chosen = None
    for blob in blobs:
        if blob.box.area > 2.5 * blob.searched_area:  # more of it has come into view
            blob.searches = min(blob.searches, 3)
        wait_s = min(FIRST_RETRY_S * 1.4 ** max(blob.searches - 4, 0), MAX_RETRY_S)
        is_speck = max(blob.box.width, blob.box.height) < SPECK * max(frame.width, frame.height)
        is_due = t - blob.searched_t >= wait_s and fill > min(0.04 * blob.searches + 0.3 * is_speck, 0.6)
        if is_due and (chosen is None or blob.searches < chosen.searches):
            chosen = blob
    return chosen


def _blob_roi(blob: Blob, frame: Frame, t: float) -> Roi:
    """Cycles through four sizes, mostly at the blob's top, where an upright body has its head."""
    x, y, width, height = blob.box
    side_px = LARGE_SEARCH_PX if frame.width * frame.height >= LARGE_FRAME else SEARCH_PX
    head = max(1.3 * width, height / 2) if height > width else width
    side = max((head, 1.5 * max(width, height), head, head / 2)[blob.searches % 4], side_px)
    blob.searches = min(blob.searches + 1, 100 + (blob.searches + 1) % 4)  # bounded, but still cycling
    blob.searched_t = t
    blob.searched_area = max(blob.searched_area, blob.box.area)
    return _roi(Box(x, y - height / 2 + min(0.4 * side, height / 2), side, side), frame, side_px)


def _tiles(frame: Frame) -> Iterator[Roi]:
    """Overlapping tiles, middle first: at about twice the whole search's detail, then at half the frame's."""
    longest = max(frame.width, frame.height)
    for parts in (1.8, longest / WHOLE_PX / 2):
        if longest < 1.4 * WHOLE_PX or (parts != 1.8 and parts < 2.5):
            return
        count = math.ceil(1.1 * parts)
        steps = [(index / (count - 1) - 0.5) * (1 - 1 / parts) for index in range(count)]
        for x, y in sorted(((x, y) for y in steps for x in steps), key=lambda step: math.hypot(*step)):
            centre = (x + 0.5) * frame.width, (y + 0.5) * frame.height
            yield _roi(Box(*centre, frame.width / parts, frame.height / parts), frame, WHOLE_PX)
