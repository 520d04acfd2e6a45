"""Suppresses dynamic background, such as leaves and clocks, with a threshold for each block that never rests.

That threshold is the block's habit. A road rests between cars, and so gets none.
"""

import math

import numpy as np

from saccade_server.jit import kernel
from saccade_server.jit.lanes import counting, largest, load, spread, store, total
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
    # For each block: how long it has rested and been active, its duty cycle, and its peak change.
    lull_s, run_s, duty, peaks, baseline, habits = state
    rows, stride = change.shape
    down, across = sums.shape
    learn = 1 - math.exp(-rate * dt)
    credit = 1 - math.exp(-rate * FLIP_CREDIT_S)
    settle = 1 - math.exp(-3 * rate * dt)  # the baseline lags the peak, so that a passer-by is not hidden
    fade = decay(dt, PEAK_S)
    second = counting() > BLOCK - 0.5  # the lanes span two blocks
    highest = active = spread(0)
    changed = False
    for by in range(down):
        for bx in range(across):
            if bx % 2 == 0:
                habit = habits[by, bx] * (1 - second) + habits[by, bx + 1] * second
                highest = active = spread(0)
                for at in range((by * stride + bx) * BLOCK, min((by + 1) * BLOCK, rows) * stride, stride):
                    value = load(change, at)
                    level = SLOPE * min(max(value - habit, 0), 255 // SLOPE)
                    store(novel, at, max(level, min(load(covered, at), COVERED) * (habit < 0.5)))
                    highest = max(highest, value)
                    active += min(level, FULL_ACTIVITY)
                changed = largest(highest) > 0
            peak = sums[by, bx] = habits[by, bx] = 0.0
            if changed:
                own = second if bx % 2 else 1 - second
                peak = largest(own * highest)
                sums[by, bx] = total(own * active)
            if not peak and duty[by, bx] < 0.01 and peaks[by, bx] < 1:
                continue
            if peak >= max(MIN_CHANGE, 0.3 * peaks[by, bx]):  # ignore specks between the cars on a road
                if run_s[by, bx] == 0:  # what arrives from a neighbour is no switch, however brief
                    for y in range(max(by - 1, 0), min(by + 2, down)):
                        for x in range(max(bx - 1, 0), min(bx + 2, across)):
                            if run_s[y, x] > FLIP_S[1] or lull_s[y, x] > 0 < run_s[y, x]:
                                run_s[by, bx] = FLIP_S[1]
                lull_s[by, bx] = 0
                run_s[by, bx] += dt
            elif run_s[by, bx] > 0:
                lull_s[by, bx] += dt
                if lull_s[by, bx] > LULL_S:
                    if FLIP_S[0] < run_s[by, bx] < FLIP_S[1]:
                        duty[by, bx] += credit * (1 - duty[by, bx])
                    run_s[by, bx] = 0
            # The small terms keep fading numbers from becoming denormal, which is slow.
            duty[by, bx] += learn * ((run_s[by, bx] > 0) - duty[by, bx]) + 1e-12
            peaks[by, bx] = max(peak, peaks[by, bx] * fade + 1e-12)
            baseline[by, bx] += settle * (peaks[by, bx] - baseline[by, bx])
    for by in range(down):
        for bx in range(across):
            if rate > 0 and duty[by, bx] > DUTY_RAMP[0]:
                share = min((duty[by, bx] - DUTY_RAMP[0]) / (DUTY_RAMP[1] - DUTY_RAMP[0]), 1.0)
                learnt = int(share * (1.4 * baseline[by, bx] + 4))
                # Dilate the habit: a branch's tips and a clock's slower digits change less often.
                for y in range(max(by - 1, 0), min(by + 2, down)):
                    for x in range(max(bx - 1, 0), min(bx + 2, across)):
                        habits[y, x] = max(habits[y, x], learnt)
