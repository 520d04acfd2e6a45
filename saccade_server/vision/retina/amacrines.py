"""Clutter rejection by an adaptive threshold: where much of the frame changes, only what stands out passes.

Evidence is the smoothed activity of a 4x4 cell. Clutter is its typical level over the frame, as in surf or
the parallax of a walk. Flicker is evidence that vanishes by the next frame, as rain and codec artefacts do.
The threshold has hysteresis: nothing passes until some evidence has lasted well above both, and then a lower
threshold applies. The paper's amacrine cell likewise sets one gain for the whole retina.
"""

import math
from typing import NamedTuple

import numpy as np

from saccade_server.jit import kernel
from saccade_server.jit.lanes import (
    WIDTH,
    any_nonzero,
    counting,
    largest,
    load,
    load_fours,
    spread,
    store,
    store_fours,
    total,
)
from saccade_server.numeric import decay, ema_gain
from saccade_server.vision.lattice import BLOCK, EMPTY_RECT, Image, Lattice, RectTuple
from saccade_server.vision.retina.habituation import COVERED, FULL_ACTIVITY
from saccade_server.vision.retina.priority import CELL, Priority

MEMORY_S = 0.15  # evidence averaged over this time is "lasting"
CONFIRMED_S = 2.5  # time constant with which the best lasting evidence is forgotten
FLICKER_S = 0.5  # time constant of the flicker estimate
BANDS = 4  # flicker must show in all horizontal bands but one, which a lone fast object does not
MIN_EVIDENCE = 0.5
SURE_EVIDENCE = 16.0  # lasting evidence that is enough in any scene


class Margins(NamedTuple):
    """What lasting evidence must exceed: a level, and multiples of clutter, flicker and local texture."""

    level: float
    clutter: float
    flicker: float
    texture: float


STEADY_MARGINS = Margins(MIN_EVIDENCE, 25.0, 2.5, 0.04)
MOVING_MARGINS = Margins(1.0, 7.0, 2.5, 0.1)

OVER_FLICKER = 1.5  # the lower threshold, as a multiple of flicker
OVER_CLUTTER = 25.0  # and of clutter
NEAR_PEAK = 0.6  # clutter never raises it past this share of the strongest evidence
TRAVELLING_PEAK = 0.45  # a travelling camera raises it by this share
PEAK_S = 0.12  # the strongest evidence is held this long, so that a mover's pause does not let clutter in
HIGH_FLICKER = 0.7  # from either of these levels the scene is `cluttered`
HIGH_CLUTTER = 0.3
MAX_CLEAR_THRESHOLD = 1.5  # above this, the background is too unreliable to show a mover's plain inside

_CONFIRMED, _PEAK, _FLICKER_S, _BAND = range(4)  # the items of `state`; each band's flicker comes last
_POOLED, _EVIDENCE, _EARLIER, _MEMORY, _NEAR = range(5)  # the layers of `cells`


class Amacrines:
    def __init__(self, lattice: Lattice) -> None:
        self.activity = lattice.zeros(np.uint8)
        self.sums = np.zeros(lattice.blocks, np.float32)  # of the activity in each block
        self._priority = Priority(lattice)
        self._cells = np.zeros((_NEAR + 1, *self._priority.inside.shape), np.float32)
        self._count = float(self._priority.inside.sum())
        self._state = np.zeros(_BAND + BANDS)
        self.cluttered = False  # whether much of what passes may be no mover

    def forget(self) -> None:
        self._cells.fill(0)
        self._state.fill(0)

    def step(
        self,
        novel: Image,
        receptors: Image,
        dt: float,
        moving: bool,
        travelling: float,
        watched: RectTuple = EMPTY_RECT,
        watched_s: float = 0.0,
    ) -> None:
        """Write `activity` and its `sums`."""
        priority = self._priority
        priority.update(receptors, watched, watched_s, travelling)
        self.cluttered = reject_clutter(
            novel,
            receptors,
            priority.inside,
            priority.centre_bias,
            priority.weights,
            self._count,
            dt,
            moving,
            travelling,
            self._cells,
            self._state,
            self.activity,
            self.sums,
        )


