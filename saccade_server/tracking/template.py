"""Follows one face or object between detections, by template matching with a constant-velocity prediction."""

import math

import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.geometry import Box, Point
from saccade_server.numeric import clamp, decay, ema_gain
from saccade_server.targets.detectors.faces import FACE
from saccade_server.tracking import appearance, mouth_motion
from saccade_server.tracking.appearance import BACK_OF_HEAD_PARTS, appearance_of, light_of
from saccade_server.tracking.liveness import Liveness
from saccade_server.tracking.mouth_motion import MouthMotion
from saccade_server.tracking.ncc import CELLS, REACH, SIDE, WEIGHTS, match, patch_of, template_in
from saccade_server.tracking.rules import TrackRules
from saccade_server.tracking.scene import Track
from saccade_server.tracking.tracklet import Observation, Tracklet
from saccade_server.vision import CameraMotion

MIN_NCC = 0.6  # below this the template is lost, and the box coasts on its velocity
UNOCCLUDED_NCC = 0.85
RETRY_MARGIN = 0.05  # of NCC, by which a match must be better to be taken far from the prediction
RETRY_SHIFT = 0.12  # in sizes of the box; a start that is nearer the prediction has been searched already
SHIFT_PENALTY = 0.25  # favours matches near the predicted position
COAST_S = 1.0  # the time constant with which a coasting box slows
EDGE_WIDTHS = 0.2  # an object that heads out of the frame has left once its centre is this near the edge
FIRST_GAIN = 0.6  # the weight of the first shift in the velocity
POSITION_GAIN = 0.85  # the weights of a detection against the tracked box
SIZE_GAIN = 0.65
MOVING_WIDTHS_PER_S = 0.35
MOVING_S = 0.3  # for which a track still counts as moving after it slows
LIVE_FACE_S = 60.0  # for which a face counts as live after it moved or spoke
LIVE_OBJECT_S = 2.0
TURNED_AWAY_S = 10.0  # after its last detection or move, for which a missed face is kept by its template
MAX_BACK_DISTANCE = 1.3  # in the appearance of the hair and the shoulders, between front and back
CONFIDENCE_HALF_LIFE_S = 4.0  # while the detector misses the track

_RADII = np.hypot(*(np.mgrid[:SIDE, :SIDE] - (SIDE - 1) / 2)).ravel() / (CELLS / 2)
_CENTRE = _RADII < 0.7
_SURROUND = _RADII > 1.35


