"""Follows a target that was taught from one frame: when to believe the vote, to learn, and to search."""

import math
from pathlib import Path

import numpy as np

from saccade_server.errors import InputError
from saccade_server.targets import store
from saccade_server.targets.lock.appearance import LEAST_CELL_PX, Appearance, Finding, Lead, first_cell
from saccade_server.targets.lock.background import Backdrop
from saccade_server.targets.lock.course import Course, Pace, Proposals, Sighting, rate
from saccade_server.targets.lock.patch import Pose
from saccade_server.targets.lock.redetection import MARGIN, TileSweep
from saccade_server.targets.lock.trace import LockTrace

KIND = "lock"

# The confidence needed
_HOLD = 0.45  # to follow the target to where it was expected,
_RESUME = 0.66  # to do so after a frame without it,
_JUMP = 0.86  # to follow it anywhere else,
_NEARBY, _ANYWHERE = 0.68, 0.76  # to take it up again once it is lost,
_LEARN, _FULL = 0.42, 0.76  # to learn at all, and at the full rate,
_DOUBT = 0.75  # and to do without a wider look.

_NEAR = 11  # cells searched to each side of where the target is expected
_SPREAD, _UNREST = 1.5, 2.2  # it is expected within so many cells, plus so many times the usual error
_WIDE_EVERY_S = 0.5  # a wider look shows the lock its rivals before they come close
_GROWTH_S = 0.1
_TURN_S = 0.3
_UPRIGHT_S = 4.0
_YOUNG_HASTE, _YOUTH_S = 6.0, 0.4  # one view says little, so the next few are learnt faster
_LONGEST_LESSON_S = 0.2  # one frame after a pause must not wipe out what was learnt
_GLANCES_PER_S = 10.0  # at the last place and the proposals, while the target is missing
_EAGER_S = 5.0  # after which they come at a quarter of that rate
_PROMISING = 0.75  # of the confidence needed: a lead this good is worth resizing
_SETTLING_LOOKS = 3


