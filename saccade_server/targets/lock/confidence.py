"""The chance that a lock's centre lies on its target: a logistic function of how it has been doing."""

import math

from saccade_server.targets.lock.match import Evidence
from saccade_server.targets.lock.trajectory import rate

# For `Confidence.signs`, fitted by `python -m benchmarks.lock.calibration`.
WEIGHTS = (1.3, 1.0, 3.9, -0.1, -2.0, -0.6, -2.8, 0.4)
_RECENT_S = 0.3
_SETBACK_S = 6.0  # a lock that changed over to something else soon matches that well, so doubts must last


class Confidence:
    def __init__(self) -> None:
        self.recent, self._setback, self._crowding = 1.0, 0.0, 0.0
        self.signs: tuple[float, ...] = ()
        self.chance = self._age_s = 0.0

    def update(self, match: float, evidence: Evidence, unseen_s: float, dt: float) -> float:
        self._age_s += dt
        match, fading = 0.0 if unseen_s else min(match, 1.0), math.exp(-dt / _SETBACK_S)
        self.recent += rate(dt, _RECENT_S) * (match - self.recent)
        self._setback = max(self._setback * fading, 1 - self.recent)
        self._crowding = max(
            self._crowding * fading, self._crowding + rate(dt, _RECENT_S) * (evidence.rival - self._crowding)
        )
        self.signs = (
            1.0,
            self.recent,
            0.0 if unseen_s else evidence.figure,
            self._setback,
            self._crowding,
            rate(unseen_s, 1.0),
            rate(self._age_s, 2.0),
            float(not unseen_s),
        )
        self.chance = 1 / (
            1 + math.exp(-sum(weight * sign for weight, sign in zip(WEIGHTS, self.signs, strict=True)))
        )
        return self.chance
