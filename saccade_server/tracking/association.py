"""Data association for one detector: which detection belongs to which track, and when tracks start and end.

A track is tentative until its score confirms it and gives it an id. A confirmed track that the detector keeps
missing is lost: it is no longer reported, but gets its id back if it is detected again within `LOST_S`. A
track is coasting while its template does not match, and it moves by prediction alone.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.targets.detectors.base import Detection, Roi
from saccade_server.tracking.template import UNOCCLUDED_NCC, TemplateTracker
from saccade_server.vision import CameraMotion

MAX_TRACKS = 100
MIN_BUFFERED_IOU = 0.15  # of enlarged boxes, to match; more splits fast movers, and less swaps neighbours
DUPLICATE_IOU = 0.7
LOST_S = 3.0
MAX_UNDETECTED_S = 30.0
TURNED_AWAY_S = 10.0  # after its last detection or move, for which a missed face is kept by its template


class AssociationRules(NamedTuple):
    """What differs between faces and a user's detector."""

    follow_s: float  # the interval between template matches
    sure_score: float  # one detection with this score confirms a track
    fair_score: float  # and so does a running mean of this much, over two to four detections
    turns_away: bool  # whether a thing in plain view may go undetected, as the back of a head does


class DetectorCall(NamedTuple):
    """A call of the detector, with what is needed to apply its result if that comes some frames late."""

    roi: Roi
    frame: Frame
    t: float
    boxes: dict[TemplateTracker, Box]  # where each track was in that frame
    later_frames: list[tuple[Frame, float]]  # some of those since, through which a new track catches up


class Associator:
    def __init__(self, rules: AssociationRules, ids: Iterator[int]) -> None:
        self.tracks: list[TemplateTracker] = []  # tentative and confirmed
        self.lost_t = -math.inf  # when a track was last lost, which calls for a new search
        self._lost: list[TemplateTracker] = []
        self._rules = rules
        self._ids = ids

    def predict(self, frame: Frame, t: float, camera: CameraMotion, call_interval_s: float) -> None:
        """Move every track to this frame. End those that have left it, or have gone undetected too long."""
        # Faces are checked often, but a user's detector may be called very rarely.
        max_undetected_s = MAX_UNDETECTED_S + (0.0 if self._rules.turns_away else 2 * call_interval_s)
        if camera.moving:
            for track in (*self.tracks, *self._lost):
                track.warp(camera)
        if camera.cut:
            self._lost = []
        for track in self.tracks.copy():
            if camera.cut or t - track.followed_t >= self._rules.follow_s:
                track.follow(frame, t)
            x, y = track.position_at(t)
            in_frame = 0 <= x < frame.width and 0 <= y < frame.height
            # Switching on a light also counts as a cut, so a track whose template still matches is kept.
            if camera.cut and track.ncc < UNOCCLUDED_NCC:
                self.tracks.remove(track)
            elif not in_frame or t - track.detected_t > max_undetected_s:
                self._lose(track, t)

    def update(self, detections: Sequence[Detection], call: DetectorCall, t: float) -> None:
        """Apply the result of a call: correct the tracks that match, count misses, and start new tracks."""
        self._lost = [track for track in self._lost if call.t - track.searched_t < LOST_S]
        boxes = {track: track.box.at(*call.boxes[track][:2]) for track in self.tracks if track in call.boxes}
        matches = _match(detections, boxes)
        for track, detection in matches.items():
            self._hit(track, detection, call)
        for track, box in boxes.items():
            if track not in matches and _was_detectable(track, box, call):
                self._miss(track, call)
        unmatched = [
            detection
            for detection in detections
            if detection not in matches.values() and not call.roi.truncates(detection.box, call.frame)
        ]
        recovered = _match(
            unmatched, {track: track.box.at(*track.position_at(call.t)) for track in self._lost}
        )
        for detection in unmatched:
            # A detector may give one thing two boxes, or two labels.
            taken = [match.box for match in matches.values()]
            taken += [track.box for track in self.tracks if track not in call.boxes]
            if len(self.tracks) < MAX_TRACKS and all(detection.box.iou(b) <= DUPLICATE_IOU for b in taken):
                self._start(
                    detection, call, next((old for old in recovered if recovered[old] is detection), None)
                )

    def _start(self, detection: Detection, call: DetectorCall, lost: TemplateTracker | None) -> None:
        track = TemplateTracker(detection, call.frame, call.t, call.roi.scale)
        if lost:
            self._lost.remove(lost)
            track.resume(lost)
        elif detection.score >= self._rules.sure_score:
            track.id = next(self._ids)
        for frame, t in call.later_frames:
            track.follow(frame, t)
        self.tracks.append(track)

    def _hit(self, track: TemplateTracker, detection: Detection, call: DetectorCall) -> None:
        if call.roi.truncates(
            detection.box, call.frame
        ):  # the thing is there, but its box is not to be trusted
            track.count_hit(detection, call.t)
        else:
            track.correct(detection, call.boxes[track], call.frame, call.t)
            track.detected_scale = call.roi.scale
        if not track.id and track.score >= self._rules.fair_score:
            track.id = next(self._ids)
        elif not track.id and track.hits > 3:
            self.tracks.remove(track)

    def _miss(self, track: TemplateTracker, call: DetectorCall) -> None:
        track.misses += 1
        track.searched_t = call.t
        if not track.id:
            self.tracks.remove(track)
        elif self._rules.turns_away:
            if not self._keep_if_turned_away(track, call) and track.misses > 1:
                self._lose(track, call.t)
        elif track.misses > 1 or track.coasting or track.hits == 1:
            self._lose(track, call.t)

    def _keep_if_turned_away(self, track: TemplateTracker, call: DetectorCall) -> bool:
        """Whether a missed face is probably still there. This may reset its position and its template."""
        if track.hits == 1 or track.best_score < self._rules.sure_score:
            return False
        if track.live_t == -math.inf:  # it has never moved by itself, so something dragged its box here
            track.return_to_rest()
        if track.stands_out(call.frame):  # the back of a head; only MAX_UNDETECTED_S ends this track
            if track.coasting:
                track.take_template(call.frame, track.box)
                track.coasting = False
            return True
        # Someone who was only seen briefly is a passer-by, and has more likely gone.
        grace_s = min(TURNED_AWAY_S, 2 * (track.detected_t - track.first_t))
        return not track.coasting and call.t - max(track.detected_t, track.moved_t) < grace_s

    def _lose(self, track: TemplateTracker, t: float) -> None:
        self.tracks.remove(track)
        if track.id:
            self.lost_t = track.searched_t = t  # from which LOST_S counts
            track.return_to_rest()
            self._lost = [*self._lost[-MAX_TRACKS:], track]