class TaughtFollower:
    """Follows near the predicted place while it is locked, and otherwise searches the whole frame."""

    def __init__(self, appearance: Appearance, cell: float) -> None:
        self._appearance, self._cell, self._angle = appearance, cell, 0.0
        self._course = Course()
        self._backdrop = Backdrop(1, 1, cell)
        self._sweep: TileSweep | None = None
        self._path: list[Pose] = []
        self._finding: Finding | None = None
        self._fresh, self._youth = False, 0.0
        self._wide_looks, self._glances = Pace(1 / _WIDE_EVERY_S, 1), Pace(_GLANCES_PER_S, 1)

    @classmethod
    def teach(cls, frame: np.ndarray, x: float, y: float, width: float, height: float) -> "TaughtFollower":
        cell = first_cell(width, height)
        follower = cls(Appearance(width / cell, height / cell), cell)
        follower._fit(frame)
        if not follower._appearance.teach(frame, follower._backdrop, Pose(x, y, cell)):
            raise InputError(
                f"the picture is blank around ({x:.0f}, {y:.0f}); lock on something with an outline"
            )
        follower._course.seen(x, y, 0.0)
        follower._fresh, follower._youth = True, 1.0
        return follower

    @classmethod
    def restore(cls, stored: store.Stored) -> "TaughtFollower":
        return cls(Appearance.restore(stored), stored.number("cell", (LEAST_CELL_PX, 1e5)))

    @property
    def in_sight(self) -> bool:
        """Whether the last frame showed the target. A lock outlasts a few that do not."""
        return self._course.unseen_s == 0

    def save(self, path: Path, name: str) -> None:
        store.save(path, KIND, {"name": name, "cell": float(self._cell), **self._appearance.arrays()})

    def step(self, frame: np.ndarray, dt: float, proposals: Proposals) -> Sighting:
        self._fit(frame)
        self._path = []
        if self._fresh:  # this is the frame that was taught
            self._fresh = False
            self._finding = self._examine(frame, self._pose(self._course.x, self._course.y))
        elif self._course.state == "locked":
            self._follow(frame, dt)
        else:
            self._search(frame, dt, proposals)
        course, looks = self._course, self._appearance
        confidence = min(self._finding.confidence, 1.0) if self._finding else 0.0
        size = looks.width * self._cell, looks.height * self._cell
        return Sighting(course.state, course.x, course.y, *size, confidence)

    def trace(self) -> LockTrace:
        votes = []
        if self._finding:
            ballot, pose = self._finding.ballot, self._finding.window.pose
            say = ballot.say / max(ballot.say.max(), 1e-9)
            for (across, down, _), weight in zip(ballot.votes[say > 0], say[say > 0].tolist(), strict=True):
                votes.append((*pose.moved(across, down)[:2], weight))
        return LockTrace([(pose.x, pose.y) for pose in self._path], votes)

    def _fit(self, frame: np.ndarray) -> None:
        height, width = frame.shape[:2]
        if (width, height) != (self._course.width, self._course.height):
            self._cell = self._bounded(self._cell * self._course.fit(frame))
            self._backdrop, self._sweep = Backdrop(width, height, self._cell), None

    def _follow(self, frame: np.ndarray, dt: float) -> None:
        course = self._course
        expected, spread = self._pose(*course.expected(dt)), _SPREAD + _UNREST * course.stray(dt) / self._cell

        def needed(pose: Pose) -> float:
            nearness = math.exp(-((self._cells_between(pose, expected) / spread) ** 2) / 8)
            return _JUMP + ((_RESUME if course.unseen_s else _HOLD) - _JUMP) * nearness

        wide = self._wide_looks.due(dt)
        lead = self._survey(frame, expected, MARGIN if wide else _NEAR, spread)
        if lead.confidence < _DOUBT and not wide:
            wider = self._survey(frame, expected, MARGIN, MARGIN)
            if wider.confidence > max(lead.confidence + 0.1, needed(wider.pose)):
                lead = wider
        finding = self._finding = self._examine(frame, lead.pose)
        if finding.confidence < needed(finding.pose):
            course.missed(dt)
            return
        course.seen(finding.pose.x, finding.pose.y, dt)
        if finding.confidence > _LEARN:
            self._learn(frame, lead, finding, min(dt, _LONGEST_LESSON_S))

    def _learn(self, frame: np.ndarray, lead: Lead, finding: Finding, dt: float) -> None:
        sureness = min((finding.confidence - _LEARN) / (_FULL - _LEARN), 1.0)
        self._appearance.learn(lead, finding, sureness * dt * (1 + _YOUNG_HASTE * self._youth))
        self._youth *= 1 - rate(dt, _YOUTH_S)
        self._cell = self._bounded(self._cell * (1 + sureness * rate(dt, _GROWTH_S) * finding.ballot.growth))
        self._angle += rate(dt, _TURN_S) * finding.ballot.turn - rate(dt, _UPRIGHT_S) * self._angle
        course, voters = self._course, self._appearance.voters
        self._backdrop.learn(
            frame, course.x, course.y, voters.cols * self._cell, voters.rows * self._cell, dt
        )

    def _search(self, frame: np.ndarray, dt: float, proposals: Proposals) -> None:
        course = self._course
        expected = self._pose(*course.expected(dt))

        def needed(pose: Pose) -> float:
            """The further from where and when it was last seen, the more there is to be taken for it."""
            strangeness = self._cells_between(pose, expected) / 30 + course.unseen_s / 10
            return _NEARBY + (_ANYWHERE - _NEARBY) * min(strangeness, 1.0)

        self._sweep = self._sweep or TileSweep(course.width, course.height, expected, course.state == "lost")
        leads = [self._survey(frame, tile, MARGIN, math.inf) for tile in self._sweep.due(frame, dt)]
        if self._glances.due(dt if course.unseen_s < _EAGER_S else dt / 4):
            places = [expected, *(Pose(x, y, self._cell) for x, y in proposals()[:2])]
            leads += [self._survey(frame, place, _NEAR, math.inf) for place in places]
        if lead := max(leads, key=lambda lead: lead.confidence / needed(lead.pose), default=None):
            finding = self._finding = self._settle(frame, lead.pose, _PROMISING * needed(lead.pose))
            if finding.confidence >= needed(lead.pose):
                course.seen(finding.pose.x, finding.pose.y, dt)
                self._cell, self._angle, self._sweep = (
                    self._bounded(finding.pose.cell),
                    finding.pose.angle,
                    None,
                )
                return
        course.missed(dt)

    def _settle(self, frame: np.ndarray, pose: Pose, promising: float) -> Finding:
        """Move and resize by the vote, until that no longer helps."""
        best = self._examine(frame, pose)
        for _ in range(_SETTLING_LOOKS if best.confidence >= promising else 0):
            cell = self._bounded(best.pose.cell * (1 + 1.5 * best.ballot.growth))
            finding = self._examine(frame, best.pose._replace(cell=cell))
            if finding.confidence <= best.confidence:
                break
            best = finding
        return best

    def _survey(self, frame: np.ndarray, pose: Pose, margin: int, spread: float) -> Lead:
        self._path.append(pose)
        return self._appearance.survey(frame, self._backdrop, pose, margin, spread)

    def _examine(self, frame: np.ndarray, pose: Pose) -> Finding:
        finding = self._appearance.examine(frame, self._backdrop, pose)
        self._path += [pose, finding.pose]
        return finding

    def _cells_between(self, pose: Pose, other: Pose) -> float:
        return math.dist(pose[:2], other[:2]) / self._cell

    def _pose(self, x: float, y: float) -> Pose:
        return Pose(x, y, self._cell, self._angle)

    def _bounded(self, cell: float) -> float:
        return max(min(cell, max(self._course.width, self._course.height) / 6), LEAST_CELL_PX)
