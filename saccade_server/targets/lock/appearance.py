"""The appearance model of a taught target, and the coarse-to-fine search with it.

Three cues are combined: part templates that vote on the position (`Voters`), a linear filter trained against
the surroundings (`Discriminant`), and each cell's foreground probability (`ColourModel`). `search` scores a
whole window and votes at its best peaks; `measure` then votes once more, centred on the winner.

Lengths are in cells, about a tenth of the target's side. Score maps are indexed by the box's top left cell.
"""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.numeric import clamp
from saccade_server.targets.lock.background import LocalBackground
from saccade_server.targets.lock.common import RateLimiter, Sighting
from saccade_server.targets.lock.correlation import ENERGY_FLOOR, REACH, axis, best_peaks, centroid, gaussian
from saccade_server.targets.lock.distractors import Discriminant, Distractors
from saccade_server.targets.lock.fitting import Warp
from saccade_server.targets.lock.foreground import ColourModel, SizeEstimator
from saccade_server.targets.lock.match import Candidate, Evidence, MatchBaseline, Measurement
from saccade_server.targets.lock.pose import Pose
from saccade_server.targets.lock.voters import VoteResult, Voters
from saccade_server.targets.lock.window import Patch, Window, extract_features, sample
from saccade_server.targets.store import Stored

NEAR = 10  # the margin of a search window, on each side of the target
WIDE = 22  # the same, when the target is in doubt
RIM = REACH + 2  # the same, for `measure`; the outermost cells' features lack their neighbours
_TARGET_CELLS = 110
_MAX_SIDE_CELLS = 24

_FAR_PRIOR = 0.45  # scales the score far from the predicted position,
_TAKEN_PRIOR = 0.6  # and in a box that is known to hold something else
_RIGID_WEIGHT = 0.3  # of the rigid template's NCC in a candidate's score, against the parts' NCC
_DISCRIMINANT_WEIGHT = 0.6
_FOREGROUND_WEIGHT = 0.3
_DISTINCT_FOREGROUND_WEIGHT = 0.6  # added when nothing nearby has the target's colours
_PEAK_PULL = 0.2  # the share by which the voted position moves to the discriminant's peak,
_FOREGROUND_PULL = 0.28  # and to the foreground's centroid,
_TINY_FOREGROUND_PULL = 0.6  # or this much for a target of a few pixels
_CENTROID_SIGMA = 0.85  # in half sides of the target
_MASK_FALLOFF = 0.4  # of a Gaussian mask, by which the box's rim is learnt less

_DISTRACTOR_DISTANCE = 0.6  # in target sides: a peak further away belongs to something else
_MATCH_TO_LEARN_DISTRACTORS = 0.8
_SURVEY_STEP_S = 0.2  # a survey teaches the discriminant as much as a frame of this length
_DISTRACTOR_TOLERANCE = 0.8  # a distractor's NCC costs nothing up to this share of the target's,
_DISTRACTOR_PENALTY = 0.8  # and beyond that, this share of the excess is subtracted


def initial_cell_px(box: Box) -> float:
    return max(math.sqrt(box.area / _TARGET_CELLS), max(box.width, box.height) / _MAX_SIDE_CELLS, 1.0)


