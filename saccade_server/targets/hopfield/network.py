"""Washizawa's Hopfield network, which locates and names a pattern together, and its gaze rule.

    E = C0 |sum_s S_s Z_s - H|^2 + C1 |sum_n O_n T_n - H|^2 + C2 (sum S - 1)^2 + C3 (sum O - 1)^2

Z_s is the window at shift s from the gaze, and T_n is template n. The paper stops there. In noise, a blend of
many windows then fits better than the right one, so a further term may ask each S unit to be on or off:

    + C4 sum S (1 - S)
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from saccade_server.jit import arrays, kernel
from saccade_server.numeric import clamp

MAX_SACCADES = 6
SILENT = 1e-5  # a unit whose output falls below this stays off, and costs nothing more
SATURATED = 1 - 1e-5
SETTLED = 0.01  # the network rests once four steps lower the energy by less than this share


class EnergyWeights(NamedTuple):
    c0: float
    c1: float
    c2: float
    c3: float
    c4: float = 0.0


class Stimulus(NamedTuple):
    """What the S block is shown from one gaze, a row for each of its units."""

    windows: np.ndarray  # Z, float32
    gazes: np.ndarray  # where each shift leads
    expected: np.ndarray  # the outputs to start from, in proportion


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
        self._darkest, self._steps = float(darkest), steps

    def settle(self, stimulus: Stimulus) -> NetworkState:
        """Descend from a state in which all classes are alike."""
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
        """Equation 4: move the gaze by the strongest shift until it stays put. Returns every gaze held.

        The search gives up if a saccade leaves the energy above `max_energy`, or if it goes in a circle.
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
    """Follow du/dt = -dE/dV, with V the sigmoid of u, for S and O in turn; H is fast, and always at rest.

    A step that would raise the energy is not taken, and halves that block's next. Returns the steps made.
    """
    shifts, hidden, classes, energies = state
    pictures = arrays.empty((3, hidden.size), np.float32)
    seen, recalled, trial = pictures[0], pictures[1], pictures[2]
    work = arrays.empty((2, max(shifts.size, classes.size)), np.float64)
    outputs = work[1]
    costs = _mix(windows, shifts, c[2], c[4], seen), _mix(templates, classes, c[3], 0.0, recalled)
    energy = energies[0] = _energy(seen, recalled, costs[0] + costs[1], c, darkest, hidden)
    power = 1e-6
    for i in range(templates.shape[1]):
        power += templates[0, i] * templates[0, i]
    first = 2 / (min(c[0], c[1]) * power)
    length, other_length = first, first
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
                energy, length = after, min(1.3 * length, 30 * first)
                costs = (cost, costs[1]) if block == 0 else (costs[0], cost)
                for unit in range(units.size):
                    units[unit] = outputs[unit]
                for i in range(trial.size):
                    picture[i] = trial[i]
            else:
                length /= 2
                _energy(seen, recalled, costs[0] + costs[1], c, darkest, hidden)
            length, other_length = other_length, length
        energies[step] = energy
        if step >= 8 and energies[step - 4] - energy < SETTLED * energy:
            return step
    return energies.size - 1


@kernel
def _mix(
    patterns: np.ndarray, units: np.ndarray, competition: float, decision: float, picture: np.ndarray
) -> float:
    """The picture that a block's outputs stand for. Returns the block's own terms of E."""
    for i in range(picture.size):
        picture[i] = 0
    total = undecided = 0.0
    for unit in range(patterns.shape[0]):
        if units[unit] > 0:
            weight = np.float32(units[unit])
            total, undecided = total + units[unit], undecided + units[unit] * (1 - units[unit])
            for i in range(picture.size):
                picture[i] += weight * patterns[unit, i]
    return competition * (total - 1) * (total - 1) + decision * undecided


@kernel
def _energy(
    seen: np.ndarray, recalled: np.ndarray, cost: float, c: np.ndarray, darkest: float, hidden: np.ndarray
) -> float:
    """Bring H to rest between the two pictures, and return E."""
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
    """u -= fit (pattern . error) + competition (sum V - 1) + decision (1 - 2 V), for one block.

    The second term is stiff, so it is taken at the new outputs, found by Newton's method.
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
        factor, total, slope = np.exp(-inhibition), 0.0, 0.0
        for unit in range(units.size):
            v = odds[unit] * factor / (1 + odds[unit] * factor)
            work[1, unit] = v if v > SILENT else 0.0
            total, slope = total + v, slope + v * (1 - v)
        change = (competition * (total - 1) - inhibition) / (1 + competition * slope)
        if abs(change) < 1e-3:
            return
        inhibition += clamp(change, -1.5, 1.5)
