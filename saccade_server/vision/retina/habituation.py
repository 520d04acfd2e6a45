"""Turns change into activity, less whatever is usual in places that never keep still."""

import math

import numpy as np

from saccade_server.jit import kernel
from saccade_server.vision.lattice import BLOCK, Lattice

FULL_ACTIVITY = 48  # saturating lets a faint mover compete with a bold one, and keeps field sums in 16 bits
SLOPE = 2  # activity for each grey level of change. Even, which leaves the lowest bit free:
COVERED = 1  # marks a receptor that hides the background, such as the plain inside of a mover

STIRRING = 3  # least change at which a block counts as stirring
LULL_S = 0.25  # a shorter rest is no rest
FLIP_S = 0.07, 0.17  # a switch, such as a clock's digit, stirs for just the horizontals' delay
FLIP_CREDIT_S = 4.0  # it counts as this much stirring
RESTLESS = 0.65, 0.8  # share of the time spent stirring, over which the habit comes in
PEAK_S = 5.0


class Habituation:
    """Keeps a few slow numbers for each block of receptors. A road rests between cars, so stays in view."""

    def __init__(self, lattice: Lattice) -> None:
        self.activity = lattice.sheet(np.uint8)
        self.sums = np.zeros(lattice.blocks, np.float32)  # of the activity in each block
        self._state = np.zeros((5, *lattice.blocks), np.float32)
        self._habits = np.zeros(lattice.blocks, np.int32)

    def forget(self) -> None:
        self._state.fill(0)
        self._habits.fill(0)

    def step(self, change: np.ndarray, covered: np.ndarray, dt: float, habituation_s: float) -> None:
        if not habituation_s:
            self._habits.fill(0)
        # The habit comes in after about 1.3 time constants.
        rate = 1.3 / habituation_s if habituation_s else 0.0
        habituate(change, covered, dt, rate, self._state, self._habits, self.activity, self.sums)


@kernel
def habituate(
    change: np.ndarray,
    covered: np.ndarray,
    dt: float,
    rate: float,
    state: np.ndarray,
    habits: np.ndarray,
    activity: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Write `activity` and its `sums`, then learn the habits that the next frame will meet."""
    lull_s, run_s, duty, peaks, usual = state[0], state[1], state[2], state[3], state[4]
    words, covered_words, out = (
        change.view(np.uint64),
        covered.view(np.uint64),
        activity.reshape(-1).view(np.uint64),
    )
    down, across = sums.shape
    learn, credit = 1 - math.exp(-rate * dt), 1 - math.exp(-rate * FLIP_CREDIT_S)
    fade, settle = math.exp(-dt / PEAK_S), 1 - math.exp(-3 * rate * dt)
    stirred = np.zeros((down, across), np.uint64)
    for row in range(change.shape[0]):  # most of a frame is still, so eight receptors are passed over at once
        seen = stirred[row // BLOCK]
        for bx in range(across):
            seen[bx] |= words[row, bx] | covered_words[row, bx]
    for word in range(out.size):
        out[word] = 0
    for by in range(down):
        for bx in range(across):
            peak = active = 0
            habit, habits[by, bx], sums[by, bx] = habits[by, bx], 0, 0
            if not stirred[by, bx] and duty[by, bx] < 0.01 and peaks[by, bx] < 1:
                continue
            for row in range(by * BLOCK, min((by + 1) * BLOCK, change.shape[0]) if stirred[by, bx] else 0):
                if words[row, bx] | covered_words[row, bx]:
                    for step in range(BLOCK):
                        column = bx * BLOCK + step
                        value = change[row, column]
                        level = min(max(SLOPE * (value - habit), 0), FULL_ACTIVITY)
                        peak, active = max(peak, value), active + level
                        activity[row, column] = level + COVERED * ((habit == 0) & (covered[row, column] > 0))
            sums[by, bx] = active
            if peak >= max(STIRRING, 0.3 * peaks[by, bx]):  # specks between cars do not make a road restless
                lull_s[by, bx], run_s[by, bx] = 0, run_s[by, bx] + dt
            elif run_s[by, bx] > 0:
                lull_s[by, bx] += dt
                if lull_s[by, bx] > LULL_S:
                    if FLIP_S[0] < run_s[by, bx] < FLIP_S[1]:
                        duty[by, bx] += credit * (1 - duty[by, bx])
                    run_s[by, bx] = 0
            # The small terms keep fading numbers from becoming denormal, which is slow.
            duty[by, bx] += learn * ((run_s[by, bx] > 0) - duty[by, bx]) + 1e-12
            peaks[by, bx] = max(peak, peaks[by, bx] * fade + 1e-12)
            usual[by, bx] += settle * (peaks[by, bx] - usual[by, bx])  # slowly, so a passer-by is not hidden
    for by in range(down):
        for bx in range(across):
            if rate > 0 and duty[by, bx] > RESTLESS[0]:
                share = min((duty[by, bx] - RESTLESS[0]) / (RESTLESS[1] - RESTLESS[0]), 1.0)
                habit = int(share * (1.4 * usual[by, bx] + 4))
                # Neighbours share it: a branch's tips and a clock's slower digits stir less often.
                for y in range(max(by - 1, 0), min(by + 2, down)):
                    for x in range(max(bx - 1, 0), min(bx + 2, across)):
                        habits[y, x] = max(habits[y, x], habit)
