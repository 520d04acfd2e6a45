"""The tracker for a target that was taught from one frame. On each frame it:

1. predicts the target's pose from its past motion and the camera's, and refines that by optical flow;
2. searches nearby with the appearance model, unless the flow is reliable enough to skip the frame;
3. accepts the best match, and learns from it, if it passes a threshold that rises with distance.

The state is then "locked". While it is "lost", or "searching" for a loaded target that has yet to be seen, a
`Redetection` searches the whole frame. Distances are in cells of the model's feature grid, about a tenth of
the target's side each, so `pose.cell`, their size in pixels, is also the target's scale.
"""

import math

from saccade_server.errors import InputError
from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.numeric import clamp, ema_gain
from saccade_server.targets import store
from saccade_server.targets.lock.appearance import NEAR, RIM, WIDE, TargetModel, initial_cell_px
from saccade_server.targets.lock.budget import CONFIRMING, EAGER_S, JUST_LOST, LONG_LOST
from saccade_server.targets.lock.common import Cues, LockTrace, RateLimiter, Sighting, max_iou
from saccade_server.targets.lock.correlation import ENERGY_FLOOR
from saccade_server.targets.lock.flow import FlowEstimate
from saccade_server.targets.lock.gallery import TargetGallery
from saccade_server.targets.lock.identities import Identities
from saccade_server.targets.lock.match import (
    DISTRACTOR_MARGIN,
    Candidate,
    ConfidenceModel,
    Evidence,
    Measurement,
)
from saccade_server.targets.lock.pose import MIN_CELL_PX, Pose, ramp
from saccade_server.targets.lock.redetection import Redetection
from saccade_server.targets.lock.surroundings import Surroundings
from saccade_server.targets.lock.trajectory import ShapeFilter, Trajectory
from saccade_server.targets.lock.window import Window
from saccade_server.targets.store import Stored
from saccade_server.vision.egomotion.camera import STEADY

KIND = "lock"  # of a saved file
VERSION = 2

# Thresholds on the match score, which is about 1 when the target looks as it usually does, and may pass 1.
_MATCH_TO_HOLD = 0.45  # to accept the target at the predicted position
_MATCH_TO_RESUME = 0.63  # the same, after a frame in which it was missed
_MATCH_TO_JUMP = 0.82  # to accept it far from the prediction
_LEAP_PENALTY = 0.4  # added to that for a jump that its past motion makes unlikely
_MATCH_TO_LEARN = 0.42, 0.76  # the learning rate rises from none to full over this range
_MATCH_TO_WIDEN = 0.65  # below this, a wider window is searched too
_MATCH_TO_SKIP = 0.8  # to follow the next frame or two by optical flow alone
_MIN_RECENT_MATCH = 0.55  # below this average, one miss loses the target

_MIN_SPREAD = 1.5  # cells within which the target is expected,
_SPREAD_PER_ERROR = 2.2  # plus this many times the RMS error of recent predictions
_FLOW_SPREAD = 2.0  # cells within which it is expected when the flow is fully trusted
_FLOW_COHERENCE = 0.15, 0.45  # trust in the flow rises from none to full over this range
_UNSEEN_FLOW_TRUST = 0.7  # while the target is unseen, the flow may be following an occluder
_COHERENCE_TO_SKIP = 0.4
_MAX_SKIP_S = 0.15
_FLOW_BONUS = 0.3  # the share of a match's shortfall that is forgiven if the flow agrees,
_TUMBLE_BONUS = 0.35  # or if the target spins, and so changes its appearance fast
_NEW_LEARNING_BOOST = 4.0  # one view says little, so the first few are learnt faster
_NEWNESS_S = 0.4
_TUMBLE_NEWNESS = 0.5  # a spinning target gets this share of the boost
_MAX_LEARNING_STEP_S = 0.2  # one frame after a pause must not wipe out the model
_OVERLAP_SLOWDOWN = 0.7  # of learning, while another lock's target overlaps this one
_MERGED_IOU = 0.5  # two locks that overlap more are on one thing, and the less confident yields
_LATE_LOOK_S = 0.3  # between searches of the last position, after EAGER_S