class TemplateTracklet(Tracklet):
    """A face or an object. `follow` takes a frame, and `correct` a detection."""

    def __init__(self, seen: Observation, rules: TrackRules, usual_distance: float) -> None:
        super().__init__(seen, rules, usual_distance)
        detection = seen.detection
        self.ncc = self._lowest_ncc = 1.0  # of the last match, and of all since the last detection
        self._facing = detection.facing
        self._mouth = detection.mouth
        self._vx = self._vy = 0.0  # of the template through the scene, in pixels a second
        self._frozen = True
        self._has_velocity = False
        self._mouth_motion = MouthMotion()
        self._liveness = Liveness(detection.box, seen.frame, seen.t) if detection.label == FACE else None
        self._rest_point: Point | None = None  # where it was last detected, if it was still then
        self._take_template(seen.frame)

    @property
    def continuity(self) -> float:
        if self.misses:
            return 0.0
        return clamp((self._lowest_ncc - MIN_NCC) / (UNOCCLUDED_NCC - MIN_NCC), 0.0, 1.0)

    @property
    def live_t(self) -> float:
        """When a face last showed liveness, or an object last moved."""
        return self._liveness.live_t if self._liveness else self.moved_t

    def snapshot(self, t: float, frame: Frame) -> Track:
        x, y = self.position_at(t)
        is_face = self.label == FACE
        missed_s = t - self.detected_t if self.misses else 0.0
        return Track(
            self.id,
            "face" if is_face else "object",
            self.box.at(clamp(x, 0.0, frame.width - 1.0), clamp(y, 0.0, frame.height - 1.0)),
            self.first_t,
            t,
            label=self.label,
            confidence=self.score * 0.5 ** (missed_s / CONFIDENCE_HALF_LIFE_S),
            moving=self._is_moving(t),
            live=t - self.live_t < (LIVE_FACE_S if is_face else LIVE_OBJECT_S),
            speaking=self._mouth_motion.level,
            facing=self._facing,
            frozen=self._frozen,
            live_t=self.live_t,
            visibility=0.1 if self.coasting or self.misses else min(self.ncc / UNOCCLUDED_NCC, 1.0) ** 4,
        )

    def lose(self, t: float) -> None:
        """Drop every picture of it. Only the gallery's colours are kept."""
        super().lose(t)
        self._patch = self._template = np.empty(0, np.float32)
        self._mouth_motion = MouthMotion()
        if self._liveness:
            self._liveness.drop_reference()

    def resume(self, lost: Tracklet, seen: Observation) -> None:
        super().resume(lost, seen)
        self._frozen = False
        self._vx = self.motion.vx
        self._vy = self.motion.vy
        if self._liveness and isinstance(lost, TemplateTracklet):
            self._liveness.live_t = max(self._liveness.live_t, lost.live_t)

    def _take_template(self, frame: Frame, box: Box | None = None) -> None:
        self._patch = patch_of(frame, box or self.box)
        self._template = template_in(self._patch).copy()
        if self._mouth and box is None:
            self._mouth_motion.rebase(self._patch)
        else:
            self._mouth_motion.fade(0.0)

    def warp(self, camera: CameraMotion) -> None:
        super().warp(camera)
        self._rest_point = self._rest_point and camera.warp_point(*self._rest_point)
        if self._liveness:
            self._liveness.warp(camera)

    def position_at(self, t: float) -> Point:
        ahead_s = min(t - self.followed_t, COAST_S)
        return self.box.x + self._vx * ahead_s, self.box.y + self._vy * ahead_s

    def is_at_rest(self, t: float) -> bool:
        is_settled = self.state == "confirmed" and (self._has_velocity or self._frozen)
        return is_settled and self._is_unoccluded() and not self._is_moving(t)

    def follow(self, frame: Frame, t: float) -> None:
        """Match the template near the predicted position, and move the box there."""
        dt = t - self.followed_t
        if dt <= 0:
            return
        predicted = self.box.at(*self.position_at(t))
        self.followed_t = t
        patch = patch_of(frame, predicted)
        if self._frozen and np.array_equal(patch, self._patch):
            return
        self._frozen = False
        if self._liveness:
            self._liveness.update(frame, t, self._mouth_motion.level if self._is_unoccluded() else 0.0)
        found, self.ncc = self._best_match(frame, predicted, patch, t)
        self._lowest_ncc = min(self._lowest_ncc, self.ncc)
        if self.ncc < MIN_NCC:
            self.box = predicted
            self._vx *= decay(dt, COAST_S)
            self._vy *= decay(dt, COAST_S)
            self.coasting = True
            self._mouth_motion.fade(dt)
            return
        dx, dy = found.x - predicted.x, found.y - predicted.y
        self.box = found
        gain = max(ema_gain(dt, self.rules.velocity_s), 0.0 if self._has_velocity else FIRST_GAIN)
        self._has_velocity = True
        self._vx += gain * dx / dt
        self._vy += gain * dy / dt
        self._note_speed(t)
        self._patch = patch_of(frame, self.box)
        self._template += ema_gain(dt, self.rules.template_s) * (template_in(self._patch) - self._template)
        if self._mouth and self._is_unoccluded():
            self._mouth_motion.update(frame, self._patch, self._mouth, dt)
        else:
            self._mouth_motion.fade(dt)

    def _best_match(self, frame: Frame, predicted: Box, patch: np.ndarray, t: float) -> tuple[Box, float]:
        """Try the prediction first. If that matches poorly, the thing may have stopped, or started."""
        best, best_ncc = self._match(predicted, patch)
        if best_ncc >= UNOCCLUDED_NCC:
            return best, best_ncc
        box = self.box
        starts = [box, box.at(*self.motion.position_at(t))]
        if not self._has_velocity:
            starts = [box.at(box.x + side * 1.6 * REACH / CELLS * box.width, box.y) for side in (-1, 1)]
        needed = best_ncc + RETRY_MARGIN
        for start in starts:
            if (
                max(abs(start.x - predicted.x) / box.width, abs(start.y - predicted.y) / box.height)
                > RETRY_SHIFT
            ):
                found, ncc = self._match(start, patch_of(frame, start))
                if ncc > max(needed, best_ncc):
                    best = found
                    best_ncc = ncc
        return best, best_ncc

    def _match(self, start: Box, patch: np.ndarray) -> tuple[Box, float]:
        dx, dy, ncc = match(patch, self._template, WEIGHTS, SHIFT_PENALTY)
        return start.at(start.x + dx * start.width / CELLS, start.y + dy * start.height / CELLS), ncc

    def correct(self, seen: Observation, then: Box) -> None:
        detection, frame, t = seen.detection, seen.frame, seen.t
        found, box = detection.box, self.box
        super().correct(seen, then)
        gain = 1.0 if self.coasting or self.misses else POSITION_GAIN
        dx, dy = gain * (found.x - then.x), gain * (found.y - then.y)
        # A face is detected too rarely to give a better velocity than its template does.
        if self.coasting or not self.rules.is_face:
            self._vx = self.motion.vx
            self._vy = self.motion.vy
            self._note_speed(t)
        width = box.width + SIZE_GAIN * (found.width - box.width)
        height = box.height + SIZE_GAIN * (found.height - box.height)
        self.box = Box(box.x + dx, box.y + dy, width, height)
        self._facing += 0.6 * (detection.facing - self._facing)
        self._mouth = detection.mouth
        if self._liveness:
            self._liveness.detected(found, frame, t)
        self.coasting = False
        self._lowest_ncc = 1.0
        self._rest_point = None if self._is_moving(t) and self.live_t > t - 1 else self.box[:2]
        self._take_template(frame, None if t == self.followed_t else self.box.at(then.x + dx, then.y + dy))

    def has_left(self, frame: Frame, t: float) -> bool:
        """The template of a body that walks out stays behind on the scenery, so ask the motion model too."""
        if abs(self.motion.vx) > MOVING_WIDTHS_PER_S * self.box.width and not self.rules.is_face:
            x = self.motion.position_at(t)[0]
            to_edge = frame.width - x if self.motion.vx > 0 else x
            if to_edge < EDGE_WIDTHS * self.box.width:
                return True
        return super().has_left(frame, t)

    def survives_cut(self) -> bool:
        """Switching on a light also counts as a cut, so a track whose template still matches is kept."""
        self._lowest_ncc = 0.0  # it may be someone else, so the next detection must look right
        return self.ncc >= UNOCCLUDED_NCC

    def survives_miss(self, frame: Frame, t: float) -> bool:
        if not self.rules.is_face:
            return super().survives_miss(frame, t) and self._lowest_ncc > UNOCCLUDED_NCC
        return self._keep_if_turned_away(frame, t) or self.misses < 2

    def _keep_if_turned_away(self, frame: Frame, t: float) -> bool:
        """Whether a missed face is probably still there. This may reset its position and its template."""
        if self.hits == 1 or self.best_score < self.rules.sure_score:
            return False
        if (
            self._rest_point and self.live_t == -math.inf
        ):  # it never moved by itself, so its box was dragged here
            self.box = self.box.at(*self._rest_point)
            self._vx = self._vy = 0.0
        if not self._is_dressed_the_same(frame):  # the template has stayed behind, or gone with someone else
            self.coasting = True
            return False
        if self._stands_out(frame):  # the back of a head
            if self.coasting:
                self._take_template(frame, self.box)
                self.coasting = False
            return True
        # Someone who was only seen briefly is a passer-by, and has more likely gone.
        grace_s = min(TURNED_AWAY_S, 2 * (self.detected_t - self.first_t))
        return not self.coasting and t - max(self.detected_t, self.moved_t) < grace_s

    def _is_dressed_the_same(self, frame: Frame) -> bool:
        from_behind = appearance_of(frame, self.box, BACK_OF_HEAD_PARTS, light_of(frame))
        return self.gallery is not None and self.gallery.distances([from_behind])[0] < MAX_BACK_DISTANCE

    def _stands_out(self, frame: Frame) -> bool:
        """Whether something like the back of a head fills the box: an even centre, unlike its surround."""
        patch = patch_of(frame, self.box)
        centre = patch[_CENTRE]
        return bool(np.median(np.abs(patch[_SURROUND] - centre.mean())) > 15 + 1.5 * centre.std())

    def _is_moving(self, t: float) -> bool:
        return t - self.moved_t < MOVING_S

    def _is_unoccluded(self) -> bool:
        return self.ncc > UNOCCLUDED_NCC and not self.misses

    def _note_speed(self, t: float) -> None:
        if math.hypot(self._vx, self._vy) > MOVING_WIDTHS_PER_S * self.box.width:
            self.moved_t = t


def warm_up() -> None:
    """Compile this folder's kernels, which a generated scene would not reach, as it has no face."""
    frame = Frame(np.zeros((SIDE, SIDE), np.uint8))
    box = Box(0.0, 0.0, CELLS, CELLS)
    patch = patch_of(frame, box)
    match(patch, template_in(patch).copy(), WEIGHTS, SHIFT_PENALTY)
    appearance.warm_up(frame, box)
    mouth_motion.warm_up(frame, patch)