def _was_detectable(track: TemplateTracker, box: Box, call: DetectorCall) -> bool:
    """Whether the call showed the track whole and large enough, so that finding nothing counts as a miss."""
    scale = call.roi.scale
    # Nearly as large as when it was last detected, or 24 pixels in the detector's input.
    large_enough = scale >= 0.7 * track.detected_scale or scale * min(box.width, box.height) >= 24
    return large_enough and not call.roi.truncates(box, call.frame)


def _match(
    detections: Sequence[Detection], boxes: dict[TemplateTracker, Box]
) -> dict[TemplateTracker, Detection]:
    """Greedy one-to-one matching, highest buffered IoU first."""
    pairs = [
        (iou, index, track)
        for track, box in boxes.items()
        for index, detection in enumerate(detections)
        if (iou := _buffered_iou(track, box, detection)) >= MIN_BUFFERED_IOU
    ]
    matches: dict[TemplateTracker, Detection] = {}
    taken: set[int] = set()
    for _, index, track in sorted(pairs, key=lambda pair: -pair[0]):
        if track not in matches and index not in taken:
            matches[track] = detections[index]
            taken.add(index)
    return matches


def _buffered_iou(track: TemplateTracker, box: Box, detection: Detection) -> float:
    """The IoU of both boxes enlarged, so that a thing which has outrun its box still matches."""
    buffer = 3.0 if track.coasting else 1.6
    if abs(box.x - detection.box.x) > buffer * max(box.width, detection.box.width):
        return 0.0
    iou = box.scaled(buffer).iou(detection.box.scaled(buffer))
    if detection.label != track.label:  # a detector may waver between labels, but then on the same box
        return iou / 2 if iou > 0.6 else 0.0
    return iou
