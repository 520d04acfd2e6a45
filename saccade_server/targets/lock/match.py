"""What a look shows, and how it is weighed against what the target usually shows."""

import math
from typing import NamedTuple

import numpy as np

from saccade_server.numeric import decay, ema, ema_gain
from saccade_server.targets.lock.pose import Pose, ramp
from saccade_server.targets.lock.voters import VoteResult
from saccade_server.targets.lock.window import Window
from saccade_server.targets.store import Stored

_FIRST_SUPPORT, _FIRST_PEAK = 0.67, 0.55  # no later frame matches as well as the one that was taught
_USUAL_S, _RIVAL_S = 1.0, 8.0
_PEAK_SAY, _PEAK_DOUBT, _ENOUGH_PEAK = 0.2, 0.5, 0.7
# Looks change by degrees: a match that falls to this share at once is a cover, whatever its colour.
_ABRUPT, _ABRUPT_DOUBT, _LAST_S = 0.55, 0.8, 0.06
_DISTINCT = 0.3  # the figure's lead over all else in view, at which it counts in full
_CROWDED_S = 0.3  # over which that lead is given up when a rival comes near
_FIGURE_SAY = 0.55
_FIGURE_DOUBT = 0.35  # wrong colours deepen a doubt by this share; alone they may just be the light
_STALE, _FRESH = 0.15, 0.3  # a box that is heeded this little shows the background, whatever it looks like
# For `Confidence.signs`, fitted by `python -m benchmarks.lock.calibration`.
WEIGHTS = (1.3, 1.0, 3.9, -0.1, -2.0, -0.6, -2.8, 0.4)
_RECENT_S = 0.3
_SETBACK_S = 6.0  # a lock that changed over to something else soon matches that well, so doubts must last


class Evidence(NamedTuple):
    """What the neurons say of one place, each from about 0 to 1."""

    support: float  # the voters'
    peak: float  # the discriminant's
    foreground: float
    novelty: float  # how little of the box is known background
    distractor: float = 0.0  # the discriminant's peak on anything else nearby


class Candidate(NamedTuple):
    """The likeliest place in a wide window."""

    pose: Pose
    match: float
    evidence: Evidence
    window: Window
    corner: tuple[int, int]  # the top and left cell
    ncc_map: np.ndarray  # the voters' pooled response, the discriminant's, and the mean figure, by corner
    peaks: np.ndarray
    foreground: np.ndarray


class Measurement(NamedTuple):
    """A close look at one place. The pose is where the vote leads."""

    pose: Pose
    match: float  # 1 when the target looks as usual
    window: Window
    ballot: VoteResult
    evidence: Evidence
    corner: tuple[int, int]


class MatchBaseline:
    """Running means of the evidence on the target."""

    def __init__(self) -> None:
        self.support = self.foreground = 1.0
        self.peak = 0.0  # none for a lock that was saved without a discriminant
        self.distractor = 0.0  # the best match of late of anything else, while the target was in sight
        self._lead = self._last_shape = 0.0

    @property
    def distinctness(self) -> float:
        """How far the figure has lately told the target from all else in view."""
        return ramp(self._lead, 0, _DISTINCT)

    def teach(self, evidence: Evidence, lead: float) -> None:
        self.support, self.foreground = (
            max(_FIRST_SUPPORT * evidence.support, 0.05),
            max(evidence.foreground, 0.01),
        )
        self.peak, self._lead = _FIRST_PEAK, lead

    def learn(self, evidence: Evidence, lead: float, dt: float) -> None:
        self._last_shape = ema(self._last_shape, min(self._shape(evidence), 1.0), dt, _LAST_S)
        gain, self.distractor = ema_gain(dt, _USUAL_S), self.distractor * decay(dt, _RIVAL_S)
        self.support += gain * (max(evidence.support, 0.05) - self.support)
        self.peak += gain * (min(max(evidence.peak, 0.2), 1.0) - self.peak)
        self.foreground += gain * (max(evidence.foreground, 0.01) - self.foreground)
        self._lead += (gain if lead > self._lead else ema_gain(dt, _CROWDED_S)) * (lead - self._lead)

    def forget_last_view(self) -> None:
        """After a while out of sight, no change is abrupt."""
        self._last_shape = 0.0

    def distinction(self, evidence: Evidence) -> float:
        """The factor on a match that nothing else vouches for: its kind match too, but not in this neuron."""
        return (
            1 - _PEAK_DOUBT * (1 - ramp(evidence.peak, 0, _ENOUGH_PEAK * self.peak))
            if self.peak > 0.15
            else 1.0
        )

    def match(self, evidence: Evidence) -> float:
        """1 when a place looks as the target usually does."""
        shape, hue = self._shape(evidence), min(evidence.foreground / self.foreground, 1.0) ** 2
        if shape < _ABRUPT * self._last_shape:
            match = _ABRUPT_DOUBT * shape
        else:
            backing = _FIGURE_SAY * self.distinctness * max(hue - shape, 0)
            match = shape + backing - _FIGURE_DOUBT * (1 - hue) * max(1 - shape, 0)
        return float(max(match, 0.0) * ramp(evidence.novelty, _STALE, _FRESH) ** 0.5)

    def arrays(self) -> dict[str, np.ndarray]:
        return {"usual": np.array([self.support, self.foreground]), "usual_peak": np.array(self.peak)}

    def restore(self, stored: Stored) -> None:
        self.support, self.foreground = stored.array("usual", np.float64, (2,), (1e-6, 2)).tolist()
        if stored.version > 1:
            self.peak = stored.number("usual_peak", (0, 1))

    def _shape(self, evidence: Evidence) -> float:
        shape = evidence.support / self.support
        return shape + _PEAK_SAY * (evidence.peak / self.peak - shape) if self.peak > 0.15 else shape


class ConfidenceModel:
    def __init__(self) -> None:
        self.recent, self._setback, self._crowding = 1.0, 0.0, 0.0
        self.inputs: tuple[float, ...] = ()
        self.chance = self._age_s = 0.0

    def update(self, match: float, evidence: Evidence, unseen_s: float, dt: float) -> float:
        self._age_s += dt
        match, fading = 0.0 if unseen_s else min(match, 1.0), decay(dt, _SETBACK_S)
        self.recent = ema(self.recent, match, dt, _RECENT_S)
        self._setback = max(self._setback * fading, 1 - self.recent)
        self._crowding = max(
            self._crowding * fading,
            self._crowding + ema_gain(dt, _RECENT_S) * (evidence.distractor - self._crowding),
        )
        self.inputs = (
            1.0,
            self.recent,
            0.0 if unseen_s else evidence.foreground,
            self._setback,
            self._crowding,
            ema_gain(unseen_s, 1.0),
            ema_gain(self._age_s, 2.0),
            float(not unseen_s),
        )
        self.chance = 1 / (
            1 + math.exp(-sum(weight * sign for weight, sign in zip(WEIGHTS, self.inputs, strict=True)))
        )
        return self.chance
