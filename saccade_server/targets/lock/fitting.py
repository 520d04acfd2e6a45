"""Reads a move and a change of shape from a population of votes. Places and moves are complex, x + iy."""

from typing import NamedTuple

import numpy as np

from saccade_server.jit import kernel

_STIFFNESS = 0.3  # squared cells: votes that lie closer together say little about shape
_ONE_SIDED = 0.18  # the share of a growth along one side alone that counts as a change of size
_WILDEST = 0.35  # growth or turn in one frame


class Warp(NamedTuple):
    """A small change of shape: the shares by which width and height grew, and the turn in radians."""

    wider: float = 0.0
    higher: float = 0.0
    turn: float = 0.0

    @property
    def growth(self) -> float:
        """Mostly what both sides agree on: a box that is held back by the background grows along one."""
        a, b = self.wider, self.higher
        agreed = 2 * a * b / (a + b) if a * b > 0 else 0.0
        return agreed + _ONE_SIDED * ((a + b) / 2 - agreed)

    @property
    def stretch(self) -> float:
        return (self.wider - self.higher) / 2

    def times(self, share: float) -> "Warp":
        return Warp(share * self.wider, share * self.higher, share * self.turn)


@kernel
def fit_warp(places: np.ndarray, moves: np.ndarray, weights: np.ndarray) -> tuple[float, float, float]:
    """Weighted least squares. A turn counts as far as both axes show it: a walker's legs only shear."""
    total, middle, mean = 1e-9, 0j, 0j
    for k in range(len(places)):
        total += weights[k]
        middle += weights[k] * places[k]
        mean += weights[k] * moves[k]
    xx = yy = _STIFFNESS * total
    xy, along_x, along_y = 0.0, 0j, 0j
    for k in range(len(places)):
        arm, move = places[k] - middle / total, (moves[k] - mean / total) * weights[k]
        xx += weights[k] * arm.real**2
        yy += weights[k] * arm.imag**2
        xy += weights[k] * arm.real * arm.imag
        along_x += move * arm.real
        along_y += move * arm.imag
    scale = 1 / (xx * yy - xy * xy)
    by_x, by_y = (along_x * yy - along_y * xy) * scale, (along_y * xx - along_x * xy) * scale
    a, b = by_x.imag, -by_y.real
    return by_x.real, by_y.imag, 2 * a * b / (a + b) if a * b > 0 else 0.0


@kernel
def consensus(
    places: np.ndarray,
    moves: np.ndarray,
    weights: np.ndarray,
    tolerance: float,
    stiffness: float,
    agreed: np.ndarray,
) -> tuple[complex, complex]:
    """The `shift + warp * place` that most of the weight agrees with. That weight is left in `agreed`."""
    count, best, shift, warp = len(places), -1.0, 0j, 0j
    for guess in range(2 * count):  # each vote alone, then with a fixed partner
        i = guess % count
        j, trial = (7 * i + count // 2 + 5) % count, 0j
        if weights[i] <= 0 or (guess >= count and (weights[j] <= 0 or places[i] == places[j])):
            continue
        if guess >= count:
            trial = (moves[j] - moves[i]) / (places[j] - places[i])
        score, start = 0.0, moves[i] - trial * places[i]
        for k in range(count):
            error = moves[k] - start - trial * places[k]
            score += weights[k] * max(1 - (error.real**2 + error.imag**2) / tolerance**2, 0.0)
        if score > best and abs(trial) < _WILDEST:
            best, shift, warp = score, start, trial
    for _ in range(3):
        total, middle, mean = 1e-9, 0j, 0j
        for k in range(count):
            error = moves[k] - shift - warp * places[k]
            agreed[k] = weights[k] * max(1 - (error.real**2 + error.imag**2) / (2 * tolerance) ** 2, 0.0) ** 2
            total += agreed[k]
            middle += agreed[k] * places[k]
            mean += agreed[k] * moves[k]
        middle, mean, shared, spread = middle * (1 / total), mean * (1 / total), 0j, stiffness
        for k in range(count):
            arm = places[k] - middle
            shared += agreed[k] * (moves[k] - mean) * arm.conjugate()
            spread += agreed[k] * (arm.real**2 + arm.imag**2)
        warp = shared * (1 / spread)
        shift = mean - warp * middle
    return shift, warp
