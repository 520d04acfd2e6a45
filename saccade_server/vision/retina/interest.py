"""Weights activity by novelty and inhibition of return: a new mover most, and one just watched least."""

import numpy as np

from saccade_server.jit import arrays, kernel
from saccade_server.numeric import decay, ema_gain
from saccade_server.vision.lattice import BLOCK, Image, Lattice, RectTuple
from saccade_server.vision.retina.habituation import COVERED

INTEREST_LAYERS = 6  # the maps that `weigh` keeps in `state`
NEW = 1.6  # interest runs from 0 (just watched) through 1 (familiar) to this; its square weights the activity
NOVELTY_S = 0.8  # time constant with which interest falls to 1
RECOVERY_S = 4.0  # and rises to 1
MIN_WEIGHT = 0.03
SOLID = 800.0  # a block's activity from which it has full weight; sparse twinkling, as of leaves, has less
TRAIL_S = 0.3  # time constant of the trail of recent activity, along which interest is passed on
MIN_TRAIL = 15.0  # with less trail about it, an active block holds a new mover
PAUSE_S = 0.2  # after a longer rest, a block's age starts again
RIM = 4, 18  # receptors from the frame's edge over which the weight rises from RIM_WEIGHT to 1
RIM_WEIGHT = 0.1


class Interest:
    """Interest spreads from block to block with each mover, so no list of movers is needed."""

    def __init__(self, lattice: Lattice, state: np.ndarray) -> None:
        self.drive = lattice.zeros(np.uint8)
        self._state = state
        # A thing half out of the frame makes a poorer crop than one in full view.
        rows, columns = np.ogrid[: lattice.rows, : lattice.stride]
        inset = np.minimum(np.minimum(rows, rows[::-1]), np.minimum(columns, lattice.columns - 1 - columns))
        self.rim_mask = np.square(np.interp(inset, RIM, (RIM_WEIGHT**0.5, 1))).astype(np.float32)

    def weigh(
        self, activity: Image, sums: Image, watched: RectTuple, dt: float, inhibition: float, min_age_s: float
    ) -> float:
        """Write `drive`: the weighted activity outside the watched box. Returns the mean weight."""
        levels = 1 - inhibition, NEW
        return weigh(activity, sums, self.rim_mask, watched, dt, levels, min_age_s, self._state, self.drive)


@kernel
def weigh(
    activity: Image,
    sums: Image,
    rim_mask: Image,
    watched: RectTuple,
    dt: float,
    levels: tuple[float, float],
    min_age_s: float,
    state: np.ndarray,
    drive: Image,
) -> float:
    """An active block inherits its interest and age from recently active neighbours, or else is new.

    It drives the ganglia from the age of `min_age_s`. `levels` is the interest of watched and of new blocks.
    """
    trail, interest, next_interest, age, next_age, pause = state
    seen, new = levels
    left, top, right, bottom = watched
    words = arrays.reinterpret(activity, np.uint64)  # one for each row of a block
    out = arrays.reinterpret(drive.reshape(-1), np.uint64)
    down, across = sums.shape
    cool = ema_gain(dt, NOVELTY_S)
    recover = ema_gain(dt, RECOVERY_S)
    raw = weighed = 0
    for word in range(out.size):
        out[word] = 0
    for by in range(down):
        for bx in range(across):
            level = interest[by, bx]
            x0, y0 = bx * BLOCK, by * BLOCK
            if sums[by, bx] > 0:
                recent = inherited = densest = oldest = 0.0
                for y in range(max(by - 1, 0), min(by + 2, down)):
                    for x in range(max(bx - 1, 0), min(bx + 2, across)):
                        recent += trail[y, x]
                        inherited += trail[y, x] * interest[y, x]
                        densest = max(densest, sums[y, x])
                        oldest = max(oldest, age[y, x])
                next_age[by, bx] = oldest + dt
                pause[by, bx] = 0
                level = inherited / recent if recent > MIN_TRAIL else new
                if x0 < right and x0 + BLOCK > left and y0 < bottom and y0 + BLOCK > top:
                    level = seen
                weight = max((level / new) ** 2, MIN_WEIGHT) * min(densest / SOLID, 1.0)
                for row in range(y0, min(y0 + BLOCK, activity.shape[0]) if oldest >= min_age_s else y0):
                    inside = top <= row < bottom
                    if words[row, bx] and not (inside and left <= x0 and x0 + BLOCK <= right):
                        for column in range(x0, x0 + BLOCK):
                            masked = inside and left <= column < right
                            value = 0 if masked else activity[row, column] & ~COVERED
                            drive[row, column] = share = int(value * weight * rim_mask[row, column] + 0.7)
                            raw += value
                            weighed += share
            next_interest[by, bx] = level + (cool if level > 1 else recover) * (1 - level)
    keep = decay(dt, TRAIL_S)
    for by in range(down):
        for bx in range(across):
            if pause[by, bx] > PAUSE_S:
                next_age[by, bx] = 0
            interest[by, bx] = next_interest[by, bx]
            age[by, bx] = next_age[by, bx]
            pause[by, bx] += dt
            trail[by, bx] = max(sums[by, bx], trail[by, bx] * keep, 1e-6)
    return weighed / max(raw, 1)