@kernel
def reject_clutter(
    novel: Image,
    receptors: Image,
    mask: Image,
    bias: Image,
    weights: Image,
    count: float,
    dt: float,
    moving: bool,
    travelling: float,
    cells: np.ndarray,
    state: np.ndarray,
    activity: Image,
    sums: Image,
) -> bool:
    """Gather the evidence in `count` cells, and admit what passes. Returns whether the scene is cluttered."""
    state[_FLICKER_S] = min(state[_FLICKER_S] + dt / 2 + 1e-6, FLICKER_S)  # short at first, to learn at once
    flickers = state[_BAND:]
    peak, roots, lasting, lasting_roots = gather(
        novel, mask, bias, weights, dt, state[_FLICKER_S], cells, flickers
    )
    # The square of the mean root discounts evidence that is strong in only a few places.
    clutter = (roots / count) ** 2
    lasting_clutter = (lasting_roots / count) ** 2
    least = flicker = math.inf
    for band in flickers:  # find the second smallest
        flicker = min(flicker, max(least, band))
        least = min(least, band)

    margins = MOVING_MARGINS if moving else STEADY_MARGINS
    needed = max(margins.level, margins.clutter * lasting_clutter, margins.flicker * flicker)
    needed = min(needed, SURE_EVIDENCE)
    confirmed = state[_CONFIRMED] * decay(dt, CONFIRMED_S)
    if lasting > max(needed, 1.2 * confirmed):
        texture = _texture_at_peak(receptors, cells[_MEMORY], bias)
        confirmed = max(confirmed, lasting - margins.texture * texture)
    state[_CONFIRMED] = confirmed

    peak = state[_PEAK] = max(peak, state[_PEAK] * decay(dt, PEAK_S))
    above_clutter = max(OVER_CLUTTER * clutter, margins.flicker * flicker)
    lower = min(above_clutter + travelling * TRAVELLING_PEAK * peak, NEAR_PEAK * peak)
    threshold = max(MIN_EVIDENCE, OVER_FLICKER * flicker, lower if confirmed > needed else peak)
    admit(novel, cells, threshold, activity, sums)
    return moving or flicker > HIGH_FLICKER or clutter > HIGH_CLUTTER


