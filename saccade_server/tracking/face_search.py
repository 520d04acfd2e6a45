"""Where and when to look for faces, within a budget of processor time."""

import math
from collections import deque
from collections.abc import Iterator

from saccade_server.files.frame import Frame
from saccade_server.targets.detectors.base import Roi, window
from saccade_server.tracking.association import Associator
from saccade_server.tracking.detection_loop import CumulativePose, View
from saccade_server.tracking.movers import Mover
from saccade_server.tracking.template import TemplateTracker

# Sides of the network's input: about a known face, about a mover, and over the whole frame.
CLOSE_PX, SEARCH_PX, LARGE_SEARCH_PX, WIDE_PX = 64, 96, 160, 320
LARGE_FRAME = 800_000  # pixels
CLOSE_SPAN = 2.0  # of a close look, in sides of the face

# Costs are in pixels of input, not in time, so that a run repeats. 12,000 take about a millisecond.
CALL_COST = 3500
INCOME, LEAST_INCOME, MOST_INCOME = 0.025, 7_500, 80_000  # a second: for each pixel of the frame, and bounds
INCOME_WITH_FACES = 4  # times as much
SAVINGS, FIRST_SAVINGS = 600_000, 800_000

MOVING_REFRESH_S, STILL_REFRESH_S, MOST_REFRESHES_PER_S = 0.4, 1.0, 12
FIRST_RETRY_S, LONGEST_RETRY_S = 0.09, 10.0  # at a mover without a face
FIRST_WIDE_S, LONGEST_WIDE_S, LONGEST_WIDE_WITH_FACES_S = 1.0, 30.0, 3.0
SPECK = 0.06  # of the frame's longer side: rain and leaves make many smaller movers, each one new
NEW_VIEW = 0.2  # of the picture, which a turning camera must bring in to earn a wide look
FOVEA_MEMORY_S = 60.0


class FaceSearch:
    """Known faces come first, then a new scene, new movers, the fovea, and last the rest of the frame."""

    def __init__(self) -> None:
        self._savings = float(FIRST_SAVINGS)
        self._t = self._wide_t = -math.inf
        self._wide_s = FIRST_WIDE_S
        self._heading = CumulativePose(cuts=-1)  # at the last wide look
        self._survey: deque[Roi] = deque()
        self._foveated: deque[tuple[float, float, float]] = deque(maxlen=32)
        self._busy = False  # whether the last frame had a look, as then another may be waiting

    def next(self, view: View, tracker: Associator) -> Roi | None:
        new_scene = view.heading.cuts != self._heading.cuts
        if not (self._busy or new_scene or view.movers.scanned_t > self._t):
            return None
        frame, has_faces = view.frame, any(track.id for track in tracker.tracks)
        income = min(max(INCOME * frame.width * frame.height, LEAST_INCOME), MOST_INCOME)
        earned = income * (INCOME_WITH_FACES if has_faces else 1) * min(view.t - self._t, 10)
        self._savings, self._t = max(min(self._savings + earned, SAVINGS), self._savings), view.t

        track = _most_due(tracker.tracks, view.t)
        if track and track.id and not (new_scene and self._savings > 0):
            self._busy, track.looked_t = True, view.t
            return close_look(track.x, track.y, max(track.width, track.height), frame)
        look = self._search(view, tracker, track, has_faces) if self._savings > 0 else None
        if look:
            self._savings -= CALL_COST + look.size[0] * look.size[1]
        self._busy = look is not None
        return look

    def _search(
        self, view: View, tracker: Associator, doubtful: TemplateTracker | None, has_faces: bool
    ) -> Roi | None:
        frame, t, saved = view.frame, view.t, self._savings / SAVINGS
        if view.heading.cuts != self._heading.cuts:
            self._wide_s, self._survey = FIRST_WIDE_S, deque(_tiles(frame))
            self._foveated.clear()
            return self._wide(view)
        if doubtful:
            doubtful.looked_t = t
            return close_look(doubtful.x, doubtful.y, max(doubtful.width, doubtful.height), frame)
        if mover := _most_promising(view.movers.recent, frame, t, saved):
            return _mover_look(mover, frame, t)
        if tracker.lost_t > self._wide_t and saved > 0.1:
            self._wide_s = FIRST_WIDE_S
            return self._wide(view)
        # Every new scene is seen at twice the detail; finer than that only while it shows no face.
        tile = self._survey[0] if self._survey else None
        fine = tile is not None and tile.scale * max(frame.width, frame.height) > 2.1 * WIDE_PX
        if tile and not fine and saved > 0.2:
            return self._survey.popleft()
        if saved > 0.4 and (look := self._fovea(view)):
            return look
        wait_s = min(self._wide_s, LONGEST_WIDE_WITH_FACES_S) if has_faces else self._wide_s
        if saved > (0.4 if has_faces else 0.7) and (
            t - self._wide_t >= wait_s or view.heading.new_since(self._heading, frame) > NEW_VIEW
        ):
            self._wide_s = min(3 * wait_s, LONGEST_WIDE_S)
            return self._wide(view)
        return self._survey.popleft() if tile and not has_faces and saved > 0.7 else None

    def _wide(self, view: View) -> Roi:
        self._wide_t, self._heading = view.t, view.heading
        return _look(0, 0, view.frame.width, view.frame.height, WIDE_PX)

    def _fovea(self, view: View) -> Roi | None:
        """A large frame may hold faces too small for any look at all of it."""
        frame, (x, y), side = view.frame, view.gaze, 1.5 * LARGE_SEARCH_PX
        if frame.width * frame.height < LARGE_FRAME or any(
            max(abs(x - old_x), abs(y - old_y)) < side / 3 and view.t - t < FOVEA_MEMORY_S
            for old_x, old_y, t in self._foveated
        ):
            return None
        self._foveated.append((x, y, view.t))
        return _look(*window(x, y, side, side, frame), LARGE_SEARCH_PX)


