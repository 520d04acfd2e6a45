"""Follows a target that was taught from one frame: when to believe the vote, to learn, and to search."""

import math
from pathlib import Path

import numpy as np

from saccade_server.errors import InputError
from saccade_server.insight import LockTrace
from saccade_server.targets import store
from saccade_server.targets.lock_appearance import LEAST_CELL_PX, Appearance, Finding, Lead, first_cell
from saccade_server.targets.lock_backdrop import Backdrop
from saccade_server.targets.lock_sighting import Course, Proposals, Sighting
from saccade_server.targets.lock_sweep import MARGIN, TileSweep
from saccade_server.targets.lock_voters import rate
from saccade_server.targets.lock_window import Pose

KIND = "lock"
_NEAR = 12  # cells searched to each side of where the target is expected
_SPREAD = 5.0  # cells that it strays from there in _SPREAD_S
_SPREAD_S = 0.04
_MOMENTUM = 0.5
_GROWTH_S = 0.06
_TURN_S = 1e9
_UPRIGHT_S = 4.0
# Confidence needed to hold on, to learn, and to take the target up again close by or anywhere.
_HOLD, _LEARN, _NEARBY, _ANYWHERE = 0.55, 0.65, 0.7, 0.8
_DOUBT = 0.75
_PROMISING = 0.7  # of what is needed: a lead this good is worth a close look
_SETTLING_LOOKS = 3
_LONGEST_LESSON_S = 0.2  # one frame after a pause must not wipe out what was learnt
_PROPOSAL_EVERY_S = 0.06


class TaughtFollower:
    def __init__(self, appearance: Appearance, cell: float) -> None:
        self._appearance, self._cell, self._angle = appearance, cell, 0.0
        self._course = Course(0, 0)
        self._backdrop = Backdrop(1, 1, cell)
        self._sweep: TileSweep | None = None
        self._path: list[Pose] = []
        self._finding: Finding | None = None
        self._fresh = False
        self._proposals_due = 0.0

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
        follower._fresh = True
        return follower

    @classmethod
    def restore(cls, stored: store.Stored) -> "TaughtFollower":
        return cls(Appearance.restore(stored), stored.number("cell", (LEAST_CELL_PX, 1e5)))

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
        if (width, height) == (self._course.width, self._course.height):
            return
        if self._course.state == "searching":
            self._course = Course(width, height)
        else:
            self._cell = self._bounded(self._cell * self._course.resize(width, height))
        self._backdrop, self._sweep = Backdrop(width, height, self._cell), None

    def _follow(self, frame: np.ndarray, dt: float) -> None:
        course = self._course
        expected = self._pose(*course.expected(dt, _MOMENTUM))
        spread = _SPREAD * (max(course.unseen_s + dt, 0.01) / _SPREAD_S) ** 0.25
        lead = self._survey(frame, expected, _NEAR, spread)
        if lead.confidence < _DOUBT:
            wider = self._survey(frame, expected, MARGIN, MARGIN)
            if wider.confidence > max(lead.confidence + 0.1, _NEARBY):
                lead = wider
        finding = self._finding = self._examine(frame, lead.pose)
        if finding.confidence < _HOLD:
            course.missed(dt)
            return
        course.seen(finding.pose.x, finding.pose.y, dt)
        dt = min(dt, _LONGEST_LESSON_S)
        if finding.confidence >= _LEARN:
            self._appearance.learn(lead, finding, dt)
            self._cell = self._bounded(self._cell * (1 + rate(dt, _GROWTH_S) * finding.ballot.growth))
            self._angle += rate(dt, _TURN_S) * finding.ballot.turn - rate(dt, _UPRIGHT_S) * self._angle
            voters = self._appearance.voters
            self._backdrop.learn(
                frame, course.x, course.y, voters.cols * self._cell, voters.rows * self._cell, dt
            )

    def _search(self, frame: np.ndarray, dt: float, proposals: Proposals) -> None:
        course = self._course
        expected = self._pose(*course.expected(dt))
        self._sweep = self._sweep or TileSweep(course.width, course.height, expected)
        leads = [self._survey(frame, tile, MARGIN, math.inf) for tile in self._sweep.due(frame, dt)]
        self._proposals_due -= dt
        if self._proposals_due <= 0:
            self._proposals_due = _PROPOSAL_EVERY_S
            places = [expected, *(Pose(x, y, self._cell) for x, y in proposals()[:2])]
            leads += [self._survey(frame, place, _NEAR, math.inf) for place in places]
        self._finding = None
        if leads:
            lead = max(leads, key=lambda lead: lead.confidence / self._needed(lead.pose, expected))
            needed = self._needed(lead.pose, expected)
            if lead.confidence >= _PROMISING * needed:
                finding = self._finding = self._settle(frame, lead.pose)
                if finding.confidence >= needed:
                    course.seen(finding.pose.x, finding.pose.y, dt)
                    self._cell, self._angle, self._sweep = finding.pose.cell, finding.pose.angle, None
                    return
        course.missed(dt)

    def _needed(self, pose: Pose, expected: Pose) -> float:
        """The further from where the target should be, the more clutter there is to be taken for it."""
        cells = math.hypot(pose.x - expected.x, pose.y - expected.y) / self._cell
        strangeness = min(cells / 30 + self._course.unseen_s / 10, 1.0)
        return _NEARBY + (_ANYWHERE - _NEARBY) * strangeness

    def _settle(self, frame: np.ndarray, pose: Pose) -> Finding:
        """Move and resize by the vote, until that no longer helps."""
        best = self._examine(frame, pose)
        for _ in range(_SETTLING_LOOKS):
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

    def _pose(self, x: float, y: float) -> Pose:
        return Pose(x, y, self._cell, self._angle)

    def _bounded(self, cell: float) -> float:
        return max(min(cell, max(self._course.width, self._course.height) / 6), LEAST_CELL_PX)