@kernel
def _texture_at_peak(receptors: Image, lasting: Image, bias: Image) -> float:
    """The mean gradient at the best lasting evidence. Fine texture aliases, and codecs mangle it."""
    best = 0
    highest = 0.0
    for cell in range(bias.size):
        if lasting.flat[cell] * bias.flat[cell] > highest:
            highest = lasting.flat[cell] * bias.flat[cell]
            best = cell
    left = max((best % bias.shape[1] - 2) * CELL, 0)
    top = max((best // bias.shape[1] - 2) * CELL, 0)
    right = min(left + 3 * CELL, receptors.shape[1])
    bottom = min(top + 3 * CELL, receptors.shape[0])
    if min(right - left, bottom - top) < 2:
        return 0.0
    gradient = 0.0
    for row in range(top, bottom):
        for column in range(left, right):
            value = float(receptors[row, column])
            gradient += abs(value - receptors[row, max(column - 1, left)])
            gradient += abs(value - receptors[max(row - 1, top), column])
    return gradient / ((right - left) * (bottom - top))


@kernel
def gather(
    novel: Image,
    mask: Image,
    bias: Image,
    weights: Image,
    dt: float,
    tau_s: float,
    cells: np.ndarray,
    flicker: np.ndarray,
) -> tuple[float, float, float, float]:
    """Pool activity into cells, smooth it and weight it, which gives the evidence.

    Returns the peak evidence and the sum of its unweighted square roots; then the same for lasting evidence,
    which is weighted by `bias` alone, so that being watched does not confirm a mover.
    Each band's `flicker` averages, over `tau_s`, the strongest evidence that vanished since the last frame.
    """
    remember = ema_gain(dt, MEMORY_S)
    rows, stride = novel.shape
    wide, down = mask.shape[1], (rows - 1) // CELL + 1
    evidence = _EVIDENCE * mask.size  # the offset of that layer
    earlier = _EARLIER * mask.size
    memory = _MEMORY * mask.size
    nearby = _NEAR * mask.size
    for top in range(0, rows, CELL):
        for left in range(0, stride, WIDTH):
            pooled = spread(0)
            for row in range(top, min(top + CELL, rows)):
                pooled += max(load(novel, row * stride + left) - COVERED, 0)
            store_fours(cells, (top // CELL + 1) * wide + left // CELL + 1, pooled)
    peak = roots = lasting = lasting_roots = spread(0)
    for at in range(wide + 1, (down + 1) * wide, WIDTH):
        level = spread(0)
        for step in range(3):  # a 3x3 binomial filter
            line = at + (step - 1) * wide
            level += (1 + step % 2) * (load(cells, line - 1) + 2 * load(cells, line) + load(cells, line + 1))
        level *= load(mask, at) * (1 / (16 * CELL * CELL))
        # The small term keeps a fading memory from becoming denormal, which is slow.
        kept = (1 - remember) * load(cells, memory + at) + remember * level + 1e-9
        weight = load(weights, at)
        store(cells, memory + at, kept)
        store(cells, earlier + at, load(cells, evidence + at))
        store(cells, evidence + at, weight * level)
        peak = max(peak, weight * level)
        roots += math.sqrt(level)
        lasting = max(lasting, load(bias, at) * kept)
        lasting_roots += math.sqrt(kept)
    learn = ema_gain(dt, tau_s)
    for band in range(BANDS):
        gone = spread(0)
        top, bottom = 1 + band * down // BANDS, 1 + (band + 1) * down // BANDS
        for at in range(top * wide + 1, bottom * wide + 1, WIDTH):
            near = spread(0)
            for step in range(9):  # a 3x3 dilation
                near = max(near, load(cells, evidence + at + (step // 3 - 1) * wide + step % 3 - 1))
            store(cells, nearby + at, near)
            gone = max(gone, load(cells, earlier + at) - near)
        flicker[band] += learn * (largest(gone) - flicker[band]) + 1e-12
    return largest(peak), total(roots), largest(lasting), total(lasting_roots)


@kernel
def admit(novel: Image, cells: np.ndarray, threshold: float, activity: Image, sums: Image) -> None:
    """Saturate the activity, and fade it in as the evidence nearby goes from `threshold` to twice that."""
    clear = 1.0 if threshold < MAX_CLEAR_THRESHOLD else 0.0  # whether COVERED passes
    rows, stride = novel.shape
    wide = cells.shape[2]
    nearby = (_NEAR * cells.shape[1] + 1) * wide + 1
    second = counting() > BLOCK - 0.5  # the lanes span two blocks
    for top in range(0, rows, BLOCK):
        for left in range(0, stride, WIDTH):
            busy = False
            for row in range(top, min(top + BLOCK, rows)):
                busy |= any_nonzero(novel, row * stride + left)
                store(activity, row * stride + left, spread(0))
            summed = spread(0)
            for row in range(top, min(top + BLOCK, rows) if busy else top):
                near = load_fours(cells, nearby + row // CELL * wide + left // CELL)
                value = load(novel, row * stride + left)
                active = value > COVERED
                level = active * min(value, FULL_ACTIVITY) * min(max(near * (1 / threshold) - 1, 0), 1)
                store(activity, row * stride + left, max(level, clear * (1 - active) * value))
                summed += level
            sums[top // BLOCK, left // BLOCK] = total((1 - second) * summed) if busy else 0
            sums[top // BLOCK, left // BLOCK + 1] = total(second * summed) if busy else 0
