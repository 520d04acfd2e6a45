"""Turns a gaze that leaps about into figures that last: the movers that it returns to, and the scenery."""

import math
from collections import deque
from dataclasses import dataclass

from saccade_server.framing.scene import Figure, Key, Kind

MEMORY_S = 1.5  # of the time spent on a mover, and of its place
ADVANTAGE = 1.6  # of the mover that leads, in time spent
REACH = 0.12  # of the frame's shorter side: a look this near a mover is a look at it
LEAST_LOOKING_S = 0.5  # before the scenery has a place
MOST_PLACES = 24


@dataclass
class _Mover:
    figure: Figure
    seen_t: float
    dwell_s: float = 0.0


class Movers:
    """The eye visits each in turn, and the one that holds it longest leads."""

    def __init__(self, side: float) -> None:
        self._reach = REACH * side
        self._known: dict[Key, _Mover] = {}
        self._count = 0
        self.lead: Key | None = None

    def step(self, t: float, dt: float, watched: Figure | None) -> dict[Key, Figure]:
        known = self._known = {key: m for key, m in self._known.items() if t - m.seen_t <= MEMORY_S}
        for mover in known.values():
            mover.dwell_s *= math.exp(-dt / MEMORY_S)
        if watched:
            key = min(known, key=lambda key: self._distance(known[key], watched, t), default=None)
            if key is None or self._distance(known[key], watched, t) > 1:
                self._count += 1
                key = Kind.MOVER, self._count
            known[key] = _Mover(watched, t, (known[key].dwell_s if key in known else 0) + dt)
        self.lead = max(
            known, key=lambda key: known[key].dwell_s * (ADVANTAGE if key == self.lead else 1), default=None
        )
        return {key: mover.figure for key, mover in known.items()}

    def _distance(self, mover: _Mover, seen: Figure, t: float) -> float:
        """In units of how far away it could be by now."""
        last, reach = mover.figure, self._reach * (1 + t - mover.seen_t)
        across = (seen.x - last.x) / (reach + max(seen.width, last.width) / 2)
        return math.hypot(across, (seen.y - last.y) / (reach + max(seen.height, last.height) / 2))


class Scenery:
    """The part of a still picture where the eye's looks lie thickest."""

    def __init__(self, side: float) -> None:
        self._spread = side / 4
        self._places: deque[tuple[float, float]] = deque(maxlen=MOST_PLACES)
        self._figure: Figure | None = None
        self._looked_s = 0.0

    def step(self, dt: float, x: float, y: float) -> Figure | None:
        self._looked_s += dt
        places = self._places
        # Once it has enough places the choice stands: a picture that stays the same gives no reason to pan.
        if len(places) < MOST_PLACES and (not places or math.dist(places[-1], (x, y)) > self._spread / 8):
            places.append((x, y))
            self._figure = Figure(Kind.SCENERY, *self._mode(), self._spread / 2, self._spread / 2)
        return self._figure if self._looked_s >= LEAST_LOOKING_S else None

    def _mode(self) -> tuple[float, float]:
        """One step of mean shift from the best place. The first was the eye's start, and tells nothing."""
        places = list(self._places)[1:] or list(self._places)
        weights = max(
            ([math.exp(-((math.dist(a, b) / self._spread) ** 2) / 2) for b in places] for a in places),
            key=sum,
        )
        x, y = (sum(w * p[axis] for w, p in zip(weights, places, strict=True)) for axis in (0, 1))
        return x / sum(weights), y / sum(weights)
