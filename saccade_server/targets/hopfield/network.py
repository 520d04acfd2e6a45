"""Washizawa's Hopfield network, which locates and names a pattern together, and its gaze rule.

    E = C0 |sum_s S_s Z_s - H|^2 + C1 |sum_n O_n T_n - H|^2 + C2 (sum S - 1)^2 + C3 (sum O - 1)^2

Z_s is the window at shift s from the gaze, and T_n is template n. That is the paper's equation 1. In noise, a
blend of many windows fits better than the right window, so an optional term pushes each S unit to 0 or 1:

    + C4 sum S (1 - S)
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from saccade_server.jit import arrays, kernel
from saccade_server.numeric import clamp

MAX_SACCADES = 6
SILENT = 1e-5  # a unit whose output falls below this stays off, and is skipped from then on
SATURATED = 1 - 1e-5  # keeps the odds V / (1 - V) finite
SETTLED = 0.01  # the descent stops once four steps lower the energy by less than this share


class EnergyWeights(NamedTuple):
    c0: float
    c1: float
    c2: float
    c3: float
    c4: float = 0.0


class Stimulus(NamedTuple):
    """The input to the S block at one gaze, with a row for each unit."""

    windows: np.ndarray  # Z, float32
    gazes: np.ndarray  # where each shift leads
    expected: np.ndarray  # the units' initial outputs, before they are normalised to sum to 1


View = Callable[[np.ndarray], Stimulus]


class NetworkState(NamedTuple):
    """The units' outputs once they have settled, and the energy before the first step and after each."""

    shifts: np.ndarray
    hidden: np.ndarray
    classes: np.ndarray
    energies: np.ndarray


class Network:
    """`templates` is (classes, pixels). Pixels and H lie between `darkest` and 1."""

    def __init__(
        self, templates: np.ndarray, weights: EnergyWeights, darkest: float = 0.0, steps: int = 200
    ) -> None:
        self.templates = np.array(templates, np.float32)
        self._weights = np.array(weights, np.float64)
        self._darkest = float(darkest)
        self._steps = steps

    def settle(self, stimulus: Stimulus) -> NetworkState:
        """Minimise the energy, starting with all classes equally likely."""
        count, pixels = self.templates.shape
        if stimulus.windows.shape != (len(stimulus.expected), pixels):
            raise ValueError("the windows do not fit this network")
        shifts = stimulus.expected / stimulus.expected.sum()
        hidden = np.empty(pixels, np.float32)
        classes = np.full(count, 1 / count)
        energies = np.empty(self._steps + 1)
        state = shifts, hidden, classes, energies
        taken = _descend(stimulus.windows, self.templates, self._weights, self._darkest, state)
        return NetworkState(shifts, hidden, classes, energies[: taken + 1])

    def search(
        self, view: View, gaze: np.ndarray, max_energy: float = math.inf
    ) -> tuple[list[np.ndarray], Stimulus, NetworkState]:
        """Equation 4: move the gaze by the strongest shift until it stays put. The path includes the start.

        The search also stops if a saccade leaves the energy above `max_energy`, or if it revisits a gaze.
        """
        path = [gaze]
        while True:
            stimulus = view(path[-1])
            state = self.settle(stimulus)
            wanted = stimulus.gazes[state.shifts.argmax()]
            lost = len(path) > MAX_SACCADES or (len(path) > 1 and state.energies[-1] > max_energy)
            if lost or any(math.dist(wanted, held) < 0.5 for held in path):
                return path, stimulus, state
            path.append(wanted)