class TaughtTracker:
    def __init__(self, model: TargetModel, pose: Pose) -> None:
        self._model = model
        self._pose = self._last_seen = pose
        self._surroundings = Surroundings(model, pose)  # the background model, the flow and the keyframes
        self._gallery = TargetGallery(model)
        self._identities = Identities()
        self._trajectory = Trajectory()
        self._shape = ShapeFilter()
        self._confidence = ConfidenceModel()
        self._drift_checks = RateLimiter(per_s=3.0)  # of whether the lock has slid onto the background
        self._distractor_surveys = RateLimiter(per_s=1.5)
        self._cut_since_seen = False
        self._since_look_s = math.inf  # at the predicted position
        self._redetection: Redetection | None = None
        self._measurement: Measurement | None = None
        self._evidence = Evidence(0, 0, 0, 0)
        self._path: list[Pose] = []  # for the trace
        self._just_taught = False
        self._newness = 0.0  # decays from 1 as a new target is learnt
        self._since_match_s = 0.0  # the time that the next accepted match stands for in learning

    @classmethod
    def teach(cls, frame: Frame, box: Box) -> "TaughtTracker":
        x, y, width, height = box
        pose = Pose(x, y, initial_cell_px(box))
        self = cls(TargetModel(width / pose.cell, height / pose.cell), pose)
        if (window := self._model.teach(frame, self._surroundings.background, pose)) is None:
            raise InputError(
                f"the picture is blank around ({x:.0f}, {y:.0f}); lock on something with an outline"
            )
        self._surroundings.begin(frame, window, pose)
        self._trajectory.resize(frame)
        self._trajectory.seen(x, y, 0.0)
        self._just_taught = True
        self._newness = 1.0
        return self

    @classmethod
    def restore(cls, stored: Stored) -> "TaughtTracker":
        return cls(TargetModel.restore(stored), Pose(0, 0, stored.number("cell", (MIN_CELL_PX, 1e5))))

    @property
    def in_sight(self) -> bool:
        """Whether the last frame showed the target. The state stays "locked" through a few that do not."""
        return self._trajectory.unseen_s == 0

    @property
    def search_weight(self) -> float:
        if self._trajectory.state == "locked":
            return 0.0
        if self._redetection and self._redetection.confirming:
            return CONFIRMING
        return JUST_LOST if self._trajectory.unseen_s < EAGER_S else LONG_LOST

    def packed(self, name: str) -> bytes:
        arrays = {"name": name, "cell": float(self._pose.cell), **self._model.arrays()}
        return store.pack(KIND, arrays, VERSION)

    def step(self, frame: Frame, dt: float, cues: Cues) -> Sighting:
        trajectory = self._trajectory
        self._path = []
        resized = (frame.width, frame.height) != (trajectory.width, trajectory.height)
        if self._just_taught and not resized:
            self._measurement = self._surroundings.measure(frame, self._pose)
            self._evidence = self._measurement.evidence
            self._gallery.add(frame, self._measurement, dt)
        else:
            self._cut_since_seen = resized or cues.camera.cut or (self._cut_since_seen and not self.in_sight)
            if resized or cues.camera.cut:
                self._pose = self._pose._replace(cell=self._pose.cell * trajectory.resize(frame))
                self._surroundings = Surroundings(self._model, self._pose)
                self._redetection = None
            self._advance(frame, dt, cues)
        self._just_taught = False
        if self.in_sight:
            self._last_seen = self._pose
        if trajectory.state != "searching" and self._measurement:
            self._confidence.update(self._measurement.match, self._evidence, trajectory.unseen_s, dt)
        return Sighting(trajectory.state, *self._model.box(self._pose), self._confidence.chance)

    def trace(self) -> LockTrace:
        votes = self._measurement.votes_in_frame(self._pose, self.in_sight) if self._measurement else []
        return LockTrace([(pose.x, pose.y) for pose in self._path], votes)

    def _advance(self, frame: Frame, dt: float, cues: Cues) -> None:
        trajectory = self._trajectory
        previous = self._pose
        trajectory.apply_camera_motion(cues.camera)
        camera = STEADY if trajectory.state == "searching" else cues.camera
        self._set_pose(self._shape.predict(previous, camera, dt).at(*trajectory.predict(dt)))
        spread = _MIN_SPREAD + _SPREAD_PER_ERROR * trajectory.rms_error_px(dt) / self._pose.cell
        self._since_look_s += dt
        look = cues.share and (trajectory.unseen_s < EAGER_S or self._since_look_s >= _LATE_LOOK_S)
        if look:
            self._since_look_s = 0.0
        patch = self._model.sample(frame, self._pose, NEAR) if look else None
        flow = self._surroundings.advance(patch, cues.camera, previous, dt)
        trust = self._flow_trust(flow)
        if flow and trust:
            self._set_pose(self._shape.apply_flow(previous, self._pose, flow, trust, dt))
        self._since_match_s = min(dt + self._since_match_s if self.in_sight else dt, _MAX_LEARNING_STEP_S)
        window = None
        if flow and self._flow_suffices(flow):
            trajectory.seen(self._pose.x, self._pose.y, dt)
            self._path = [previous, self._pose]
        else:
            window = self._surroundings.extract(patch) if patch else None
            if window and trajectory.state == "locked":
                self._follow(frame, window, flow, spread - trust * max(spread - _FLOW_SPREAD, 0), dt, cues)
            else:
                self._redetect(frame, window, spread, dt, cues)
        self._surroundings.remember(window, self._pose)

    def _flow_suffices(self, flow: FlowEstimate) -> bool:
        last = self._measurement
        sure = self.in_sight and last is not None and last.match > _MATCH_TO_SKIP + self._newness / 2
        return sure and flow.coherence > _COHERENCE_TO_SKIP and self._since_match_s < _MAX_SKIP_S

    def _flow_trust(self, flow: FlowEstimate | None) -> float:
        if flow is None or self._trajectory.state != "locked":
            return 0.0
        trust = ramp(flow.coherence, *_FLOW_COHERENCE)
        if self.in_sight:
            return trust
        mobility = self._surroundings.background.target_motion  # from 0 for a target that has stood still
        return trust * _UNSEEN_FLOW_TRUST * mobility * ramp(flow.relative_speed, 0.3, 0.8)

    def _follow(
        self, frame: Frame, window: Window, flow: FlowEstimate | None, spread: float, dt: float, cues: Cues
    ) -> None:
        """Search near the predicted pose, then accept the best match, count a miss, or give the target up."""
        trajectory = self._trajectory
        surroundings = self._surroundings
        predicted = self._pose
        candidate = self._best_candidate(frame, window, spread, cues)
        found = self._measurement = surroundings.measure(frame, predicted.at(*candidate.pose[:2]))
        surroundings.background.update_target_motion(found.window.background, RIM, self._since_match_s)
        self._path = [predicted, candidate.pose, found.pose]
        self._evidence = found.evidence._replace(distractor_peak=candidate.evidence.distractor_peak)
        match = found.match if self.in_sight else self._model.baseline.strict_match(found)
        match += max(self._flow_bonus(found, flow), _TUMBLE_BONUS * self._shape.tumbling) * max(1 - match, 0)
        box = self._model.box(found.pose)
        stronger_locks = [other.box for other in cues.others if other.confidence > self._confidence.chance]
        if match < self._threshold(found.pose, spread, cues) or max_iou(box, stronger_locks) > _MERGED_IOU:
            trajectory.missed(dt)
            new_scene = cues.camera.cut and window.energy.max() > ENERGY_FLOOR  # not just a blank frame
            if new_scene or self._confidence.recent_match < _MIN_RECENT_MATCH:
                trajectory.lose()
        elif self._drift_checks.due(dt) and not (flow and flow.moving) and surroundings.is_background(found):
            trajectory.lose()
        else:
            trajectory.seen(found.pose.x, found.pose.y, dt)
            self._pose = predicted.at(trajectory.x, trajectory.y)
            overlap = max_iou(box, (other.box for other in cues.others))
            weight = ramp(match, *_MATCH_TO_LEARN) * (1 - _OVERLAP_SLOWDOWN * ramp(overlap, 0.1, 0.4))
            if weight:
                self._learn(frame, candidate, found, weight, cues)
            self._since_match_s = 0.0

    def _best_candidate(self, frame: Frame, window: Window, spread: float, cues: Cues) -> Candidate:
        """If the window matches poorly, try a wider one, centred back towards the last sighting."""
        near = self._model.search(window, self._pose, spread)
        if near.match >= _MATCH_TO_WIDEN:
            return near
        x = (self._trajectory.x + self._last_seen.x) / 2
        y = (self._trajectory.y + self._last_seen.y) / 2
        window = self._surroundings.window_at(frame, self._pose.at(x, y), WIDE)
        wide = self._model.search(window, self._pose, WIDE, [other.box for other in cues.others])
        better = wide.match > max(near.match + 0.1, self._threshold(wide.pose, spread, cues))
        return wide if better and not self._surroundings.is_background(wide) else near

    def _threshold(self, pose: Pose, spread: float, cues: Cues) -> float:
        """The match needed at `pose`, which rises with its distance from the prediction."""
        if cues.camera.cut:
            return _MATCH_TO_JUMP
        distance = self._pose.cells_to(pose) / spread
        if distance > 1 and any(other.box.contains(pose.x, pose.y) for other in cues.others):
            return math.inf  # a jump onto another lock's target, of which a box may cover only a part
        distractor = min(self._model.baseline.distractor_match, _MATCH_TO_JUMP)
        near = _MATCH_TO_HOLD if self.in_sight else max(_MATCH_TO_RESUME, distractor)
        far = max(_MATCH_TO_JUMP, distractor + DISTRACTOR_MARGIN)
        # A leap is far from the prediction and from the last sighting too: a target that the camera follows
        # keeps its place in the picture, however the scene seems to move.
        leap = ramp(min(distance, self._last_seen.cells_to(pose) / spread), 3, 7)
        threshold = far + (near - far) * math.exp(-(distance**2) / 8)
        threshold += _LEAP_PENALTY * cues.camera.trusted * leap
        passing = self.in_sight and distance < 1
        return max(threshold, self._identities.match_needed(self._model.box(pose), cues, passing))

    def _flow_bonus(self, found: Measurement, flow: FlowEstimate | None) -> float:
        """A thing that moves as a whole against the background is still the target, whatever its looks."""
        if flow is None:
            return 0.0
        distance = found.pose.cells_to(found.pose.at(flow.x, flow.y))
        agreement = self._flow_trust(flow) * math.exp(-(distance**2) / 8)
        return _FLOW_BONUS * agreement * ramp(flow.relative_speed, 0, 0.3) * found.evidence.novelty

    def _learn(self, frame: Frame, best: Candidate, found: Measurement, weight: float, cues: Cues) -> None:
        """Update the appearance model and the box's shape, at `weight` times the full rate."""
        model = self._model
        dt = self._since_match_s
        warp = model.voters.warp(found.vote)  # the scale and rotation that the target's parts vote for
        size_error = model.size.error(found, model.box(self._pose), cues.subjects)
        boost = 1 + _NEW_LEARNING_BOOST * max(self._newness, _TUMBLE_NEWNESS * self._shape.tumbling)
        model.learn(best, found, warp, weight * dt * boost)
        self._newness *= 1 - ema_gain(dt, _NEWNESS_S)
        self._set_pose(self._shape.correct(self._pose, warp.times(weight), size_error.times(weight), dt))
        if weight == 1:
            self._surroundings.offer_keyframe(frame, self._pose)
            self._gallery.add(frame, found, dt)
            self._survey_tracks(frame, dt, cues)
            if self._distractor_surveys.due(dt):
                model.survey_distractors(self._surroundings.window_at(frame, self._pose, WIDE), cues.others)

    def _survey_tracks(self, frame: Frame, dt: float, cues: Cues) -> None:
        """Note which tracks are other things, and how well one of them matches the target's model."""
        model = self._model
        box = model.box(self._pose)
        self._identities.observe(box, cues, dt)
        if (key := self._identities.due(box, cues, dt)) is not None:
            pose = self._pose.at(*cues.tracks[key].box[:2])
            best = model.search(self._surroundings.window_at(frame, pose, NEAR), pose, NEAR / 2, [box])
            on_target = model.box(best.pose).iou(box) > _MERGED_IOU
            self._identities.note(key, 0.0 if on_target else model.baseline.strict_match(best))

    def _redetect(self, frame: Frame, window: Window | None, spread: float, dt: float, cues: Cues) -> None:
        trajectory = self._trajectory
        seen_before = trajectory.state == "lost"
        last = self._pose.at(self._last_seen.x, self._last_seen.y) if seen_before else self._pose
        search = self._redetection or Redetection(
            self._surroundings, self._gallery, self._identities, frame, last, seen_before
        )
        if self._cut_since_seen:
            search.note_cut()
        self._model.baseline.forget_last_view()
        radius = min(spread, 3 * NEAR) if trajectory.unseen_s < EAGER_S else 1e-3  # later, only the spot
        found = search.step(frame, dt, cues, self._pose, radius, window)
        self._measurement = search.best or self._measurement
        self._path = search.path
        self._redetection = None if found else search
        if found:
            trajectory.seen(found.pose.x, found.pose.y, dt)
            self._evidence = found.evidence
            self._set_pose(found.pose.at(trajectory.x, trajectory.y))
        else:
            trajectory.missed(dt)

    def _set_pose(self, pose: Pose) -> None:
        """Keep the pose within the frame, and to a plausible size and aspect ratio."""
        x, y = self._trajectory.clamp_to_frame(pose.x, pose.y)
        cell = max(min(pose.cell, max(self._trajectory.width, self._trajectory.height) / 6), MIN_CELL_PX)
        self._pose = Pose(x, y, cell, math.remainder(pose.angle, math.tau), clamp(pose.stretch, 0.5, 2.0))
