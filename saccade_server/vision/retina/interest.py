"""How much each mover deserves a look: most when it is new, least just after it was watched."""

import numpy as np

from saccade_server.jit import arrays, kernel
from saccade_server.numeric import decay, ema_gain
from saccade_server.vision.lattice import BLOCK, Lattice, RectTuple
from saccade_server.vision.retina.habituation import COVERED

INTEREST_LAYERS = 6  # of the state

# Interest runs from 0 (just watched) through 1 (known) to NEW. Its square weighs the activity.
NEW = 1.6
NOVELTY_S, RECOVERY_S = 0.8, 4.0
MIN_WEIGHT = 0.03
SOLID = 800.0  # a block's activity from which it has full weight: sparse twinkling, as of leaves, has less
TRAIL_S, MIN_TRAIL = 0.3, 15.0
PAUSE_S = 0.2  # after a longer rest, a thing must move for `least_motion_s` again
RIM, RIM_WEIGHT = (4, 18), 0.1  # receptors from the frame's edge over which weight rises to full


class Interest:
    """Inhibition of return that travels with each mover, without keeping a list of them."""

    def __init__(self, lattice: Lattice, state: np.ndarray) -> None:
        self.drive = lattice.sheet(np.uint8)
        self._state = state
        # A thing half out of the frame makes a poorer crop than one in full view.
        rows, columns = np.ogrid[: lattice.rows, : lattice.stride]
        inset = np.minimum(np.minimum(rows, rows[::-1]), np.minimum(columns, lattice.columns - 1 - columns))
        self.in_view = np.square(np.interp(inset, RIM, (RIM_WEIGHT**0.5, 1))).astype(np.float32)

    def weigh(
        self,
        activity: np.ndarray,
        sums: np.ndarray,
        watched: RectTuple,
        dt: float,
        inhibition: float,
        min_age_s: float,
    ) -> float:
        """Write `drive`: weighted activity, and none in the watched box. Returns the mean weight."""
        return weigh(
            activity, sums, self.in_view, watched, dt, 1 - inhibition, NEW, min_age_s, self._state, self.drive
        )


@kernel
def weigh(
    activity: np.ndarray,
    sums: np.ndarray,
    in_view: np.ndarray,
    watched: RectTuple,
    dt: float,
    seen: float,
    new: float,
    min_age_s: float,
    state: np.ndarray,
    drive: np.ndarray,
) -> float:
    """An active block takes its interest and its age from those lately active about it.

    With none, its mover is new. It drives the ganglia only from the age of `min_age_s`.
    """
    trail, interest, following, age, ageing, pause = (
        state[0],
        state[1],
        state[2],
        state[3],
        state[4],
        state[5],
    )
    left, top, right, bottom = watched
    words, out = arrays.reinterpret(activity, np.uint64), arrays.reinterpret(drive.reshape(-1), np.uint64)
    down, across = sums.shape
    cool, recover = ema_gain(dt, NOVELTY_S), ema_gain(dt, RECOVERY_S)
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
                        recent, inherited = recent + trail[y, x], inherited + trail[y, x] * interest[y, x]
                        densest, oldest = max(densest, sums[y, x]), max(oldest, age[y, x])
                ageing[by, bx], pause[by, bx] = oldest + dt, 0
                level = inherited / recent if recent > MIN_TRAIL else new
                if x0 < right and x0 + BLOCK > left and y0 < bottom and y0 + BLOCK > top:
                    level = seen
                weight = max((level / new) ** 2, MIN_WEIGHT) * min(densest / SOLID, 1.0)
                for row in range(y0, min(y0 + BLOCK, activity.shape[0]) if oldest >= min_age_s else y0):
                    inside = top <= row < bottom
                    if words[row, bx] and not (inside and left <= x0 and x0 + BLOCK <= right):
                        for column in range(x0, x0 + BLOCK):
                            value = (
                                0 if inside and left <= column < right else activity[row, column] & ~COVERED
                            )
                            drive[row, column] = share = int(value * weight * in_view[row, column] + 0.7)
                            raw, weighed = raw + value, weighed + share
            following[by, bx] = level + (cool if level > 1 else recover) * (1 - level)
    keep = decay(dt, TRAIL_S)
    for by in range(down):
        for bx in range(across):
            if pause[by, bx] > PAUSE_S:
                ageing[by, bx] = 0
            interest[by, bx], age[by, bx], pause[by, bx] = (
                following[by, bx],
                ageing[by, bx],
                pause[by, bx] + dt,
            )
            trail[by, bx] = max(sums[by, bx], trail[by, bx] * keep, 1e-6)
    return weighed / max(raw, 1)