def close_look(x: float, y: float, side: float, frame: Frame) -> Roi:
    """About a face with this side."""
    left, top, right, bottom = window(x, y, CLOSE_SPAN * side, CLOSE_SPAN * side, frame)
    return _look(left, top, right, bottom, CLOSE_PX, enlarge=True)


def looks_about(x: float, y: float, frame: Frame) -> Iterator[Roi]:
    """For a face of any size at a point."""
    side = 1.5 * LARGE_SEARCH_PX
    while True:
        yield _look(*window(x, y, side, side, frame), LARGE_SEARCH_PX)
        if side >= max(frame.width, frame.height):
            return
        side *= 3


def _look(left: int, top: int, right: int, bottom: int, side_px: int, enlarge: bool = False) -> Roi:
    scale = side_px / max(right - left, bottom - top)
    scale = scale if enlarge else min(scale, 1.0)
    size = max(round((right - left) * scale), 1), max(round((bottom - top) * scale), 1)
    return Roi(left, top, right, bottom, size, scale)


def _most_due(tracks: list[TemplateTracker], t: float) -> TemplateTracker | None:
    chosen, latest = None, 0.0
    for track in tracks:
        if not track.id:
            wait_s = 0.0
        elif track.coasting:
            wait_s = 0.15
        else:
            wait_s = MOVING_REFRESH_S if track.moved_t > track.looked_t else STILL_REFRESH_S
            wait_s = max(wait_s, len(tracks) / MOST_REFRESHES_PER_S)
        if (late_s := t - track.looked_t - wait_s) > latest:
            chosen, latest = track, late_s
    return chosen


def _most_promising(movers: list[Mover], frame: Frame, t: float, saved: float) -> Mover | None:
    """The least tried. One that was tried often waits longer, and leaves the savings to newcomers."""
    chosen = None
    for mover in movers:
        if mover.width * mover.height > 2.5 * mover.looked_area:  # more of it has come into view
            mover.looks = min(mover.looks, 3)
        wait_s = min(FIRST_RETRY_S * 1.4 ** max(mover.looks - 4, 0), LONGEST_RETRY_S)
        speck = max(mover.width, mover.height) < SPECK * max(frame.width, frame.height)
        due = t - mover.looked_t >= wait_s and saved > min(0.04 * mover.looks + 0.3 * speck, 0.6)
        if due and (chosen is None or mover.looks < chosen.looks):
            chosen = mover
    return chosen


def _mover_look(mover: Mover, frame: Frame, t: float) -> Roi:
    """By turns at its top, where an upright body has its head, and at all of it."""
    side_px = LARGE_SEARCH_PX if frame.width * frame.height >= LARGE_FRAME else SEARCH_PX
    whole = max(mover.width, mover.height)
    head = max(1.3 * mover.width, mover.height / 2) if mover.height > mover.width else whole
    side = max((head, 1.5 * whole, head, head / 2)[mover.looks % 4], side_px)
    middle = mover.top + min(0.4 * side, mover.height / 2)
    mover.looks, mover.looked_t = min(mover.looks + 1, 100 + (mover.looks + 1) % 4), t
    mover.looked_area = max(mover.looked_area, mover.width * mover.height)
    return _look(*window(mover.left + mover.width / 2, middle, side, side, frame), side_px)


def _tiles(frame: Frame) -> Iterator[Roi]:
    """Overlapping parts of the frame at twice the wide look's detail, then at half the frame's own."""
    longest = max(frame.width, frame.height)
    for parts in (1.8, longest / WIDE_PX / 2):
        if longest < 1.4 * WIDE_PX or (parts != 1.8 and parts < 2.5):
            return
        count, width, height = math.ceil(1.1 * parts), frame.width / parts, frame.height / parts
        steps = [(index / (count - 1) - 0.5) * (1 - 1 / parts) for index in range(count)]
        for x, y in sorted(((x, y) for y in steps for x in steps), key=lambda step: math.hypot(*step)):
            yield _look(
                *window((x + 0.5) * frame.width, (y + 0.5) * frame.height, width, height, frame), WIDE_PX
            )
