"""What the eye has grown used to: places that always stir, and movers that it has already seen."""

import math

import numpy as np

from saccade_server.kernel import kernel
from saccade_server.vision.lattice import BLOCK, Lattice

FULL_ACTIVITY = 48  # saturating lets a faint mover compete with a bold one, and keeps field sums in 16 bits
SLOPE = 2.0
STIRRING = 12.0  # summed change at which a block counts as stirring
LULL_S = 1.2  # a place that stirs again within this time never came to rest: a clock ticks once a second

NEW, KNOWN, SEEN = 1.0, 0.4, 0.1  # interest in a mover
NOVELTY_S, RECOVERY_S, TRAIL_S = 0.8, 5.0, 0.3

_SUM, _PEAK, _LULL, _STIR, _USUAL, _HABIT, _TRAIL, _INTEREST, _NEXT = range(9)


class Familiarity:
    """Keeps a few slow numbers for each block of receptors."""

    def __init__(self, lattice: Lattice) -> None:
        self.activity = lattice.sheet(np.uint8)
        self.drive = lattice.sheet(np.uint8)
        self._blocks = np.zeros((9, -(-lattice.rows // BLOCK), lattice.stride // BLOCK), np.float32)
        self.forget()

    def forget(self) -> None:
        self._blocks.fill(0)
        self._blocks[_LULL] = LULL_S

    def habituate(self, change: np.ndarray, dt: float, habituation_s: float) -> float:
        """Write `activity`: change, less what is usual where it never stops. Returns its sum."""
        rate = 1 - math.exp(-dt / habituation_s) if habituation_s else -1.0
        return habituate(change, self._blocks, dt, rate, self.activity)

    def weigh(self, watched: tuple[int, int, int, int], dt: float, inhibition: float) -> float:
        """Write `drive`: activity times interest, and none in the watched box. Returns its sum."""
        return weigh(
            self.activity, self._blocks, watched, dt, KNOWN - inhibition * (KNOWN - SEEN), self.drive
        )


@kernel
def habituate(change: np.ndarray, blocks: np.ndarray, dt: float, rate: float, activity: np.ndarray) -> float:
    """A negative rate switches habituation off."""
    sums, peaks, habits = blocks[_SUM], blocks[_PEAK], blocks[_HABIT]
    words, out = change.view(np.uint64), activity.view(np.uint64)
    for by in range(sums.shape[0]):
        for bx in range(sums.shape[1]):
            changed = peak = active = 0
            habit = int(habits[by, bx])
            for row in range(by * BLOCK, min((by + 1) * BLOCK, change.shape[0])):
                out[row, bx] = 0
                if words[row, bx]:  # most of a frame is still, so eight receptors are passed over at once
                    for column in range(bx * BLOCK, (bx + 1) * BLOCK):
                        value = np.int64(change[row, column])
                        level = min(max(int(SLOPE) * (value - habit), 0), FULL_ACTIVITY)
                        activity[row, column] = level
                        changed, peak, active = changed + value, max(peak, value), active + level
            sums[by, bx] = active
            lull = 0.0 if changed >= STIRRING else min(blocks[_LULL, by, bx] + dt, LULL_S)
            stir = blocks[_STIR, by, bx]
            stir += rate * (1 - stir) if lull < LULL_S else -min(1.0, 3 * rate) * stir
            stir = stir if rate > 0 and stir > 1e-4 else 0.0
            # The recent peak, and a slow mean of that: a passer-by does not raise the habit against itself.
            recent = max(float(peak), peaks[by, bx] * (1 - min(1.0, dt / 4)) - dt)
            usual = (
                blocks[_USUAL, by, bx]
                + min(1.0, 3 * max(rate, 0.0)) * (recent - blocks[_USUAL, by, bx])
                + 1e-9
            )
            blocks[_LULL, by, bx], blocks[_STIR, by, bx], blocks[_USUAL, by, bx] = lull, stir, usual
            peaks[by, bx], habits[by, bx] = (
                recent,
                (1.3 * usual + 4) * min(max((stir - 0.5) / 0.25, 0.0), 1.0),
            )
    total = 0.0
    for value in sums.reshape(-1):
        total += value
    return total


@kernel
def weigh(
    activity: np.ndarray,
    blocks: np.ndarray,
    watched: tuple[int, int, int, int],
    dt: float,
    seen: float,
    drive: np.ndarray,
) -> float:
    """A stirring block takes its interest from those that just stirred about it, so interest travels with a mover."""
    sums, trail, interest, following = blocks[_SUM], blocks[_TRAIL], blocks[_INTEREST], blocks[_NEXT]
    left, top, right, bottom = watched
    words, out = activity.view(np.uint64), drive.view(np.uint64)
    down, across = sums.shape
    cool, recover, keep = 1 - np.exp(-dt / NOVELTY_S), 1 - np.exp(-dt / RECOVERY_S), np.exp(-dt / TRAIL_S)
    total = 0
    for by in range(down):
        for bx in range(across):
            level = interest[by, bx]
            if sums[by, bx] > 0:
                weight, weighted = 5.0, 5.0 * NEW
                for y in range(max(by - 1, 0), min(by + 2, down)):
                    for x in range(max(bx - 1, 0), min(bx + 2, across)):
                        weight, weighted = weight + trail[y, x], weighted + trail[y, x] * interest[y, x]
                level = NEW if weight < 20 else (weighted - 5.0 * NEW) / (weight - 5.0)
                if (
                    bx * BLOCK < right
                    and (bx + 1) * BLOCK > left
                    and by * BLOCK < bottom
                    and (by + 1) * BLOCK > top
                ):
                    level = seen
            following[by, bx] = level + (cool if level > KNOWN else recover) * (KNOWN - level)
            factor = int(256 * level)
            for row in range(by * BLOCK, min((by + 1) * BLOCK, activity.shape[0])):
                out[row, bx] = 0
                if words[row, bx]:
                    for column in range(bx * BLOCK, (bx + 1) * BLOCK):
                        if not (left <= column < right and top <= row < bottom):
                            value = (np.int64(activity[row, column]) * factor + 128) >> 8
                            drive[row, column] = value
                            total += value
    for by in range(down):
        for bx in range(across):
            interest[by, bx] = following[by, bx]
            trail[by, bx] = max(sums[by, bx], trail[by, bx] * keep, 1e-6)
    return float(total)
