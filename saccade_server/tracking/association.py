"""Data association for one detector: which detection belongs to which track, and when tracks start and end.

A track is tentative until its score confirms it and gives it an id. A confirmed track that the detector
misses is lost: it is no longer reported, but can get its id back. As in BoT-SORT, one assignment weighs
motion, less the camera's own, and appearance. As in ByteTrack, a weak detection keeps a track but does not
confirm one alone. As in OC-SORT, a track that the pictures have lost is sought from its last detections.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.targets.detectors.base import Detection, Roi
from saccade_server.tracking.appearance import appearance_of, light_of
from saccade_server.tracking.costs import FORBIDDEN, best_pairs, cost_in_view, costs_when_lost
from saccade_server.tracking.parents import parents_of
from saccade_server.tracking.rules import TrackRules
from saccade_server.tracking.tracklet import Observation, Tracklet
from saccade_server.vision import CameraMotion

MAX_TRACKS = 100  # in view, and as many again that are lost
DUPLICATE_IOU = 0.7
OCCLUDED_IOU = 0.2
HIDDEN_S = 3.0  # for which a lost track can be found by its position, even if its appearance is not kept
MAX_UNDETECTED_S = 30.0
MAX_TENTATIVE_S = 1.0
YOUNG_S = 2.0  # for which a new track may yet turn out to be a lost one
EMERGING_FACE_S = 0.45  # for which what is partly hidden gets no new id, as it may be a lost track
EMERGING_OBJECT_S = 1.0
MAX_LOST_PAIRS = 600  # of a lost track and a detection, that are compared at once; the best scores go first
CLEAR_COST = -4.0  # of a match that no lost track could beat


@dataclass
class DetectorCall:
    """A call of the detector, with what is needed to apply its result if that comes some frames late."""

    roi: Roi
    frame: Frame
    t: float
    boxes: dict[Tracklet, Box]  # where each track was in that frame
    later_frames: list[tuple[Frame, float]] = field(default_factory=list)  # for a new track to catch up
    shift: tuple[float, float] = (0.0, 0.0)  # of the picture since, by the camera's motion


class Associator:
    def __init__(
        self,
        rules: TrackRules,
        new_track: Callable[[Observation, TrackRules, float], Tracklet],
        ids: Iterator[int],
    ) -> None:
        self.tracks: list[Tracklet] = []  # tentative and confirmed
        self.lost: list[Tracklet] = []
        self.lost_t = -math.inf  # when a track was last lost, which calls for a new search
        self._rules = rules
        self._new_track = new_track
        self._ids = ids
        self._usual = rules.usual_distance  # what a new track expects, learnt from those before it

    def predict(self, frame: Frame, t: float, camera: CameraMotion, call_interval_s: float) -> None:
        """Move every track to this frame. End those that have left it, or have gone undetected too long."""
        # Faces are checked often, but a user's detector may be called very rarely.
        wait_s = 0.0 if self._rules.is_face else 2 * call_interval_s
        if camera.moving:
            for track in (*self.tracks, *self.lost):
                if track.is_placed:
                    track.warp(camera)
                    track.is_placed = track.state != "lost" or _is_near(track.motion.box, frame)
        for track in self.tracks.copy():
            if camera.cut or t - track.followed_t >= self._rules.follow_s:
                track.follow(frame, t)
            overdue = t - track.detected_t > wait_s + (MAX_UNDETECTED_S if track.id else MAX_TENTATIVE_S)
            gone = track.has_left(frame, t) or (camera.cut and not track.survives_cut())
            if overdue or gone or self._is_covered(track):
                self._lose(track, t)
        if camera.cut:
            for track in self.lost:
                track.is_placed = False

    def forget(self, t: float, remember_s: float) -> None:
        """Drop the appearance of those who have been lost for `remember_s`."""
        for track in self.lost:
            if t - track.searched_t >= remember_s:
                track.gallery = None
        self.lost = [track for track in self.lost if track.gallery or t - track.searched_t < HIDDEN_S]

    def call(self, roi: Roi, frame: Frame, t: float) -> DetectorCall:
        for track in self.tracks:
            track.follow(frame, t)
        return DetectorCall(roi, frame, t, {track: track.box for track in self.tracks})

    def update(
        self, detections: Sequence[Detection], call: DetectorCall, people: Sequence[Tracklet] = ()
    ) -> None:
        """Apply the result of a call: correct the tracks that match, count misses, and start new tracks."""
        observations = self._observe(detections[:MAX_TRACKS], call, people)
        boxes = {track: track.box.at(*call.boxes[track][:2]) for track in self.tracks if track in call.boxes}
        lost = self.lost.copy()
        matches = self._assign(observations, boxes)
        for track, seen in matches.items():
            if track in boxes:
                self._hit(track, seen, call)
            else:
                self._resume(self._start(seen, call), track, seen)
        for track, box in boxes.items():
            was_detectable = _is_large_enough(track, call) and not call.roi.truncates(box, call.frame)
            if was_detectable and track not in matches:
                is_occluded = any(seen.detection.box.iou(box) > OCCLUDED_IOU for seen in observations)
                self._miss(track, call, is_occluded)
        self._start_the_rest(observations, matches, call)
        young = [
            each for each in boxes if each in matches and (not each.id or call.t - each.first_t < YOUNG_S)
        ]
        for count, track in enumerate(young):
            if count * len(lost) < MAX_LOST_PAIRS:
                self._rejoin(track, matches[track], lost)
            if track.state == "tentative":
                self._confirm(track, matches[track])

    def _start_the_rest(
        self, observations: Sequence[Observation], matches: dict[Tracklet, Observation], call: DetectorCall
    ) -> None:
        # A detector may give one thing two boxes, or two labels.
        taken = [seen.detection.box for seen in matches.values()]
        taken += [track.box for track in self.tracks if track not in call.boxes]
        for seen in observations:
            box = seen.detection.box
            has_room = len(self.tracks) < MAX_TRACKS
            if seen.is_whole and has_room and all(box.iou(other) <= DUPLICATE_IOU for other in taken):
                taken.append(box)
                self._confirm(self._start(seen, call), seen)

    def _is_covered(self, track: Tracklet) -> bool:
        """Whether another face has come in front of this one, and would carry its template off."""
        if not self._rules.is_face or (continuity := track.continuity) > 0.5:
            return False
        nearer = (other for other in self.tracks if other.id and other.continuity > continuity)
        return any(other.box.iou(track.box) > OCCLUDED_IOU for other in nearer)

    def _observe(
        self, detections: Sequence[Detection], call: DetectorCall, people: Sequence[Tracklet]
    ) -> list[Observation]:
        if not detections:
            return []
        frame = call.frame
        light = light_of(frame)
        boxes = [detection.box for detection in detections]
        return [
            Observation(
                detection,
                appearance_of(frame, box, self._rules.parts, light),
                box.at(box.x + call.shift[0], box.y + call.shift[1]),
                frame,
                call.t,
                call.roi.scale,
                is_whole=not call.roi.truncates(box, frame),
                is_clear=all(other is box or box.iou(other) < OCCLUDED_IOU for other in boxes),
                parent=parent,
            )
            for detection, box, parent in zip(detections, boxes, parents_of(boxes, people), strict=True)
        ]

    def _assign(
        self, observations: Sequence[Observation], boxes: dict[Tracklet, Box]
    ) -> dict[Tracklet, Observation]:
        """The pairs with the least total cost, among the tracks in view and the lost ones."""
        tracks = [*boxes, *self.lost]
        if not (tracks and observations):
            return {}
        costs = np.full((len(tracks), len(observations)), FORBIDDEN)
        for row, (track, box) in enumerate(boxes.items()):
            costs[row] = cost_in_view(track, box, observations)
        # There may be many lost tracks, so leave them out where a track in view is a clear match.
        clear = [column for row, column in best_pairs(costs).items() if costs[row, column] < CLEAR_COST]
        unsure = [column for column in range(len(observations)) if column not in clear]
        unsure = unsure[: MAX_LOST_PAIRS // max(len(self.lost), 1)]
        if self.lost and unsure:
            chosen = [observations[column] for column in unsure]
            costs[len(boxes) :, unsure] = costs_when_lost(self.lost, self.tracks, chosen)
        return {tracks[row]: observations[column] for row, column in best_pairs(costs).items()}

    def _start(self, seen: Observation, call: DetectorCall) -> Tracklet:
        track = self._new_track(seen, self._rules, self._usual)
        for frame, t in call.later_frames:
            track.follow(frame, t)
        self.tracks.append(track)
        return track

    def _hit(self, track: Tracklet, seen: Observation, call: DetectorCall) -> None:
        if not (track.coasting or track.misses or _is_large_enough(track, call)):
            return  # it will get a closer look
        if seen.is_whole:
            track.correct(seen, call.boxes[track])
            if track.gallery and track.hits < 4:
                self._usual += 0.2 * (track.gallery.usual - self._usual)
        track.count_hit(seen.detection, call.t)

    def _confirm(self, track: Tracklet, seen: Observation) -> None:
        """Give a tentative track an id if it has earned one, or drop it if it never will."""
        rules = self._rules
        if track.score < (rules.sure_score if track.hits == 1 else rules.fair_score):
            if track.hits > 3:
                self.tracks.remove(track)
            return
        if not self._may_be_emerging(track, seen):
            track.id = next(self._ids)
            track.state = "confirmed"

    def _may_be_emerging(self, track: Tracklet, seen: Observation) -> bool:
        """Whether it may be a lost track that is only partly back in view."""
        box = seen.detection.box
        age_s = seen.t - track.first_t
        if self._rules.is_face:
            gaps = (box.gap(other.box) for other in self.tracks if other.id)
            is_hidden = seen.is_near_edge(1.2) or min(gaps, default=math.inf) < 0.1 * box.width
            return is_hidden and bool(self.lost) and age_s < EMERGING_FACE_S
        expected = (
            Box(*each.motion.position_at(seen.t), *each.full_size)
            for each in self.lost
            if each.label == track.label
        )
        return age_s < EMERGING_OBJECT_S and any(_is_part(box, whole) for whole in expected)

    def _rejoin(self, track: Tracklet, seen: Observation, lost: Sequence[Tracklet]) -> None:
        """A first sight is often poor, so compare a young track with the lost ones again."""
        earlier = [each for each in lost if each in self.lost and each.detected_t < track.first_t]
        if earlier and seen.is_clear:
            others = [each for each in self.tracks if each is not track]
            costs = costs_when_lost(earlier, others, [seen])
            if costs.min() < 0:
                self._resume(track, earlier[costs.argmin()], seen)

    def _resume(self, track: Tracklet, lost: Tracklet, seen: Observation) -> None:
        self.lost.remove(lost)
        track.resume(lost, seen)

    def _miss(self, track: Tracklet, call: DetectorCall, is_occluded: bool) -> None:
        track.misses += 1
        track.searched_t = call.t
        is_replaced = is_occluded and self._rules.is_face
        if track.state == "tentative" or is_replaced or not track.survives_miss(call.frame, call.t):
            self._lose(track, call.t)

    def _lose(self, track: Tracklet, t: float) -> None:
        self.tracks.remove(track)
        if track.state == "confirmed":
            track.lose(t)
            self.lost_t = t
            self.lost = [*self.lost[1 - MAX_TRACKS :], track]


def _is_large_enough(track: Tracklet, call: DetectorCall) -> bool:
    """Nearly as large as when it was last detected, or large enough for any detector of its kind."""
    scale = call.roi.scale
    return scale >= 0.7 * track.detected_scale or scale * max(track.box[2:]) >= track.rules.detectable_px


def _is_part(box: Box, whole: Box) -> bool:
    """Whether the box is near the other, and like it but for one side that is cut short."""
    shorter, longer = sorted((box.width / whole.width, box.height / whole.height))
    return shorter < 0.8 and 0.8 < longer < 1.25 and box.gap(whole) < 2 * max(whole[2:])


def _is_near(box: Box, frame: Frame) -> bool:
    """Farther outside the picture, the camera's motion cannot be extrapolated."""
    return Box.from_xywh(0, 0, frame.width, frame.height).scaled(1.5).contains(box.x, box.y)
