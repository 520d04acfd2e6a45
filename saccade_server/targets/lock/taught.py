"""Follows a target that was taught from one frame: when to believe the vote, to learn, and to search."""

import math
from pathlib import Path

from saccade_server.errors import InputError
from saccade_server.files.frame import Frame
from saccade_server.numeric import decay
from saccade_server.targets import store
from saccade_server.targets.lock.appearance import NEAR, RIM, WIDE, TargetModel, first_cell
from saccade_server.targets.lock.common import Cues, LockTrace, RateLimiter, Sighting
from saccade_server.targets.lock.correlation import ENERGY_FLOOR
from saccade_server.targets.lock.flow import FlowEstimate
from saccade_server.targets.lock.match import Candidate, ConfidenceModel, Evidence, Measurement
from saccade_server.targets.lock.pose import MIN_CELL_PX, Pose, ramp
from saccade_server.targets.lock.redetection import OVER_RIVALS, Redetection
from saccade_server.targets.lock.surroundings import Surroundings
from saccade_server.targets.lock.trajectory import ShapeFilter, Trajectory
from saccade_server.targets.lock.window import Window
from saccade_server.vision.egomotion.camera import STEADY

KIND, VERSION = "lock", 2

# The match needed
_HOLD = 0.45  # to follow the target to where it was expected,
_RESUME = 0.63  # to do so after a frame without it,
_JUMP = 0.82  # to follow it anywhere else,
_LEAP = 0.4  # more if its past motion makes that place unlikely,
_LEARN, _FULL = 0.42, 0.76  # to learn at all, and at the full rate,
_DOUBT = 0.65  # to do without a wider look,
_ROUTINE = 0.8  # and to leave a frame or two to the motion neurons.

_SPREAD, _UNREST = 1.5, 2.2  # it is expected within so many cells, plus so many times the usual error
_INCOHERENT, _COHERENT = 0.15, 0.45  # between which the motion neurons gain their say
_FLOW_SPREAD, _FLOW_BACKING = 2.0, 0.3  # in the place and in the match
_UNSEEN_TRUST = 0.7  # in them once the target is out of sight, when they may follow what hides it
_YOUNG_HASTE, _YOUTH_S = 4.0, 0.4  # one view says little, so the next few are learnt faster
_TUMBLE_BACKING, _TUMBLE_HASTE = 0.35, 0.5  # what tumbles matches less, and must be learnt sooner
_ROUTINE_COHERENCE, _LOOK_EVERY_S = 0.4, 0.15
_LONGEST_LESSON_S = 0.2  # one frame after a pause must not wipe out what was learnt
_CHECKS_PER_S = 3.0  # of whether the lock has slid onto the background
_SURVEYS_PER_S = 1.5  # of the rivals in view
_EAGER_S, _LATER_PER_S = 5.0, 3.0  # the last place is watched on every frame, and then only this often
_FADED = 0.55  # a target that has lately matched this little is lost as soon as it is missed
_SHARED_DOUBT = 0.7  # by which less is learnt while another target overlaps the box
_MERGED = 0.5  # two boxes that overlap this much are on one thing


