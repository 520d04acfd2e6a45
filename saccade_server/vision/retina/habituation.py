"""Suppresses dynamic background, such as leaves and clocks, with a threshold for each block that never rests.

That threshold is the block's habit. A road rests between cars, and so gets none.
"""

import math

import numpy as np
from numpy import float32

from saccade_server.jit import arrays, kernel
from saccade_server.jit.lanes import WIDTH, any_nonzero, counting, largest, load, spread, store, total
from saccade_server.numeric import decay
from saccade_server.vision.lattice import BLOCK, Image, Lattice

HABIT_LAYERS = 6  # the maps that `habituate` keeps in `state`
FULL_ACTIVITY = 48  # saturating lets a faint mover compete with a bold one, and keeps field sums in 16 bits
SLOPE = 2  # activity per grey level of change, which leaves the lowest bit free for COVERED
COVERED = 1  # marks foreground that has not changed, such as the plain inside of a mover

MIN_CHANGE = 7  # at which a block counts as active
LULL_S = 0.25  # a shorter rest does not end a run of activity
FLIP_S = 0.07, 0.17  # a single switch, such as of a clock's digit, is active for just the differencing delay
FLIP_CREDIT_S = 4.0  # each switch counts as this much activity
DUTY_RAMP = 0.65, 0.8  # the habit comes in over this range of duty cycle
PEAK_S = 5.0  # time constant of a block's peak change
MOVING_RATE = 0.25  # slows learning while the camera moves, since the subject it follows never rests

# For each block: how long it has rested and been active, its duty cycle, peak change, baseline and habit.
_LULL, _RUN, _DUTY, _PEAK, _BASELINE, _HABIT = range(HABIT_LAYERS)
_ZERO = float32(0)
_ONE = float32(1)
_TINY = float32(1e-12)  # keeps fading numbers from becoming denormal, which is slow


class Habituation:
    def __init__(self, lattice: Lattice, state: np.ndarray) -> None:
        self.novel = lattice.zeros(np.uint8)  # activity, not yet saturated
        self.sums = np.zeros(lattice.blocks, np.float32)  # of the saturated activity in each block
        self._state = state

    def step(self, change: Image, covered: Image, dt: float, habituation_s: float, moving: bool) -> None:
        if not habituation_s:
            self._state.fill(0)
        rate = 1.3 / habituation_s if habituation_s else 0.0  # the habit comes in after 1.3 time constants
        rate *= MOVING_RATE if moving else 1.0
        habituate(change, covered, dt, rate, self._state, self.novel, self.sums)


@kernel
def habituate(
    change: Image, covered: Image, dt: float, rate: float, state: np.ndarray, novel: Image, sums: Image
) -> None:
    """Write `novel` and its `sums`, then update the habits for the next frame."""
    peaks = arrays.zeros(sums.shape, np.float32)
    _subtract_habits(change, covered, state[_HABIT], novel, sums, peaks)
    _learn_habits(peaks, dt, rate, state)


