"""Scores a position at which the target may be, and the tracker's confidence.

`Evidence` holds the raw cues. `MatchBaseline` divides them by their running means on the target, to give a
match score that is 1 when it looks as usual. `ConfidenceModel` turns recent scores into a probability.
"""

import math
from typing import NamedTuple

import numpy as np

from saccade_server.numeric import clamp, decay, ema, ema_gain
from saccade_server.targets.lock.pose import Pose, ramp
from saccade_server.targets.lock.voters import VoteResult
from saccade_server.targets.lock.window import Window
from saccade_server.targets.store import Stored

_INITIAL_NCC_SHARE = 0.67  # no later frame matches as well as the one that was taught
_INITIAL_PEAK = 0.55
_BASELINE_S = 1.0
_DISTRACTOR_S = 8.0
_PEAK_WEIGHT = 0.2  # of the discriminant in the template score, against the parts' NCC
_MIN_PEAK = 0.15  # a discriminant whose baseline is lower is untrained, and is ignored
_FULL_PEAK = 0.7  # of its baseline: a weaker peak lowers the strict match,
_WEAK_PEAK_PENALTY = 0.5  # by up to this share
_OCCLUSION_DROP = 0.55  # a template score that falls at once to this share is an occluder, of any colour
_OCCLUSION_FACTOR = 0.8
_LAST_SCORE_S = 0.06
_DISTINCT_MARGIN = 0.3  # the foreground's margin over all other boxes, at which colour counts in full
_MARGIN_FALL_S = 0.3  # the margin falls this fast when something of the same colours comes near
_COLOUR_BONUS = 0.55
_COLOUR_PENALTY = 0.35  # scales only the template score's shortfall: wrong colours alone may be the light
_NOVELTY = 0.15, 0.3  # a box with less shows known background, however well it matches

DISTRACTOR_MARGIN = 0.1  # far from the prediction, a match must beat known distractors by this much
OVERRULING_MARGIN = 0.25  # to take what is known to be another thing, a match must beat its own by this much

# For `ConfidenceModel.inputs`, fitted by `python -m benchmarks.lock.calibration`.
_LOGISTIC_WEIGHTS = (1.3, 1.0, 3.9, -0.1, -2.0, -0.6, -2.8, 0.4)
_RECENT_S = 0.3
_DOUBT_S = 6.0  # a lock that has switched to something else soon matches that well, so doubts must last


class Evidence(NamedTuple):
    """The cues at one position, each from about 0 to 1."""

    ncc: float  # of the part templates
    peak: float  # the discriminant filter's response
    foreground: float  # the mean probability, by colour, that the box's cells are the target's
    novelty: float  # the share of the box that is not known background
    distractor_peak: float = 0.0  # the discriminant's best response elsewhere in the window


class Candidate(NamedTuple):
    """The best position in a search window, with the score maps that chose it."""

    pose: Pose
    match: float
    evidence: Evidence
    window: Window
    corner: tuple[int, int]  # the box's top row and left column in the window, and its index in the maps
    rigid_map: np.ndarray
    discriminant_map: np.ndarray
    foreground_map: np.ndarray


class Measurement(NamedTuple):
    """The precise position that a vote gives, in a small window centred on a candidate."""

    pose: Pose
    match: float
    evidence: Evidence
    window: Window
    corner: tuple[int, int]
    vote: VoteResult

    def votes_in_frame(self, target: Pose, in_sight: bool) -> list[tuple[float, float, float]]:
        """Each vote's x, y and weight. They move with a target in sight, through frames without a vote."""
        dx, dy, _, votes, weights = self.vote
        origin = self.window.pose.at(target.x, target.y).moved(-dx, -dy) if in_sight else self.window.pose
        weights = weights / max(weights.max(), 1e-9)
        cast = zip(votes[weights > 0], weights[weights > 0].tolist(), strict=True)
        return [(*origin.moved(x, y)[:2], weight) for (x, y, _), weight in cast]


