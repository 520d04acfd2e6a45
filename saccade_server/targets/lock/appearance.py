"""All that a taught lock knows of its target's looks, and the coarse-to-fine search for them."""

import math
from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.targets.lock.background import LocalBackground
from saccade_server.targets.lock.common import RateLimiter, Sighting
from saccade_server.targets.lock.correlation import ENERGY_FLOOR, REACH, bell, bump, centroid, maxima, steps
from saccade_server.targets.lock.distractors import Discriminant, Distractors
from saccade_server.targets.lock.fitting import Warp
from saccade_server.targets.lock.foreground import ColourModel, SizeEstimator
from saccade_server.targets.lock.match import Candidate, Evidence, MatchBaseline, Measurement
from saccade_server.targets.lock.pose import Pose
from saccade_server.targets.lock.voters import VoteResult, Voters
from saccade_server.targets.lock.window import Patch, Window, code, sample
from saccade_server.targets.store import Stored

NEAR, WIDE = 10, 22  # cells searched to each side of where the target is expected, and in doubt
RIM = REACH + 2  # cells around a close look: the outermost lack neighbours to inhibit them
_CELLS = 110  # that cover the target
_LONGEST_SIDE = 24  # cells
_LEAST_FIRST_CELL_PX = 1.0

_FAR_ODDS = 0.45  # of a target far from where it is expected
_TAKEN_ODDS = 0.6  # of a target in the place of a rival
# In a candidate's score, beside its support: the scan, the discriminant, and the figure (more, if distinct).
_SCAN_SHARE, _DISCRIMINANT_SHARE, _FIGURE_SHARE, _FIGURE_MORE = 0.3, 0.6, 0.3, 0.6
_PEAK_PULL, _FIGURE_PULL, _FIGURE_REACH = 0.2, 0.28, 0.85  # on the vote
_SMALL_PULL = 0.6  # of the figure, on a target without detail
_MASK_RIM, _MASK_FIGURE = 0.4, 1.0  # how much less is learnt of the box's rim, and more of the figure

_APART = 0.6  # of the target's size: anything further away is a rival
_SURE, _RIVALS_PER_S = 0.8, 10.0  # rivals are learnt only at this match
_SURVEY_LESSON_S = 0.2
_RIVAL_PAR = 0.8  # the share of the support that a rival neuron's response may reach without effect
_INHIBITION = 0.8


def first_cell(width: float, height: float) -> float:
    """The pixels in a cell, for a target of this size."""
    return max(math.sqrt(width * height / _CELLS), max(width, height) / _LONGEST_SIDE, _LEAST_FIRST_CELL_PX)