@kernel
def _subtract_habits(
    change: Image, covered: Image, habits: Image, novel: Image, sums: Image, peaks: Image
) -> None:
    """Write `novel`, and each block's sum of it and its largest change."""
    rows, stride = change.shape
    second = counting() > BLOCK - 0.5  # the lanes span two blocks
    for by in range(sums.shape[0]):
        for bx in range(0, sums.shape[1], WIDTH // BLOCK):
            first = (by * stride + bx) * BLOCK
            end = min((by + 1) * BLOCK, rows) * stride
            busy = False
            for at in range(first, end, stride):
                busy |= any_nonzero(change, at) | any_nonzero(covered, at)
                store(novel, at, spread(0))
            sums[by, bx] = sums[by, bx + 1] = 0
            if not busy:
                continue
            habit = habits[by, bx] * (1 - second) + habits[by, bx + 1] * second
            highest = active = spread(0)
            for at in range(first, end, stride):
                value = load(change, at)
                level = SLOPE * min(max(value - habit, 0), 255 // SLOPE)
                store(novel, at, max(level, min(load(covered, at), COVERED) * (habit < 0.5)))
                highest = max(highest, value)
                active += min(level, FULL_ACTIVITY)
            peaks[by, bx] = largest((1 - second) * highest)
            peaks[by, bx + 1] = largest(second * highest)
            sums[by, bx] = total((1 - second) * active)
            sums[by, bx + 1] = total(second * active)


@kernel
def _learn_habits(changes: Image, dt: float, rate: float, state: np.ndarray) -> None:
    """Update each block's state from its largest change."""
    lull_s = state[_LULL]
    run_s = state[_RUN]
    down, across = changes.shape
    restless = _advance_blocks(changes.reshape(-1), dt, rate, state.reshape(HABIT_LAYERS, -1))
    for by in range(down):
        for bx in range(across):
            just_begun = (run_s[by, bx] == float32(dt)) & (run_s[by, bx] > 0) & (lull_s[by, bx] == 0)
            if just_begun:
                # What arrives from a neighbour is no switch, however brief.
                for y in range(max(by - 1, 0), min(by + 2, down)):
                    for x in range(max(bx - 1, 0), min(bx + 2, across)):
                        if run_s[y, x] > FLIP_S[1] or lull_s[y, x] > 0 < run_s[y, x]:
                            run_s[by, bx] = FLIP_S[1] + dt
    for by in range(down if restless and rate > 0 else 0):
        for bx in range(across):
            duty = state[_DUTY, by, bx]
            if duty > DUTY_RAMP[0]:
                share = min((duty - DUTY_RAMP[0]) / (DUTY_RAMP[1] - DUTY_RAMP[0]), 1.0)
                learnt = int(share * (1.4 * state[_BASELINE, by, bx] + 4))
                # Dilate the habit: a branch's tips and a clock's slower digits change less often.
                for y in range(max(by - 1, 0), min(by + 2, down)):
                    for x in range(max(bx - 1, 0), min(bx + 2, across)):
                        state[_HABIT, y, x] = max(state[_HABIT, y, x], learnt)


@kernel
def _advance_blocks(changes: np.ndarray, dt: float, rate: float, state: np.ndarray) -> bool:
    """Update what depends on one block alone, and clear its habit. Returns whether any block is restless.

    Each loop vectorises only because it is in float32, and touches few enough arrays to check for overlap.
    """
    # Indexing keeps the layers contiguous; unpacking `state` would make numba treat them as strided.
    lull_s = state[_LULL]
    run_s = state[_RUN]
    duty = state[_DUTY]
    peaks = state[_PEAK]
    baseline = state[_BASELINE]
    habits = state[_HABIT]
    learn = float32(1 - math.exp(-rate * dt))
    credit = float32(1 - math.exp(-rate * FLIP_CREDIT_S))
    # The baseline lags the peak, so that a passer-by is not hidden.
    settle = float32(1 - math.exp(-3 * rate * dt))
    fade = float32(decay(dt, PEAK_S))
    active = arrays.empty(changes.size, np.float32)
    flipped = arrays.empty(changes.size, np.float32)
    for block in range(changes.size):
        # Specks between the cars on a road do not count.
        active[block] = changes[block] >= max(float32(MIN_CHANGE), float32(0.3) * peaks[block])
        peaks[block] = max(changes[block], peaks[block] * fade + _TINY)
    for block in range(changes.size):
        run = run_s[block] + float32(dt) * active[block]
        lull = (lull_s[block] + (float32(dt) if run > _ZERO else _ZERO)) * (_ONE - active[block])
        ended = lull > float32(LULL_S)
        flipped[block] = ended & (run > float32(FLIP_S[0])) & (run < float32(FLIP_S[1]))
        lull_s[block] = lull
        run_s[block] = _ZERO if ended else run
    restless = False
    for block in range(changes.size):
        share = duty[block] + credit * flipped[block] * (_ONE - duty[block])
        share += learn * ((_ONE if run_s[block] > _ZERO else _ZERO) - share) + _TINY
        duty[block] = share
        restless |= share > float32(DUTY_RAMP[0])
    for block in range(changes.size):
        baseline[block] += settle * (peaks[block] - baseline[block])
        habits[block] = 0
    return restless
