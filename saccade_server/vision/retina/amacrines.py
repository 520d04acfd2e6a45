"""Clutter rejection by an adaptive threshold: where much of the frame changes, only what stands out passes.

Evidence is the smoothed activity of a 4x4 cell. Clutter is its typical level over the frame, as in surf or
the parallax of a walk. Flicker is evidence that vanishes by the next frame, as rain and codec artefacts do.
The threshold has hysteresis: nothing passes until some evidence has lasted well above both, and then a lower
threshold applies. The paper's amacrine cell likewise sets one gain for the whole retina.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from saccade_server.jit import arrays, kernel
from saccade_server.jit.lanes import WIDTH, largest, load, load_fours, spread, store, store_fours, total
from saccade_server.numeric import decay, ema_gain
from saccade_server.vision.lattice import BLOCK, Image, Lattice
from saccade_server.vision.retina.habituation import COVERED, FULL_ACTIVITY

CELL = 4  # receptors to a side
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
CENTRE_PULL = 1.8  # a travelling camera points at its subject, and has least parallax at the centre
PULL_STEPS = 4  # the centre bias is precomputed at this many strengths
PEAK_S = 0.12  # the strongest evidence is held this long, so that a mover's pause does not let clutter in
HIGH_FLICKER = 0.7  # from either of these levels the scene is `cluttered`
HIGH_CLUTTER = 0.3
MAX_CLEAR_THRESHOLD = 1.5  # above this, the background is too unreliable to show a mover's plain inside

_POOLED, _EVIDENCE, _EARLIER, _MEMORY, _NEAR = range(5)  # the layers of `cells`


class Amacrines:
    def __init__(self, lattice: Lattice) -> None:
        self.activity = lattice.zeros(np.uint8)
        self.sums = np.zeros(lattice.blocks, np.float32)  # of the activity in each block
        # Each layer has a border of zeros, and spare rows for the last vector to run into.
        down, across = (BLOCK // CELL * count for count in lattice.blocks)
        self._cells = np.zeros((_NEAR + 1, down + 3 + WIDTH // across, across + 1), np.float32)
        rows, columns = np.indices(self._cells.shape[1:]) * CELL - CELL / 2
        inside = (rows > 0) & (rows < lattice.rows + CELL / 2)
        inside &= (columns > 0) & (columns < lattice.columns + CELL / 2)
        off_centre = (2 * rows / lattice.rows - 1) ** 2 + (2 * columns / lattice.columns - 1) ** 2
        pulls = np.linspace(0, CENTRE_PULL, PULL_STEPS + 1)
        self._weights = [(inside * np.exp(-pull * off_centre)).astype(np.float32) for pull in pulls]
        self._count = float(inside.sum())
        self._flickers = np.zeros(BANDS)
        self.cluttered = False  # whether much of what passes may be no mover
        self._confirmed = self._peak = self._flicker_s = 0.0

    def forget(self) -> None:
        self._cells.fill(0)
        self._flickers.fill(0)
        self._confirmed = self._peak = self._flicker_s = 0.0

    def step(self, novel: Image, receptors: Image, dt: float, moving: bool, travelling: float) -> None:
        """Write `activity` and its `sums`."""
        weights = self._weights[round(travelling * PULL_STEPS)]
        self._flicker_s = min(self._flicker_s + dt / 2 + 1e-6, FLICKER_S)  # short at first, to learn at once
        levels = gather(novel, self._weights[0], weights, dt, self._flicker_s, self._cells, self._flickers)
        peak, roots, lasting, lasting_roots = levels
        # The square of the mean root discounts evidence that is strong in only a few places.
        clutter = (roots / self._count) ** 2
        lasting_clutter = (lasting_roots / self._count) ** 2
        flicker = sorted(self._flickers.tolist())[1]
        self.cluttered = moving or flicker > HIGH_FLICKER or clutter > HIGH_CLUTTER

        margins = MOVING_MARGINS if moving else STEADY_MARGINS
        needed = max(margins.level, margins.clutter * lasting_clutter, margins.flicker * flicker)
        needed = min(needed, SURE_EVIDENCE)
        self._confirmed *= decay(dt, CONFIRMED_S)
        if lasting > max(needed, 1.2 * self._confirmed):
            texture = self._texture_at_peak(receptors, weights)
            self._confirmed = max(self._confirmed, lasting - margins.texture * texture)

        peak = self._peak = max(peak, self._peak * decay(dt, PEAK_S))
        above_clutter = max(OVER_CLUTTER * clutter, margins.flicker * flicker)
        lower = min(above_clutter + travelling * TRAVELLING_PEAK * peak, NEAR_PEAK * peak)
        threshold = max(MIN_EVIDENCE, OVER_FLICKER * flicker, lower if self._confirmed > needed else peak)
        admit(novel, self._cells, threshold, self.activity, self.sums)

    def _texture_at_peak(self, receptors: Image, weights: Image) -> float:
        """The mean gradient at the best lasting evidence. Fine texture aliases, and codecs mangle it."""
        left, top = (max((cell - 2) * CELL, 0) for cell in cv2.minMaxLoc(self._cells[_MEMORY] * weights)[3])
        patch = receptors[top : top + 3 * CELL, left : left + 3 * CELL]
        if min(patch.shape) < 2:
            return 0.0
        across = cv2.norm(patch[:, 1:], patch[:, :-1], cv2.NORM_L1)
        return (across + cv2.norm(patch[1:], patch[:-1], cv2.NORM_L1)) / patch.size


@kernel
def gather(
    novel: Image, mask: Image, weights: Image, dt: float, tau_s: float, cells: np.ndarray, flicker: np.ndarray
) -> tuple[float, float, float, float]:
    """Pool activity into cells, smooth it and weight it, which gives the evidence.

    Returns the peak evidence and the sum of its unweighted square roots; then the same for lasting evidence.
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
        lasting = max(lasting, weight * kept)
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
    fours = arrays.empty(4, np.float32)
    for top in range(0, rows, BLOCK):
        for left in range(0, stride, WIDTH):
            summed = spread(0)
            for row in range(top, min(top + BLOCK, rows)):
                near = load_fours(cells, nearby + row // CELL * wide + left // CELL)
                value = load(novel, row * stride + left)
                active = value > COVERED
                level = active * min(value, FULL_ACTIVITY) * min(max(near * (1 / threshold) - 1, 0), 1)
                store(activity, row * stride + left, max(level, clear * (1 - active) * value))
                summed += level
            store_fours(fours, 0, summed)
            sums[top // BLOCK, left // BLOCK] = fours[0] + fours[1]
            sums[top // BLOCK, left // BLOCK + 1] = fours[2] + fours[3]
