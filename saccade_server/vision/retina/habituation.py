"""Turns change into activity, less whatever is usual in places that never keep still."""

import math

import numpy as np

from saccade_server.jit import kernel
from saccade_server.jit.lanes import counting, largest, load, spread, store, total
from saccade_server.numeric import decay
from saccade_server.vision.lattice import BLOCK, Lattice

HABIT_LAYERS = 6  # of the state
FULL_ACTIVITY = 48  # saturating lets a faint mover compete with a bold one, and keeps field sums in 16 bits
SLOPE = 2  # activity for each grey level of change, which leaves a level free:
COVERED = 1  # marks a receptor that hides the background, such as the plain inside of a mover

STIRRING = 7  # least change at which a block counts as stirring
LULL_S = 0.25  # a shorter rest is no rest
FLIP_S = 0.07, 0.17  # a switch, such as a clock's digit, stirs for just the horizontals' delay
FLIP_CREDIT_S = 4.0  # it counts as this much stirring
RESTLESS = 0.65, 0.8  # share of the time spent stirring, over which the habit comes in
PEAK_S = 5.0
MOVING_RATE = 0.25  # of learning while the camera moves, when what it follows stirs without rest


class Habituation:
    """Keeps a few slow numbers for each block of receptors. A road rests between cars, so stays in view."""

    def __init__(self, lattice: Lattice, state: np.ndarray) -> None:
        self.novel = lattice.sheet(np.uint8)  # activity, not yet saturated
        self.sums = np.zeros(lattice.blocks, np.float32)  # of the saturated activity in each block
        self._state = state

    def step(
        self, change: np.ndarray, covered: np.ndarray, dt: float, habituation_s: float, moving: bool
    ) -> None:
        if not habituation_s:
            self._state.fill(0)
        # The habit comes in after about 1.3 time constants.
        rate = 1.3 / habituation_s if habituation_s else 0.0
        habituate(
            change, covered, dt, rate * (MOVING_RATE if moving else 1.0), self._state, self.novel, self.sums
        )


@kernel
def habituate(
    change: np.ndarray,
    covered: np.ndarray,
    dt: float,
    rate: float,
    state: np.ndarray,
    novel: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Write `novel` and its `sums`, then learn the habits that the next frame will meet."""
    lull_s, run_s, duty, peaks, usual, habits = state[0], state[1], state[2], state[3], state[4], state[5]
    rows, stride = change.shape
    down, across = sums.shape
    learn, credit = 1 - math.exp(-rate * dt), 1 - math.exp(-rate * FLIP_CREDIT_S)
    fade, settle = decay(dt, PEAK_S), 1 - math.exp(-3 * rate * dt)
    second = counting() > BLOCK - 0.5  # the lanes span two blocks
    highest = active = spread(0)
    stirred = False
    for by in range(down):
        for bx in range(across):
            if bx % 2 == 0:
                habit = habits[by, bx] * (1 - second) + habits[by, bx + 1] * second
                highest = active = spread(0)
                for at in range((by * stride + bx) * BLOCK, min((by + 1) * BLOCK, rows) * stride, stride):
                    value = load(change, at)
                    level = SLOPE * min(max(value - habit, 0), 255 // SLOPE)
                    store(novel, at, max(level, min(load(covered, at), COVERED) * (habit < 0.5)))
                    highest, active = max(highest, value), active + min(level, FULL_ACTIVITY)
                stirred = largest(highest) > 0
            peak = sums[by, bx] = habits[by, bx] = 0.0
            if stirred:
                own = second if bx % 2 else 1 - second
                peak, sums[by, bx] = largest(own * highest), total(own * active)
            if not peak and duty[by, bx] < 0.01 and peaks[by, bx] < 1:
                continue
            if peak >= max(STIRRING, 0.3 * peaks[by, bx]):  # specks between cars do not make a road restless
                if run_s[by, bx] == 0:  # what comes from next door is no switch, however soon it has passed
                    for y in range(max(by - 1, 0), min(by + 2, down)):
                        for x in range(max(bx - 1, 0), min(bx + 2, across)):
                            if run_s[y, x] > FLIP_S[1] or lull_s[y, x] > 0 < run_s[y, x]:
                                run_s[by, bx] = FLIP_S[1]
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
                learnt = int(share * (1.4 * usual[by, bx] + 4))
                # Neighbours share it: a branch's tips and a clock's slower digits stir less often.
                for y in range(max(by - 1, 0), min(by + 2, down)):
                    for x in range(max(bx - 1, 0), min(bx + 2, across)):
                        habits[y, x] = max(habits[y, x], learnt)