class TargetModel:
    """The voters, the discriminant, their rivals, the palette, and how well they usually match."""

    def __init__(self, width: float, height: float) -> None:
        """The target's size is in cells."""
        self.width, self.height = width, height
        self.voters, self._colours, self.baseline = (
            Voters(width, height),
            ColourModel(width, height),
            MatchBaseline(),
        )
        self.outline = SizeEstimator(width, height)
        self.rows, self.cols = rows, cols = self.voters.rows, self.voters.cols
        self._distractors, self._rival_pace = Distractors(rows, cols), RateLimiter(_RIVALS_PER_S, 1)
        radii = (steps(rows) / (height / 2 + 0.5))[:, None] ** 2 + (steps(cols) / (width / 2 + 0.5)) ** 2
        self._discriminant, self._mask = Discriminant(radii), np.exp(-_MASK_RIM * radii)

    def teach(self, frame: Frame, background: LocalBackground, pose: Pose) -> Window | None:
        """Learn the first view, unless it is blank."""
        patch = self.sample(frame, pose, NEAR)
        self._colours.learn(self.see(patch, background), pose, math.inf)
        window = self.see(patch, background)
        if window.energy[NEAR:-NEAR, NEAR:-NEAR].max() <= ENERGY_FLOOR / 4:
            return None
        self.voters.teach(self._masked(window, NEAR))
        self._discriminant.teach(window, pose)
        lead = self._figure_lead(self.search(window, pose, 1.0))
        first = self.examine(frame, background, pose)
        self.baseline.teach(first.evidence, lead)
        self.outline.teach(first.window.foreground)
        return window

    def extent(self, pose: Pose) -> tuple[float, float]:
        """The upright box of a target in this pose: that of the ellipse within its own."""
        width, height = self.width * pose.cell * pose.stretch, self.height * pose.cell / pose.stretch
        cos, sin = math.cos(pose.angle), math.sin(pose.angle)
        return math.hypot(width * cos, height * sin), math.hypot(width * sin, height * cos)

    def sample(self, frame: Frame, pose: Pose, margin: int) -> Patch:
        """The target's box at a pose, and `margin` cells to each side."""
        return sample(frame, pose, self.rows + 2 * margin, self.cols + 2 * margin)

    def see(self, patch: Patch, background: LocalBackground) -> Window:
        planes = background.compare(patch)
        reliability, foreground = self._colours.segment(patch, planes)
        return Window(patch, *code(patch, reliability), reliability, foreground, planes)

    def search(
        self,
        window: Window,
        expected: Pose,
        spread: float,
        taken: Sequence[Sighting] = (),
        apart: bool = False,
    ) -> Candidate:
        """Favour places within about `spread` cells of the expected one, and not those that rivals hold."""
        ncc_map, peaks, foreground = (
            self.voters.ncc_map(window),
            self._discriminant.respond(window),
            self._mean_figure(window),
        )
        margin, side = len(ncc_map) // 2, len(ncc_map)
        odds = _FAR_ODDS + (1 - _FAR_ODDS) * bump(
            side, *window.pose.offset(expected.x, expected.y), spread, spread
        )
        for box in taken:
            if max(map(abs, place := window.pose.offset(box.x, box.y))) < margin + self.rows:
                odds *= 1 - (1 - _TAKEN_ODDS) * bump(side, *place, self.cols / 3, self.rows / 3)
        backing = (
            _DISCRIMINANT_SHARE * peaks
            + (_FIGURE_SHARE + _FIGURE_MORE * self.baseline.distinctness) * foreground
        )
        scores, tried = (ncc_map + backing) * odds, []
        if apart:  # the window is centred on the target, and anything but that is wanted
            scores = self._elsewhere(scores, margin, margin)
        for top, left in maxima(scores):
            ballot = self.voters.vote(window.features, top, left)
            support = self._support(ballot, window, top, left)
            score = support + _SCAN_SHARE * (ncc_map[top, left] - support) + backing[top, left]
            tried.append((score * odds[top, left], top, left, ballot, support))
        _, top, left, ballot, support = max(tried, key=lambda candidate: candidate[0])
        peak = float(peaks[top - 1 : top + 2, left - 1 : left + 2].max())
        distractor = min(max(float(self._elsewhere(peaks, top, left).max()), 0.0), 1.0)
        evidence = Evidence(
            support, peak, float(foreground[top, left]), self._novelty(window, top, left), distractor
        )
        pose = window.pose.moved(left - margin + ballot.across, top - margin + ballot.down)
        return Candidate(
            pose, self.baseline.match(evidence), evidence, window, (top, left), ncc_map, peaks, foreground
        )

    def examine(self, frame: Frame, background: LocalBackground, pose: Pose) -> Measurement:
        """Take the vote with the fields centred on a pose."""
        window = self.see(self.sample(frame, pose, RIM), background)
        ballot, peaks = (
            self.voters.vote(window.features, RIM, RIM),
            self._discriminant.respond(window)[2:-2, 2:-2],
        )
        ballot, foreground = (
            self._pulled(ballot, peaks, window),
            cv2.mean(window.foreground[RIM + 1 : -RIM - 1, RIM + 1 : -RIM - 1])[0],
        )
        evidence = Evidence(
            self._support(ballot, window, RIM, RIM),
            float(peaks.max()),
            foreground,
            self._novelty(window, RIM, RIM),
        )
        return Measurement(
            pose.moved(ballot.across, ballot.down),
            self.baseline.match(evidence),
            window,
            ballot,
            evidence,
            (RIM, RIM),
        )

    def learn(self, candidate: Candidate, detection: Measurement, warp: Warp, dt: float) -> None:
        """Take in a view of the target, and the clutter around it."""
        window, others = candidate.window, self._elsewhere(candidate.ncc_map, *candidate.corner)
        left, top = cv2.minMaxLoc(others)[3]
        self.voters.learn(
            self._masked(detection.window, RIM), detection.ballot, warp, self._view(window, top, left), dt
        )
        self._discriminant.learn(window, candidate.peaks, detection.pose, dt)
        if detection.match > _SURE and self._rival_pace.due(dt):
            for top, left in maxima(others):
                self._distractors.learn(self._view(window, top, left))
        self._colours.learn(window, detection.pose, dt)
        self.baseline.learn(
            detection.evidence._replace(support=detection.ballot.support), self._figure_lead(candidate), dt
        )

    def meet_rivals(self, window: Window, target: Pose, others: Sequence[Sighting]) -> None:
        """Note how well the likeliest other thing in a wide window matches, and learn to inhibit it."""
        distractor = self.search(window, target, math.inf, apart=True)
        if all(math.dist(distractor.pose[:2], (other.x, other.y)) > other.width / 2 for other in others):
            self.baseline.distractor = max(
                self.baseline.distractor, min(distractor.match, 1.0)
            )  # another lock tells where it is
            self._distractors.learn(self._view(window, *distractor.corner))
        self._discriminant.learn(window, distractor.peaks, target, _SURVEY_LESSON_S)

    def view_of(self, found: Candidate | Measurement) -> np.ndarray:
        view: np.ndarray = self._view(found.window, *found.corner) * self._mask[..., None]
        return view

    def arrays(self) -> dict[str, Any]:
        """What `restore` needs."""
        parts = (
            self.baseline.arrays()
            | self.voters.arrays()
            | self._discriminant.arrays()
            | self._colours.arrays()
        )
        return {"size": np.array([self.width, self.height]), **parts}

    @classmethod
    def restore(cls, stored: Stored) -> "TargetModel":
        appearance = cls(*stored.array("size", np.float64, (2,), (0, _LONGEST_SIDE + 1)).tolist())
        for part in (appearance.baseline, appearance.voters, appearance._colours):
            part.restore(stored)
        if stored.version > 1:
            appearance._discriminant.restore(stored)
        return appearance

    def _pulled(self, ballot: VoteResult, peaks: np.ndarray, window: Window) -> VoteResult:
        """The vote, drawn towards the discriminant's peak and the middle of the figure."""
        x, y = centroid(np.square(np.maximum(peaks - 0.4 * peaks.max(), 0)), ballot.across, ballot.down)
        across, down = (
            ballot.across + _PEAK_PULL * (x - ballot.across),
            ballot.down + _PEAK_PULL * (y - ballot.down),
        )
        foreground, small = window.foreground, 1 - window.pose.detail
        if pull := max(_FIGURE_PULL * self.baseline.distinctness, _SMALL_PULL * small):
            wide, high = (_FIGURE_REACH * (side / 2 + 1) for side in (self.width, self.height))
            near = bell(len(foreground), down, high)[:, None] * bell(foreground.shape[1], across, wide)
            x, y = centroid(foreground * foreground * near, across, down)
            across, down = across + pull * (x - across), down + pull * (y - down)
        return VoteResult(across, down, *ballot[2:])

    def _view(self, window: Window, top: int, left: int) -> np.ndarray:
        return window.features[top : top + self.rows, left : left + self.cols]

    def _masked(self, window: Window, margin: int) -> np.ndarray:
        mask = self._mask * (1 + _MASK_FIGURE * (window.foreground[margin:-margin, margin:-margin] - 0.5))
        return self._view(window, margin, margin) * mask[..., None]

    def _mean_figure(self, window: Window) -> np.ndarray:
        means: np.ndarray = cv2.boxFilter(
            window.foreground, -1, (self.cols - 2, self.rows - 2), anchor=(0, 0)
        )
        return means[1 : 2 - self.rows, 1 : 2 - self.cols]

    def _elsewhere(self, scores: np.ndarray, top: int, left: int) -> np.ndarray:
        """The scores of the places that hardly overlap this one."""
        others, high, wide = scores.copy(), round(self.rows * _APART), round(self.cols * _APART)
        others[max(top - high, 0) : top + high + 1, max(left - wide, 0) : left + wide + 1] = -1
        return others

    def _figure_lead(self, candidate: Candidate) -> float:
        others = self._elsewhere(candidate.foreground, *candidate.corner)
        return float(candidate.foreground[candidate.corner] - max(others.max(), 0))

    def _support(self, ballot: VoteResult, window: Window, top: int, left: int) -> float:
        """The support that is left once known clutter has had its say."""
        excess = self._distractors.response(self._view(window, top, left)) - _RIVAL_PAR * ballot.support
        return max(ballot.support - _INHIBITION * max(excess, 0), 0.0)

    def _novelty(self, window: Window, top: int, left: int) -> float:
        reliability = window.reliability[top : top + self.rows, left : left + self.cols]
        return float(np.vdot(reliability, self._mask) / self._mask.sum())