class MatchBaseline:
    def __init__(self) -> None:
        self.distractor_match = 0.0  # the best recent match of anything else, while the target was in sight
        self._ncc = self._foreground = 1.0
        self._peak = 0.0  # stays 0 in a lock that was saved without a discriminant
        self._foreground_margin = self._last_score = 0.0

    @property
    def distinctness(self) -> float:
        """From 0 to 1: how well colour has recently told the target from everything near it."""
        return ramp(self._foreground_margin, 0, _DISTINCT_MARGIN)

    def teach(self, evidence: Evidence, foreground_margin: float) -> None:
        self._ncc = max(_INITIAL_NCC_SHARE * evidence.ncc, 0.05)
        self._foreground = max(evidence.foreground, 0.01)
        self._peak = _INITIAL_PEAK
        self._foreground_margin = foreground_margin

    def learn(self, evidence: Evidence, foreground_margin: float, dt: float) -> None:
        self._last_score = ema(self._last_score, min(self._template_score(evidence), 1.0), dt, _LAST_SCORE_S)
        self.distractor_match *= 1 - ema_gain(dt, _DISTRACTOR_S)
        self._ncc = ema(self._ncc, max(evidence.ncc, 0.05), dt, _BASELINE_S)
        self._peak = ema(self._peak, clamp(evidence.peak, 0.2, 1.0), dt, _BASELINE_S)
        self._foreground = ema(self._foreground, max(evidence.foreground, 0.01), dt, _BASELINE_S)
        margin_s = _BASELINE_S if foreground_margin > self._foreground_margin else _MARGIN_FALL_S
        self._foreground_margin = ema(self._foreground_margin, foreground_margin, dt, margin_s)

    def forget_last_view(self) -> None:
        """After the target has been out of sight, a lower score is no sign of an occluder."""
        self._last_score = 0.0

    def match(self, evidence: Evidence) -> float:
        score = self._template_score(evidence)
        if score < _OCCLUSION_DROP * self._last_score:
            match = _OCCLUSION_FACTOR * score
        else:
            colour = min(evidence.foreground / self._foreground, 1.0) ** 2
            bonus = _COLOUR_BONUS * self.distinctness * max(colour - score, 0)
            match = score + bonus - _COLOUR_PENALTY * (1 - colour) * max(1 - score, 0)
        return float(max(match, 0.0) * ramp(evidence.novelty, *_NOVELTY) ** 0.5)

    def strict_match(self, found: Candidate | Measurement) -> float:
        """For a target that was out of sight. Look-alikes match the templates, but not the discriminant."""
        if self._peak <= _MIN_PEAK:
            return found.match
        weakness = 1 - ramp(found.evidence.peak, 0, _FULL_PEAK * self._peak)
        return found.match * (1 - _WEAK_PEAK_PENALTY * weakness)

    def arrays(self) -> dict[str, np.ndarray]:
        return {"usual": np.array([self._ncc, self._foreground]), "usual_peak": np.array(self._peak)}

    def restore(self, stored: Stored) -> None:
        self._ncc, self._foreground = stored.array("usual", np.float64, (2,), (1e-6, 2)).tolist()
        if stored.version > 1:
            self._peak = stored.number("usual_peak", (0, 1))

    def _template_score(self, evidence: Evidence) -> float:
        ncc = evidence.ncc / self._ncc
        return ncc + _PEAK_WEIGHT * (evidence.peak / self._peak - ncc) if self._peak > _MIN_PEAK else ncc


class ConfidenceModel:
    """Logistic regression for the chance that the box's centre lies on the target."""

    def __init__(self) -> None:
        self.recent_match = 1.0
        self.inputs: tuple[float, ...] = ()
        self.chance = self._age_s = 0.0
        self._shortfall = self._crowding = 0.0  # decaying maxima of 1 - match, and of the distractor's peak

    def update(self, match: float, evidence: Evidence, unseen_s: float, dt: float) -> None:
        self._age_s += dt
        seen = float(not unseen_s)
        kept = decay(dt, _DOUBT_S)
        self.recent_match = ema(self.recent_match, seen * min(match, 1.0), dt, _RECENT_S)
        self._shortfall = max(self._shortfall * kept, 1 - self.recent_match)
        crowding = ema(self._crowding, evidence.distractor_peak, dt, _RECENT_S)
        self._crowding = max(self._crowding * kept, crowding)
        scores = self.recent_match, seen * evidence.foreground, self._shortfall, self._crowding
        self.inputs = (1.0, *scores, ema_gain(unseen_s, 1.0), ema_gain(self._age_s, 2.0), seen)
        log_odds = sum(weight * value for weight, value in zip(_LOGISTIC_WEIGHTS, self.inputs, strict=True))
        self.chance = 1 / (1 + math.exp(-log_odds))