class TargetModel:
    def __init__(self, width: float, height: float) -> None:
        self.width, self.height = width, height
        self.voters = Voters(width, height)
        self.baseline = MatchBaseline()
        self.size = SizeEstimator(width, height)
        self.rows, self.cols = self.voters.rows, self.voters.cols
        self.colours = ColourModel(width, height)
        self._distractors = Distractors(self.rows, self.cols)
        self._distractor_updates = RateLimiter(per_s=10.0)
        radii2 = (axis(self.rows)[:, None] / (height / 2 + 0.5)) ** 2
        radii2 = radii2 + (axis(self.cols) / (width / 2 + 0.5)) ** 2
        self._discriminant = Discriminant(radii2)
        self._mask = np.exp(-_MASK_FALLOFF * radii2)

    def teach(self, frame: Frame, background: LocalBackground, pose: Pose) -> Window | None:
        """Learn the first view and return its window, or None if the view is blank."""
        patch = self.sample(frame, pose, NEAR)
        self.colours.learn(self.extract(patch, background), pose, math.inf)
        window = self.extract(patch, background)
        if window.energy[NEAR:-NEAR, NEAR:-NEAR].max() <= ENERGY_FLOOR / 4:
            return None
        self.voters.teach(self.training_view(window.features, window.foreground))
        self._discriminant.teach(window, pose)
        margin = self._foreground_margin(self.search(window, pose, 1.0))
        first = self.measure(self.extract(self.sample(frame, pose, RIM), background))
        self.baseline.teach(first.evidence, margin)
        self.size.teach(first.window.foreground)
        return window

    def box(self, pose: Pose) -> Box:
        """The upright box around the ellipse that is inscribed in the target's rotated box."""
        width = self.width * pose.cell * pose.stretch
        height = self.height * pose.cell / pose.stretch
        cos, sin = math.cos(pose.angle), math.sin(pose.angle)
        return Box(*pose[:2], math.hypot(width * cos, height * sin), math.hypot(width * sin, height * cos))

    def sample(self, frame: Frame, pose: Pose, margin: int) -> Patch:
        return sample(frame, pose, self.rows + 2 * margin, self.cols + 2 * margin)

    def extract(self, patch: Patch, background: LocalBackground) -> Window:
        planes = background.compare(patch)
        reliability, foreground = self.colours.segment(patch, planes)
        return Window(patch, *extract_features(patch, reliability), reliability, foreground, planes)

    def search(
        self, window: Window, predicted: Pose, spread: float, taken: Sequence[Box] = (), away: bool = False
    ) -> Candidate:
        """The best position, favouring those within about `spread` of `predicted` and not `taken`.

        With `away`, the window's centre is ruled out, so as to find the best thing other than the target.
        """
        rigid = self.voters.rigid_ncc(window)
        peaks = self._discriminant.respond(window)
        foreground = cv2.boxFilter(window.foreground, -1, (self.cols - 2, self.rows - 2), anchor=(0, 0))
        foreground = foreground[1 : 2 - self.rows, 1 : 2 - self.cols]
        margin = len(rigid) // 2
        nearness = gaussian(rigid.shape, window.pose.offset(predicted.x, predicted.y), spread, spread)
        prior = _FAR_PRIOR + (1 - _FAR_PRIOR) * nearness
        for box in taken:
            centre = window.pose.offset(box.x, box.y)
            if max(map(abs, centre)) < margin + self.rows:
                prior *= 1 - (1 - _TAKEN_PRIOR) * gaussian(rigid.shape, centre, self.cols / 3, self.rows / 3)
        foreground_weight = _FOREGROUND_WEIGHT + _DISTINCT_FOREGROUND_WEIGHT * self.baseline.distinctness
        other_cues = _DISCRIMINANT_WEIGHT * peaks + foreground_weight * foreground
        scores = (rigid + other_cues) * prior
        tried = []
        for top, left in best_peaks(self.suppress(scores, margin, margin) if away else scores):
            vote = self.voters.vote(window.features, top, left)
            ncc = self._penalised_ncc(vote, window, top, left)
            score = ncc + _RIGID_WEIGHT * (rigid[top, left] - ncc) + other_cues[top, left]
            tried.append((score * prior[top, left], top, left, vote, ncc))
        _, top, left, vote, ncc = max(tried, key=lambda candidate: candidate[0])
        peak = float(peaks[top - 1 : top + 2, left - 1 : left + 2].max())
        runner_up = clamp(float(self.suppress(peaks, top, left).max()), 0.0, 1.0)
        novelty = self._novelty(window, top, left)
        evidence = Evidence(ncc, peak, float(foreground[top, left]), novelty, runner_up)
        pose = window.pose.moved(left - margin + vote.dx, top - margin + vote.dy)
        match = self.baseline.match(evidence)
        return Candidate(pose, match, evidence, window, (top, left), rigid, peaks, foreground)

    def measure(self, window: Window) -> Measurement:
        """Locate the target precisely, near the centre of a window whose margin is RIM."""
        peaks = self._discriminant.respond(window)[2:-2, 2:-2]
        vote = self._refine(self.voters.vote(window.features, RIM, RIM), peaks, window)
        ncc = self._penalised_ncc(vote, window, RIM, RIM)
        foreground = cv2.mean(window.foreground[RIM + 1 : -RIM - 1, RIM + 1 : -RIM - 1])[0]
        evidence = Evidence(ncc, float(peaks.max()), foreground, self._novelty(window, RIM, RIM))
        pose = window.pose.moved(vote.dx, vote.dy)
        return Measurement(pose, self.baseline.match(evidence), evidence, window, (RIM, RIM), vote)

    def learn(self, candidate: Candidate, found: Measurement, warp: Warp, dt: float) -> None:
        """Learn the target from a measurement, and the clutter around it from the search that led there."""
        window = candidate.window
        clutter = self.suppress(candidate.rigid_map, *candidate.corner)
        left, top = cv2.minMaxLoc(clutter)[3]
        hard_negative = self._view(window, top, left)
        view = self.training_view(found.window.features, found.window.foreground)
        self.voters.learn(view, found.vote, warp, hard_negative, dt)
        self._discriminant.learn(window, candidate.discriminant_map, found.pose, dt)
        if found.match > _MATCH_TO_LEARN_DISTRACTORS and self._distractor_updates.due(dt):
            for top, left in best_peaks(clutter):
                self._distractors.learn(self._view(window, top, left))
        self.colours.learn(window, found.pose, dt)
        unpenalised = found.evidence._replace(ncc=found.vote.ncc)
        self.baseline.learn(unpenalised, self._foreground_margin(candidate), dt)

    def survey_distractors(self, window: Window, other_locks: Sequence[Sighting]) -> None:
        """Learn to reject the best look-alike in a wide window around the target, and note its match."""
        best = self.search(window, window.pose, math.inf, away=True)
        # Another lock's target is left out, since that lock reports where it is.
        if all(math.dist(best.pose[:2], (other.x, other.y)) > other.width / 2 for other in other_locks):
            self.baseline.distractor_match = max(self.baseline.distractor_match, min(best.match, 1.0))
            self._distractors.learn(self._view(window, *best.corner))
        self._discriminant.learn(window, best.discriminant_map, window.pose, _SURVEY_STEP_S)

    def masked_view(self, found: Candidate | Measurement) -> np.ndarray:
        return self._view(found.window, *found.corner) * self._mask[..., None]

    def training_view(self, features: np.ndarray, foreground: np.ndarray) -> np.ndarray:
        """The features of a window's central box, weighted towards its middle and its foreground."""
        margin = (len(features) - self.rows) // 2
        box = slice(margin, -margin), slice(margin, -margin)
        return features[box] * (self._mask * (1 + (foreground[box] - 0.5)))[..., None]

    def arrays(self) -> dict[str, np.ndarray]:
        """What `restore` reads from a saved lock."""
        arrays = {"size": np.array([self.width, self.height]), **self.baseline.arrays()}
        return arrays | self.voters.arrays() | self._discriminant.arrays() | self.colours.arrays()

    @classmethod
    def restore(cls, stored: Stored) -> "TargetModel":
        model = cls(*stored.array("size", np.float64, (2,), (0, _MAX_SIDE_CELLS + 1)).tolist())
        for part in (model.baseline, model.voters, model.colours):
            part.restore(stored)
        if stored.version > 1:
            model._discriminant.restore(stored)
        return model

    def _refine(self, vote: VoteResult, peaks: np.ndarray, window: Window) -> VoteResult:
        """Pull the voted position towards the discriminant's peak, then towards the foreground's centroid."""
        x, y = centroid(np.square(np.maximum(peaks - 0.4 * peaks.max(), 0)), vote.dx, vote.dy)
        dx, dy = vote.dx + _PEAK_PULL * (x - vote.dx), vote.dy + _PEAK_PULL * (y - vote.dy)
        tiny = 1 - window.pose.detail
        if pull := max(_FOREGROUND_PULL * self.baseline.distinctness, _TINY_FOREGROUND_PULL * tiny):
            sigma_x, sigma_y = (_CENTROID_SIGMA * (side / 2 + 1) for side in (self.width, self.height))
            nearness = gaussian(window.foreground.shape, (dx, dy), sigma_x, sigma_y)
            x, y = centroid(np.square(window.foreground) * nearness, dx, dy)
            dx, dy = dx + pull * (x - dx), dy + pull * (y - dy)
        return VoteResult(dx, dy, *vote[2:])

    def _view(self, window: Window, top: int, left: int) -> np.ndarray:
        return window.features[top : top + self.rows, left : left + self.cols]

    def suppress(self, scores: np.ndarray, top: int, left: int) -> np.ndarray:
        """A copy of a score map, with -1 wherever the box would largely overlap the one at (top, left)."""
        rows, cols = round(self.rows * _DISTRACTOR_DISTANCE), round(self.cols * _DISTRACTOR_DISTANCE)
        scores = scores.copy()
        scores[max(top - rows, 0) : top + rows + 1, max(left - cols, 0) : left + cols + 1] = -1
        return scores

    def _foreground_margin(self, candidate: Candidate) -> float:
        """By how much the candidate's mean foreground exceeds that of any other box in its window."""
        others = self.suppress(candidate.foreground_map, *candidate.corner)
        return float(candidate.foreground_map[candidate.corner] - max(others.max(), 0))

    def _penalised_ncc(self, vote: VoteResult, window: Window, top: int, left: int) -> float:
        excess = self._distractors.ncc(self._view(window, top, left)) - _DISTRACTOR_TOLERANCE * vote.ncc
        return max(vote.ncc - _DISTRACTOR_PENALTY * max(excess, 0), 0.0)

    def _novelty(self, window: Window, top: int, left: int) -> float:
        reliability = window.reliability[top : top + self.rows, left : left + self.cols]
        return float(np.vdot(reliability, self._mask) / self._mask.sum())
