"""What the scene's tracker tells a lock: which of its tracks is the target, and which are other things.

A track that was seen apart from the target is another thing for as long as its id lasts. But ids are sometimes
swapped, so that is no ban: the track must match the target's model clearly better than it did then.
"""

from collections.abc import Mapping

from saccade_server.geometry import Box
from saccade_server.targets.lock.common import Cues, RateLimiter

_MAX_OTHERS = 64
_MEASUREMENTS_PER_S = 3.0
_OWN_S = 0.5  # for which the target must clearly be on a track for that to be its own
_OWN_IOU = 0.25  # a mover's box is coarse
_MIN_IOU = 0.1  # a track that is far larger than a box may be several things


class Identities:
    def __init__(self) -> None:
        self.own: int | None = None
        self._others: dict[int, float | None] = {}  # each one's best match, least recently measured first
        self._under: int | None = None
        self._under_s = 0.0
        self._measurements = RateLimiter(_MEASUREMENTS_PER_S)

    def observe(self, target: Box, tracks: Mapping[int, Box], dt: float) -> None:
        """Take in a frame on which the target is clearly in sight."""
        under = _track_at(target, tracks)
        if under is not None and tracks[under].iou(target) < _OWN_IOU:
            under = None
        self._under_s = self._under_s + dt if under == self._under else 0.0
        self._under = under
        if under is not None and (under not in self._others or self._under_s > _OWN_S):
            self.own = under
            self._others.pop(under, None)
        for key, box in tracks.items():
            if box.gap(target) > 0:
                self._others.setdefault(key, None)
        if self.own in self._others:
            self.own = None
        absent = [key for key in self._others if key not in tracks]
        for key in absent[: max(len(self._others) - _MAX_OTHERS, 0)]:
            del self._others[key]

    def due(self, target: Box, tracks: Mapping[int, Box], dt: float) -> int | None:
        """The other thing whose match should be measured now, if any. A new one comes first."""
        apart = [key for key in self._others if key in tracks and tracks[key].gap(target) > 0]
        if not (apart and self._measurements.due(dt)):
            return None
        return min(apart, key=lambda key: self._others[key] is not None)

    def note(self, key: int, match: float) -> None:
        self._others[key] = max(self._others.pop(key) or 0.0, match)

    def is_own_subject(self, box: Box, cues: Cues) -> bool:
        """Whether a box is on the face or object that the target was. A mover's id passes on too easily."""
        key = _track_at(box, cues.tracks)
        return key is not None and key == self.own and cues.tracks[key] in (box for box, _ in cues.subjects)

    def match_at(self, box: Box, tracks: Mapping[int, Box]) -> float | None:
        """The match that the other thing in this box had while it was apart, if one is there."""
        key = _track_at(box, tracks)
        return self._others[key] or 0.0 if key is not None and key in self._others else None


def _track_at(box: Box, tracks: Mapping[int, Box]) -> int | None:
    """Of the tracks that hold a box's centre, the one that fits it best."""
    holding = [key for key, track in tracks.items() if track.contains(box.x, box.y)]
    holding = [key for key in holding if tracks[key].iou(box) > _MIN_IOU]
    return max(holding, key=lambda key: tracks[key].iou(box), default=None)