class TaughtTracker:
    """Follows near the predicted place while it is locked, and otherwise searches the whole frame."""

    def __init__(self, looks: TargetModel, pose: Pose) -> None:
        self._model, self._pose, self._surroundings = looks, pose, Surroundings(looks, pose)
        self._trajectory, self._shape, self._confidence = Trajectory(), ShapeFilter(), ConfidenceModel()
        self._checks, self._later = RateLimiter(_CHECKS_PER_S, 1), RateLimiter(_LATER_PER_S, 1)
        self._surveys = RateLimiter(_SURVEYS_PER_S, 1)
        self._redetection: Redetection | None = None
        self._detection: Measurement | None = None
        self._evidence, self._seen = Evidence(0, 0, 0, 0), pose
        self._path: list[Pose] = []
        self._fresh, self._youth, self._unlearnt_s = False, 0.0, 0.0

    @classmethod
    def teach(cls, frame: Frame, x: float, y: float, width: float, height: float) -> "TaughtTracker":
        pose = Pose(x, y, first_cell(width, height))
        self = cls(TargetModel(width / pose.cell, height / pose.cell), pose)
        if (window := self._model.teach(frame, self._surroundings.background, pose)) is None:
            raise InputError(
                f"the picture is blank around ({x:.0f}, {y:.0f}); lock on something with an outline"
            )
        self._surroundings.begin(frame, window, pose)
        self._trajectory.fit(frame)
        self._trajectory.seen(x, y, 0.0)
        self._fresh, self._youth = True, 1.0
        return self

    @classmethod
    def restore(cls, stored: store.Stored) -> "TaughtTracker":
        return cls(TargetModel.restore(stored), Pose(0, 0, stored.number("cell", (MIN_CELL_PX, 1e5))))

    @property
    def in_sight(self) -> bool:
        """Whether the last frame showed the target. A lock outlasts a few that do not."""
        return self._trajectory.unseen_s == 0

    def save(self, path: Path, name: str) -> None:
        arrays = {"name": name, "cell": float(self._pose.cell), **self._model.arrays()}
        store.save(path, KIND, arrays, VERSION)

    def step(self, frame: Frame, dt: float, cues: Cues) -> Sighting:
        trajectory, self._path = self._trajectory, []
        resized = (frame.width, frame.height) != (trajectory.width, trajectory.height)
        if self._fresh and not resized:  # this is the frame that was taught
            self._detection = self._model.examine(frame, self._surroundings.background, self._pose)
            self._evidence = self._detection.evidence
        else:
            if resized or cues.camera.cut:
                self._pose = self._pose._replace(cell=self._pose.cell * trajectory.fit(frame))
                self._surroundings, self._redetection = Surroundings(self._model, self._pose), None
            self._advance(frame, dt, cues)
        self._fresh, self._seen = False, self._pose if self.in_sight else self._seen
        if trajectory.state != "searching" and self._detection:
            self._confidence.update(self._detection.match, self._evidence, trajectory.unseen_s, dt)
        return self._box(self._pose)

    def trace(self) -> LockTrace:
        return trace_of(self._path, self._detection, self._pose if self.in_sight else None)

    def _advance(self, frame: Frame, dt: float, cues: Cues) -> None:
        trajectory, was = self._trajectory, self._pose
        trajectory.apply_camera_motion(cues.camera)
        camera = STEADY if trajectory.state == "searching" else cues.camera
        self._settle_on(self._shape.foreseen(was, camera, dt).at(*trajectory.expected(dt)))
        spread = _SPREAD + _UNREST * trajectory.stray(dt) / self._pose.cell
        watched = trajectory.state == "locked" or trajectory.unseen_s < _EAGER_S or self._later.due(dt)
        patch, motion = self._surroundings.advance(
            frame, cues.camera, was, self._pose if watched else None, dt
        )
        trust, window = self._trust(motion), None
        if motion and trust:
            x, y = self._pose[:2]
            flowed = self._shape.flowed(was, self._pose, motion, trust, dt)
            self._settle_on(flowed.at(x + trust * (motion.x - x), y + trust * (motion.y - y)))
        self._unlearnt_s = min(dt + self._unlearnt_s * self.in_sight, _LONGEST_LESSON_S)
        if motion and self._is_routine(motion):
            trajectory.seen(self._pose.x, self._pose.y, dt)
            self._path = [was, self._pose]
        elif (window := self._surroundings.see(patch) if patch else None) and trajectory.state == "locked":
            self._follow(frame, window, motion, spread - trust * max(spread - _FLOW_SPREAD, 0), dt, cues)
        else:
            self._search(frame, window, spread, dt, cues)
        self._surroundings.remember(patch, window, self._pose)

    def _is_routine(self, motion: FlowEstimate) -> bool:
        """Whether the motion neurons alone may carry the lock through this frame."""
        sure = (
            self.in_sight
            and self._detection is not None
            and self._detection.match > _ROUTINE + self._youth / 2
        )
        return sure and motion.coherence > _ROUTINE_COHERENCE and self._unlearnt_s < _LOOK_EVERY_S

    def _trust(self, motion: FlowEstimate | None) -> float:
        if motion is None or self._trajectory.state != "locked":
            return 0.0
        trust = ramp(motion.coherence, _INCOHERENT, _COHERENT)
        if self.in_sight:
            return trust
        return (
            trust
            * _UNSEEN_TRUST
            * self._surroundings.background.target_motion
            * ramp(motion.own_speed, 0.3, 0.8)
        )

    def _follow(
        self, frame: Frame, window: Window, motion: FlowEstimate | None, spread: float, dt: float, cues: Cues
    ) -> None:
        looks, trajectory, surroundings, expected = (
            self._model,
            self._trajectory,
            self._surroundings,
            self._pose,
        )

        def needed(pose: Pose) -> float:
            if cues.camera.cut:
                return _JUMP
            strays, distractor = expected.cells_to(pose) / spread, min(looks.baseline.distractor, _JUMP)
            near, far = (
                _HOLD if self.in_sight else max(_RESUME, distractor),
                max(_JUMP, distractor + OVER_RIVALS),
            )
            # A camera that follows the target leaves it where it was, however the scene seems to move.
            leap = _LEAP * cues.camera.trusted * ramp(min(strays, self._seen.cells_to(pose) / spread), 3, 7)
            return far + (near - far) * math.exp(-(strays**2) / 8) + leap

        candidate = looks.search(window, expected, spread)
        if candidate.match < _DOUBT:
            back = expected.at((trajectory.x + self._seen.x) / 2, (trajectory.y + self._seen.y) / 2)
            wider = looks.search(surroundings.see_wide(frame, back), expected, WIDE, cues.others)
            better = wider.match > max(candidate.match + 0.1, needed(wider.pose))
            if better and not surroundings.stood_there(wider):
                candidate = wider
        found = looks.examine(frame, surroundings.background, expected.at(*candidate.pose[:2]))
        surroundings.background.watch(found.window.background, RIM, self._unlearnt_s)
        self._detection, self._path = found, [expected, candidate.pose, found.pose]
        self._evidence = found.evidence._replace(distractor=candidate.evidence.distractor)
        match = found.match * (1 if self.in_sight else looks.baseline.distinction(found.evidence))
        match += max(self._backing(found, motion), _TUMBLE_BACKING * self._shape.tumbling) * max(1 - match, 0)
        box = self._box(found.pose)
        if match < needed(found.pose) or any(
            box.box.iou(other.box) > _MERGED and other.confidence > box.confidence for other in cues.others
        ):
            trajectory.missed(dt)
            elsewhere = (
                cues.camera.cut and window.energy.max() > ENERGY_FLOOR
            )  # a blank frame is only a blink
            if elsewhere or self._confidence.recent < _FADED:
                trajectory.lose()
        elif self._checks.due(dt) and not (motion and motion.is_own) and surroundings.stood_there(found):
            trajectory.lose()
        else:
            trajectory.seen(found.pose.x, found.pose.y, dt)
            self._pose = expected.at(trajectory.x, trajectory.y)
            shared = max((box.box.iou(other.box) for other in cues.others), default=0.0)
            sureness = ramp(match, _LEARN, _FULL) * (1 - _SHARED_DOUBT * ramp(shared, 0.1, 0.4))
            self._learn(frame, candidate, found, sureness, cues)

    def _backing(self, found: Measurement, motion: FlowEstimate | None) -> float:
        """A thing that moves as one, against the background, is still the same thing, whatever its looks."""
        if motion is None:
            return 0.0
        agreed = self._trust(motion) * math.exp(
            -(found.pose.cells_to(found.pose.at(motion.x, motion.y)) ** 2) / 8
        )
        return _FLOW_BACKING * agreed * ramp(motion.own_speed, 0, 0.3) * found.evidence.novelty

    def _learn(
        self, frame: Frame, candidate: Candidate, found: Measurement, sureness: float, cues: Cues
    ) -> None:
        looks, dt, self._unlearnt_s = self._model, self._unlearnt_s, 0.0
        if not sureness:
            return
        warp, misfit = (
            looks.voters.warp(found.ballot),
            looks.outline.misfit(found, self._box(self._pose), cues.subjects),
        )
        looks.learn(
            candidate,
            found,
            warp,
            sureness * dt * (1 + _YOUNG_HASTE * max(self._youth, _TUMBLE_HASTE * self._shape.tumbling)),
        )
        self._youth *= decay(dt, _YOUTH_S)
        self._settle_on(self._shape.corrected(self._pose, warp.times(sureness), misfit.times(sureness), dt))
        if sureness == 1:
            self._surroundings.keyframes.offer(frame, self._pose)
            if self._surveys.due(dt):
                looks.meet_rivals(self._surroundings.see_wide(frame, self._pose), self._pose, cues.others)

    def _search(self, frame: Frame, window: Window | None, spread: float, dt: float, cues: Cues) -> None:
        looks, trajectory, expected = self._model, self._trajectory, self._pose
        search = self._redetection or Redetection(
            looks, self._surroundings, frame, expected, trajectory.state == "lost"
        )
        looks.baseline.forget_last_view()
        near = looks.search(window, expected, math.inf, cues.others) if window else None
        doubt = min(spread, 3 * NEAR) if trajectory.unseen_s < _EAGER_S else 1e-3
        found = search.step(frame, dt, cues, expected, doubt, near)
        self._detection, self._path = search.best or self._detection, search.path
        self._redetection = None if found else search
        if found:
            trajectory.seen(found.pose.x, found.pose.y, dt)
            self._evidence = found.evidence
            self._settle_on(found.pose.at(trajectory.x, trajectory.y))
        else:
            trajectory.missed(dt)

    def _box(self, pose: Pose) -> Sighting:
        return Sighting(
            self._trajectory.state, pose.x, pose.y, *self._model.extent(pose), self._confidence.chance
        )

    def _settle_on(self, pose: Pose) -> None:
        """Take a pose, within the frame and the sizes and proportions that make sense."""
        width, height = self._trajectory.width, self._trajectory.height
        x, y = min(max(pose.x, 0.0), width - 1.0), min(max(pose.y, 0.0), height - 1.0)
        cell = max(min(pose.cell, max(width, height) / 6), MIN_CELL_PX)
        self._pose = Pose(x, y, cell, math.remainder(pose.angle, math.tau), min(max(pose.stretch, 0.5), 2.0))


def trace_of(path: list[Pose], last: Measurement | None, target: Pose | None) -> LockTrace:
    """The votes go along with a target in sight, through frames in which none is taken."""
    votes = []
    if last:
        ballot, pose = last.ballot, last.window.pose
        if target:
            pose = pose.at(target.x, target.y).moved(-ballot.across, -ballot.down)
        say = ballot.say / max(ballot.say.max(), 1e-9)
        for (across, down, _), weight in zip(ballot.votes[say > 0], say[say > 0].tolist(), strict=True):
            votes.append((*pose.moved(across, down)[:2], weight))
    return LockTrace([(pose.x, pose.y) for pose in path], votes)
