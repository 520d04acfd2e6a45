"""Weights activity by novelty and inhibition of return: a new mover most, and one just watched least."""

import numpy as np
from numpy import float32

from saccade_server.jit import arrays, kernel
from saccade_server.jit.lanes import WIDTH, counting, largest, load, spread, store, total, within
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

_TRAIL, _INTEREST, _NEXT_INTEREST, _AGE, _NEXT_AGE, _PAUSE = range(INTEREST_LAYERS)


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
    seen, new = levels
    left, top, right, bottom = watched
    down, across = sums.shape
    weights = arrays.zeros(sums.shape, np.float32)
    for by in range(down):
        for bx in range(across):
            if sums[by, bx] > 0:
                x0, y0 = bx * BLOCK, by * BLOCK
                recent = inherited = densest = oldest = 0.0
                for y in range(max(by - 1, 0), min(by + 2, down)):
                    for x in range(max(bx - 1, 0), min(bx + 2, across)):
                        recent += state[_TRAIL, y, x]
                        inherited += state[_TRAIL, y, x] * state[_INTEREST, y, x]
                        densest = max(densest, sums[y, x])
                        oldest = max(oldest, state[_AGE, y, x])
                state[_NEXT_AGE, by, bx] = oldest + dt
                state[_PAUSE, by, bx] = 0
                level = inherited / recent if recent > MIN_TRAIL else new
                if x0 < right and x0 + BLOCK > left and y0 < bottom and y0 + BLOCK > top:
                    level = seen
                if oldest >= min_age_s:
                    weights[by, bx] = max((level / new) ** 2, MIN_WEIGHT) * min(densest / SOLID, 1.0)
                state[_NEXT_INTEREST, by, bx] = level
    _age_blocks(sums.reshape(-1), dt, state.reshape(INTEREST_LAYERS, -1))
    return _apply_weights(activity, weights, rim_mask, watched, drive)


@kernel
def _age_blocks(sums: np.ndarray, dt: float, state: np.ndarray) -> None:
    """Take on each block's next interest and age, and let interest relax toward 1."""
    trail = state[_TRAIL]
    interest = state[_INTEREST]
    next_interest = state[_NEXT_INTEREST]
    age = state[_AGE]
    next_age = state[_NEXT_AGE]
    pause = state[_PAUSE]
    cool = float32(ema_gain(dt, NOVELTY_S))
    recover = float32(ema_gain(dt, RECOVERY_S))
    keep = float32(decay(dt, TRAIL_S))
    # One loop for each map, in float32, so that each vectorises.
    for block in range(sums.size):
        inherited = next_interest[block]
        kept = interest[block]
        level = inherited if sums[block] > float32(0) else kept
        interest[block] = level + (cool if level > float32(1) else recover) * (float32(1) - level)
    for block in range(sums.size):
        age[block] = next_age[block] = next_age[block] * float32(pause[block] <= float32(PAUSE_S))
        pause[block] += float32(dt)
    for block in range(sums.size):
        trail[block] = max(sums[block], trail[block] * keep, float32(1e-6))


@kernel
def _apply_weights(
    activity: Image, weights: Image, rim_mask: Image, watched: RectTuple, drive: Image
) -> float:
    """Write `drive` from the blocks' weights. Returns the mean weight."""
    rows, stride = activity.shape
    left, top, right, bottom = watched
    second = counting() > BLOCK - 0.5  # the lanes span two blocks
    for at in range(0, drive.size, WIDTH):
        store(drive, at, spread(0))
    raw = weighed = spread(0)
    for by in range(weights.shape[0]):
        for bx in range(0, weights.shape[1], WIDTH // BLOCK):
            if not (weights[by, bx] or weights[by, bx + 1]):
                continue
            weight = weights[by, bx] * (1 - second) + weights[by, bx + 1] * second
            beside = 1 - within(bx * BLOCK, left, right)
            for row in range(by * BLOCK, min((by + 1) * BLOCK, rows)):
                at = row * stride + bx * BLOCK
                value = load(activity, at)
                value *= (value > COVERED) * (weight > 0)
                if top <= row < bottom:
                    value *= beside
                store(drive, at, value * weight * load(rim_mask, at) + 0.7)
                raw += value
                weighed += load(drive, at)
    return float(total(weighed) / max(total(raw), 1.0))


@kernel
def densest(drive: Image, window: RectTuple, half: int) -> tuple[float, int, int]:
    """The largest sum of the drive within `window` over a square of radius `half`, and its column and row."""
    rows, stride = drive.shape
    left, top = max(window[0], 0), max(window[1], 0)
    right, bottom = min(window[2], stride), min(window[3], rows)
    columns = arrays.zeros(stride + 2 * WIDTH, np.float32)  # one row's sums down the square, with a margin
    squares = arrays.empty(WIDTH, np.float32)
    best = 0.0, left, top
    for row in range(top, bottom):
        for start in range(left // WIDTH * WIDTH, right, WIDTH):
            summed = spread(0)
            for line in range(max(row - half, top), min(row + half + 1, bottom)):
                summed += load(drive, line * stride + start)
            store(columns, WIDTH + start, summed * within(start, left, right))
        for start in range(left // WIDTH * WIDTH, right, WIDTH):
            summed = spread(0)
            for step in range(-half, half + 1):
                summed += load(columns, WIDTH + start + step)
            summed *= within(start, left, right)
            if largest(summed) > best[0]:
                store(squares, 0, summed)
                for lane in range(WIDTH):
                    if squares[lane] > best[0]:
                        best = float(squares[lane]), start + lane, row
    return best
