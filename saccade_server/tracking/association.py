"""Keeps one detector's finds as tracks: which detection is whose, and when a thing has left."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.targets.detectors.base import Detection, Roi
from saccade_server.tracking.template import CLEAR_FIT, TemplateTracker
from saccade_server.vision import CameraMotion

MOST_TRACKS = 100
LEAST_BUFFERED_IOU = 0.15
LOST_S = 3.0  # for which a thing that went missing gets its id back
LONGEST_UNSEEN_S = 30.0
TURNED_S = 10.0  # for which a head that has turned away is kept, though it neither moves nor stands out


class TrackRules(NamedTuple):
    """What differs between faces and a user's detector."""

    read_s: float  # between two searches for each track's picture
    sure_score: float  # from which one detection is believed
    fair_score: float  # from which two are
    turns_away: bool  # whether a thing may well be there and go undetected


class Call(NamedTuple):
    """A look that is out, and how things stood when it left."""

    look: Roi
    frame: Frame
    t: float
    places: dict[TemplateTracker, tuple[float, float]]
    since: list[tuple[Frame, float]]  # some of the frames that came meanwhile


class Associator:
    def __init__(self, rules: TrackRules, ids: Iterator[int]) -> None:
        self._rules, self._ids = rules, ids
        self.tracks: list[TemplateTracker] = []  # with those not yet confirmed
        self._lost: list[TemplateTracker] = []
        self.lost_t = -math.inf  # when a confirmed one last went missing

    def carry(self, frame: Frame, t: float, camera: CameraMotion, between_calls_s: float) -> None:
        longest_s = LONGEST_UNSEEN_S + (0.0 if self._rules.turns_away else 2 * between_calls_s)
        if camera.moving:
            for track in (*self.tracks, *self._lost):
                track.move_with(camera)
        if camera.cut:
            self._lost = []
        for track in self.tracks.copy():
            if camera.cut or t - track.read_t >= self._rules.read_s:
                track.read(frame, t)
            x, y = track.place_at(t)
            if camera.cut and track.fit < CLEAR_FIT:  # a light that is switched on cuts too
                self.tracks.remove(track)
            elif not (0 <= x < frame.width and 0 <= y < frame.height) or t - track.seen_t > longest_s:
                self._lose(track, t)

    def take(self, found: Sequence[Detection], call: Call, t: float) -> None:
        """Take the answer to a call, at the time `t`."""
        look, rules = call.look, self._rules
        self._lost = [track for track in self._lost if call.t - track.looked_t < LOST_S]
        places = {track: call.places[track] for track in self.tracks if track in call.places}
        pairs = _paired(found, places)
        for track, seen in pairs.items():
            if look.cuts(seen, call.frame):
                track.note(seen, call.t)
            else:
                track.correct(seen, places[track], call.frame, call.t)
                track.scale = look.scale
            if not track.id and track.score >= rules.fair_score:
                track.id = next(self._ids)
            elif not track.id and track.hits > 3:
                self.tracks.remove(track)
        for track, place in places.items():
            if track not in pairs and self._would_show(track, place, call):
                self._miss(track, call)
        strangers = [seen for seen in found if seen not in pairs.values() and not look.cuts(seen, call.frame)]
        returned = _paired(strangers, {track: track.place_at(call.t) for track in self._lost})
        for seen in strangers:
            if len(self.tracks) < MOST_TRACKS and not self._is_known(seen, call, pairs):
                self._start(seen, call, next((old for old in returned if returned[old] is seen), None))

    def _start(self, seen: Detection, call: Call, old: TemplateTracker | None) -> None:
        track = TemplateTracker(seen, call.frame, call.t)
        track.scale = call.look.scale
        if old:
            self._lost.remove(old)
            track.id, track.born_t, track.life, track.changed = old.id, old.born_t, old.life, True
        elif seen.score >= self._rules.sure_score:
            track.id = next(self._ids)
        for frame, t in call.since:
            track.read(frame, t)
        self.tracks.append(track)

    def _is_known(self, seen: Detection, call: Call, pairs: dict[TemplateTracker, Detection]) -> bool:
        """Whether this is a second box on a thing, or under a second name."""
        return any(Box(*seen[:4]).iou(Box(*other[:4])) > 0.7 for other in pairs.values()) or any(
            Box(*seen[:4]).iou(Box(track.x, track.y, track.width, track.height)) > 0.7
            for track in self.tracks
            if track not in call.places
        )

    def _would_show(self, track: TemplateTracker, place: tuple[float, float], call: Call) -> bool:
        box = Detection(*place, track.width, track.height, track.label, 0.0)
        look = call.look
        large_enough = look.scale >= 0.7 * track.scale or look.scale * min(track.width, track.height) >= 24
        return large_enough and not look.cuts(box, call.frame)

    def _miss(self, track: TemplateTracker, call: Call) -> None:
        rules, t = self._rules, call.t
        track.misses, track.looked_t = track.misses + 1, t
        if not track.id:
            self.tracks.remove(track)
            return
        known = rules.turns_away and track.hits > 1 and track.best_score >= rules.sure_score
        if known and track.alive_t == -math.inf:
            track.return_to_rest()
        present = known and track.stands_out(call.frame)
        if present and track.coasting:
            track.learn(call.frame, track.x, track.y)
            track.coasting = False
        grace_s = min(TURNED_S, 2 * (track.seen_t - track.born_t))  # a passer-by has more likely gone
        turned = present or (known and not track.coasting and t - max(track.seen_t, track.moved_t) < grace_s)
        gone = track.misses > 1 or ((track.coasting or track.hits == 1) and not rules.turns_away)
        if gone and not turned:
            self._lose(track, t)

    def _lose(self, track: TemplateTracker, t: float) -> None:
        self.tracks.remove(track)
        if track.id:
            self.lost_t = track.looked_t = t
            track.return_to_rest()
            self._lost = [*self._lost[-MOST_TRACKS:], track]


def _paired(
    found: Sequence[Detection], places: dict[TemplateTracker, tuple[float, float]]
) -> dict[TemplateTracker, Detection]:
    """The best matches first, each detection and each track at most once."""
    ranked = [
        (buffered_iou, index, track)
        for track, place in places.items()
        for index, seen in enumerate(found)
        if (buffered_iou := _buffered_iou(track, place, seen)) >= LEAST_BUFFERED_IOU
    ]
    pairs: dict[TemplateTracker, Detection] = {}
    taken: set[int] = set()
    for _, index, track in sorted(ranked, key=lambda entry: -entry[0]):
        if track not in pairs and index not in taken:
            pairs[track] = found[index]
            taken.add(index)
    return pairs


def _buffered_iou(track: TemplateTracker, place: tuple[float, float], seen: Detection) -> float:
    """The overlap of both boxes grown, so that a thing which outran its box is still its own."""
    grown = 3.0 if track.coasting else 1.6
    if abs(place[0] - seen.x) > grown * max(track.width, seen.width):
        return 0.0
    ours = Detection(*place, grown * track.width, grown * track.height, track.label, track.score)
    theirs = seen._replace(width=grown * seen.width, height=grown * seen.height)
    buffered_iou = Box(*ours[:4]).iou(Box(*theirs[:4]))
    if seen.label != track.label:  # a detector may waver between names, but then on the same box
        return buffered_iou / 2 if buffered_iou > 0.6 else 0.0
    return buffered_iou
