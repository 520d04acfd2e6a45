"""What the scene's tracker tells a lock: which of its tracks is the target, and which are other things.

A track that was seen apart from the target is another thing for as long as its id lasts. But ids are
sometimes swapped, so that is no ban: the track must match the target's model clearly better than it did then.
"""

from dataclasses import dataclass

from saccade_server.geometry import Box
from saccade_server.targets.lock.common import Cues, RateLimiter
from saccade_server.targets.lock.match import DISTRACTOR_MARGIN, OVERRULING_MARGIN

_MAX_OTHERS = 64  # beyond this, those that are out of view are forgotten
_MEASUREMENTS_PER_S = 3.0
_OWN_S = 0.5  # for which the target must clearly be on another thing's track for that to become its own
_OWN_IOU = 0.25  # a mover's box is coarse
_MIN_IOU = 0.1  # a track that is far larger than a box may be several things
_OVERWHELMING_MATCH = 0.9  # the least that is needed on another thing
_MAX_SHARED_MATCH = 0.65  # the most that is needed while passing a subject, which hides part of the target


@dataclass
class _Other:
    match: float | None = None  # its best with the target's model, once measured
    near: bool = False  # a mover that was last seen within the target's size of it
    merged: bool = False  # a mover that has joined the target in one blob, after which either may get its id


class Identities:
    def __init__(self) -> None:
        self.own: int | None = None
        self._others: dict[int, _Other] = {}  # the least recently measured first
        self._under: int | None = None
        self._under_s = 0.0
        self._measurements = RateLimiter(_MEASUREMENTS_PER_S)

    def observe(self, target: Box, cues: Cues, dt: float) -> None:
        """Take in a frame on which the target is clearly in sight."""
        under = _track_at(target, cues, _OWN_IOU)
        self._under_s = self._under_s + dt if under == self._under else 0.0
        self._under = under
        if under is not None and (under not in self._others or self._under_s > _OWN_S):
            self.own = under
            self._others.pop(under, None)
        for key, (box, label) in cues.tracks.items():
            gap = box.gap(target)
            other = self._others.setdefault(key, _Other()) if gap > 0 else self._others.get(key)
            if other and label is None:
                other.near = gap < max(target.width, target.height)
                other.merged = gap <= 0
        if self.own in self._others:
            self.own = None
        absent = [key for key in self._others if key not in cues.tracks]
        for key in absent:
            self._others[key].merged = self._others[key].near
        for key in absent[: max(len(self._others) - _MAX_OTHERS, 0)]:
            del self._others[key]

    def due(self, target: Box, cues: Cues, dt: float) -> int | None:
        """The other thing whose match should be measured now, if any. A new one comes first."""
        apart = [key for key in self._others if key in cues.tracks and cues.tracks[key].box.gap(target) > 0]
        if not (apart and self._measurements.due(dt)):
            return None
        return min(apart, key=lambda key: self._others[key].match is not None)

    def note(self, key: int, match: float) -> None:
        other = self._others[key] = self._others.pop(key)
        other.match = max(other.match or 0.0, match)

    def is_own_subject(self, box: Box, cues: Cues) -> bool:
        """Whether a box is on the face or object that the target was. A mover's id passes on too easily."""
        key = _track_at(box, cues, _MIN_IOU)
        return key is not None and key == self.own and cues.tracks[key].label is not None

    def match_needed(self, box: Box, cues: Cues, passing: bool = False) -> float:
        """To take a box that is on another thing, or else 0. A `passing` target is still being followed."""
        key = _track_at(box, cues, _MIN_IOU)
        if key is None or (other := self._others.get(key)) is None:
            return 0.0
        if other.merged or (passing and cues.tracks[key].label is None):  # the blob may hold the target too
            return 0.0
        if passing:
            return min((other.match or 0.0) + DISTRACTOR_MARGIN, _MAX_SHARED_MATCH)
        return max((other.match or 0.0) + OVERRULING_MARGIN, _OVERWHELMING_MATCH)


def _track_at(box: Box, cues: Cues, min_iou: float) -> int | None:
    """Of the tracks that hold a box's centre, the one that fits it best."""
    ious = {key: each.box.iou(box) for key, each in cues.tracks.items() if each.box.contains(box.x, box.y)}
    return max((key for key in ious if ious[key] > min_iou), key=ious.__getitem__, default=None)