@kernel
def _descend(
    windows: np.ndarray, templates: np.ndarray, c: np.ndarray, darkest: float, state: tuple[np.ndarray, ...]
) -> int:
    """Follow du/dt = -dE/dV, with V the sigmoid of u, for S and O in turn. H is always at its optimum.

    A step that would raise E is rejected, and halves that block's step length. Returns the number of steps.
    """
    shifts, hidden, classes, energies = state
    seen = arrays.empty(hidden.size, np.float32)  # sum S Z
    recalled = arrays.empty(hidden.size, np.float32)  # sum O T
    trial = arrays.empty(hidden.size, np.float32)
    work = arrays.empty((2, max(shifts.size, classes.size)), np.float64)
    outputs = work[1]
    costs = _mix(windows, shifts, c[2], c[4], seen), _mix(templates, classes, c[3], 0.0, recalled)
    energy = energies[0] = _energy(seen, recalled, costs[0] + costs[1], c, darkest, hidden)
    power = 1e-6
    for i in range(templates.shape[1]):
        power += templates[0, i] * templates[0, i]
    length = other_length = first_length = 2 / (min(c[0], c[1]) * power)
    for step in range(1, energies.size):
        for block in range(2):
            patterns, units = (windows, shifts) if block == 0 else (templates, classes)
            picture, decision = (seen, c[4]) if block == 0 else (recalled, 0.0)
            for i in range(trial.size):
                trial[i] = picture[i] - hidden[i]
            rates = 2 * length * c[block], 2 * length * c[2 + block], length * decision
            _advance(patterns, units, trial, rates, work)
            cost = _mix(patterns, outputs, c[2 + block], decision, trial)
            if block == 0:
                after = _energy(trial, recalled, cost + costs[1], c, darkest, hidden)
            else:
                after = _energy(seen, trial, costs[0] + cost, c, darkest, hidden)
            if after <= energy:
                energy = after
                length = min(1.3 * length, 30 * first_length)
                costs = (cost, costs[1]) if block == 0 else (costs[0], cost)
                for unit in range(units.size):
                    units[unit] = outputs[unit]
                for i in range(trial.size):
                    picture[i] = trial[i]
            else:
                length /= 2
                _energy(seen, recalled, costs[0] + costs[1], c, darkest, hidden)  # restores H
            length, other_length = other_length, length
        energies[step] = energy
        if step >= 8 and energies[step - 4] - energy < SETTLED * energy:
            return step
    return energies.size - 1


@kernel
def _mix(
    patterns: np.ndarray, units: np.ndarray, competition: float, decision: float, picture: np.ndarray
) -> float:
    """Write the patterns' sum, weighted by `units`, to `picture`. Returns the block's C2 to C4 terms."""
    for i in range(picture.size):
        picture[i] = 0
    total = undecided = 0.0
    for unit in range(patterns.shape[0]):
        if units[unit] > 0:
            weight = np.float32(units[unit])
            total += units[unit]
            undecided += units[unit] * (1 - units[unit])
            for i in range(picture.size):
                picture[i] += weight * patterns[unit, i]
    return competition * (total - 1) * (total - 1) + decision * undecided


@kernel
def _energy(
    seen: np.ndarray, recalled: np.ndarray, cost: float, c: np.ndarray, darkest: float, hidden: np.ndarray
) -> float:
    """Set H to its optimum, a weighted mean of the two pictures, and return E."""
    share = np.float32(c[1] / (c[0] + c[1]))
    locating = naming = np.float32(0)
    for i in range(hidden.size):
        h = min(max(seen[i] + share * (recalled[i] - seen[i]), np.float32(darkest)), np.float32(1))
        hidden[i] = h
        locating += (seen[i] - h) * (seen[i] - h)
        naming += (recalled[i] - h) * (recalled[i] - h)
    return c[0] * locating + c[1] * naming + cost


@kernel
def _advance(
    patterns: np.ndarray, units: np.ndarray, error: np.ndarray, rates: tuple[float, ...], work: np.ndarray
) -> None:
    """One block's step: u -= fit (pattern . error) + competition (sum V - 1) + decision (1 - 2 V).

    The second term is stiff, so it is solved implicitly by Newton's method. The new V goes in `work[1]`.
    """
    fit, competition, decision = rates
    odds = work[0]
    for unit in range(units.size):
        odds[unit] = 0
        if units[unit] > 0:
            pull = np.float32(0)
            for i in range(error.size):
                pull += patterns[unit, i] * error[i]
            v = min(units[unit], SATURATED)
            change = clamp(-fit * float(pull) - decision * (1 - 2 * v), -40.0, 40.0)
            odds[unit] = v / (1 - v) * math.exp(change)
    inhibition = 0.0
    for _ in range(30):
        factor = np.exp(-inhibition)
        total = slope = 0.0
        for unit in range(units.size):
            v = odds[unit] * factor / (1 + odds[unit] * factor)
            work[1, unit] = v if v > SILENT else 0.0
            total += v
            slope += v * (1 - v)
        change = (competition * (total - 1) - inhibition) / (1 + competition * slope)
        if abs(change) < 1e-3:
            return
        inhibition += clamp(change, -1.5, 1.5)
