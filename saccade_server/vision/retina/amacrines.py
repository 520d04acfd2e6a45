"""The amacrine cells of the periphery: where much of the picture stirs, only what stands out gets through.

Evidence is the mean activity about a cell. Clutter is its typical level over the frame, as in surf or the
parallax of a walk. Flicker is evidence that vanishes from one frame to the next, as rain and a codec's
blotches do. Nothing passes until some evidence has lasted well above both. Then a lower threshold applies.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from saccade_server.jit import arrays, kernel
from saccade_server.jit.lanes import WIDTH, largest, load, load_fours, spread, store, store_fours, total
from saccade_server.vision.lattice import BLOCK, Lattice
from saccade_server.vision.retina.habituation import COVERED, FULL_ACTIVITY

CELL = 4  # receptors, each way
MEMORY_S = 0.15  # over which evidence must last
PROOF_S = 2.5  # time constant with which the best such evidence is forgotten
FLICKER_S, BANDS = 0.5, 4  # flicker must show in all bands of rows but one, which a lone fast thing does not
MIN_EVIDENCE, BOLD = 0.5, 16.0  # evidence that never passes; and proof that is enough in any scene


class Margins(NamedTuple):
    """What proof must exceed: a level, and multiples of the clutter, the flicker and the texture under it."""

    least: float
    clutter: float
    flicker: float
    texture: float


STEADY_MARGINS, MOVING_MARGINS = Margins(MIN_EVIDENCE, 25.0, 2.5, 0.04), Margins(1.0, 7.0, 2.5, 0.1)

OVER_FLICKER, OVER_CLUTTER = 1.5, 25.0  # the threshold, as multiples
NEAR_PEAK = 0.6  # clutter never raises it past this share of the strongest evidence,
TRAVELLING_PEAK = 0.45  # and a travelling camera raises it by this share
CENTRE_PULL, PULL_STEPS = 1.8, 4  # a travelling camera points at what matters, and has least parallax there
PEAK_S = 0.12  # the strongest evidence is held this long, so that a mover's lull does not let clutter in
RESTLESS_FLICKER, RESTLESS_CLUTTER = 0.7, 0.3
CLEAR = 1.5  # above this threshold, the background is too doubtful to tell a plain mover's inside

_POOLED, _EVIDENCE, _EARLIER, _MEMORY, _NEAR = range(5)


class Amacrines:
    def __init__(self, lattice: Lattice) -> None:
        self.activity = lattice.sheet(np.uint8)
        self.sums = np.zeros(lattice.blocks, np.float32)  # of the activity in each block
        # Sheets of cells have a silent border, and then room for a last run of lanes.
        down, across = (BLOCK // CELL * count for count in lattice.blocks)
        self._cells = np.zeros((_NEAR + 1, down + 3 + WIDTH // across, across + 1), np.float32)
        rows, columns = np.indices(self._cells.shape[1:]) * CELL - CELL / 2
        inside = (
            (rows > 0)
            & (rows < lattice.rows + CELL / 2)
            & (columns > 0)
            & (columns < lattice.columns + CELL / 2)
        )
        off_centre = (2 * rows / lattice.rows - 1) ** 2 + (2 * columns / lattice.columns - 1) ** 2
        pulls = np.linspace(0, CENTRE_PULL, PULL_STEPS + 1)
        self._weights = [(inside * np.exp(-pull * off_centre)).astype(np.float32) for pull in pulls]
        self._count = float(inside.sum())
        self._flickers = np.zeros(BANDS)
        self.restless = False  # whether much of what passes may be no mover
        self.threshold = self._proof = self._peak = self._flicker_s = 0.0

    def forget(self) -> None:
        self._cells.fill(0)
        self._flickers.fill(0)
        self._proof = self._peak = self._flicker_s = 0.0

    def step(
        self, novel: np.ndarray, receptors: np.ndarray, dt: float, moving: bool, travelling: float
    ) -> None:
        """Write `activity` and its `sums`."""
        even, weights = self._weights[0], self._weights[round(travelling * PULL_STEPS)]
        self._flicker_s = min(self._flicker_s + dt / 2 + 1e-6, FLICKER_S)  # a new scene's is learnt at once
        rates = 1 - math.exp(-dt / MEMORY_S), 1 - math.exp(-dt / self._flicker_s)
        peak, roots, lasting, lasting_roots = gather(
            novel, even, weights, *rates, self._cells, self._flickers
        )
        # Squaring a mean of roots makes little of what is strong but in few places.
        clutter, lasting_clutter = (roots / self._count) ** 2, (lasting_roots / self._count) ** 2
        flicker, doubts = sorted(self._flickers.tolist())[1], MOVING_MARGINS if moving else STEADY_MARGINS

        self.restless = moving or flicker > RESTLESS_FLICKER or clutter > RESTLESS_CLUTTER
        needed = min(max(doubts.least, doubts.clutter * lasting_clutter, doubts.flicker * flicker), BOLD)
        self._proof *= math.exp(-dt / PROOF_S)
        if lasting > max(needed, 1.2 * self._proof):
            self._proof = max(
                self._proof, lasting - doubts.texture * self._texture_at_peak(receptors, weights)
            )

        peak = self._peak = max(peak, self._peak * math.exp(-dt / PEAK_S))
        ample = max(OVER_CLUTTER * clutter, doubts.flicker * flicker)
        near_peak = min(ample + travelling * TRAVELLING_PEAK * peak, NEAR_PEAK * peak)
        self.threshold = max(
            MIN_EVIDENCE, OVER_FLICKER * flicker, near_peak if self._proof > needed else peak
        )
        admit(novel, self._cells, self.threshold, float(self.threshold < CLEAR), self.activity, self.sums)

    def _texture_at_peak(self, receptors: np.ndarray, weights: np.ndarray) -> float:
        """The mean step between receptors there. Fine texture aliases, and a codec mangles it."""
        left, top = (max((cell - 2) * CELL, 0) for cell in cv2.minMaxLoc(self._cells[_MEMORY] * weights)[3])
        patch = receptors[top : top + 3 * CELL, left : left + 3 * CELL]
        if min(patch.shape) < 2:
            return 0.0
        across, down = (
            cv2.norm(patch[:, 1:], patch[:, :-1], cv2.NORM_L1),
            cv2.norm(patch[1:], patch[:-1], cv2.NORM_L1),
        )
        return (across + down) / patch.size


@kernel
def gather(
    novel: np.ndarray,
    inside: np.ndarray,
    weights: np.ndarray,
    remember: float,
    learn: float,
    cells: np.ndarray,
    flickers: np.ndarray,
) -> tuple[float, float, float, float]:
    """Pool activity into cells and smooth it. Weighted, that is their evidence.

    Returns the strongest evidence and the sum of the square roots before weighting; then the same of their
    memory. `flickers` learn, for each band of rows, the strongest evidence that vanishes at once.
    """
    rows, stride = novel.shape
    wide, down = inside.shape[1], (rows - 1) // CELL + 1
    evidence, earlier = _EVIDENCE * inside.size, _EARLIER * inside.size
    memory, nearby = _MEMORY * inside.size, _NEAR * inside.size
    for top in range(0, rows, CELL):
        for left in range(0, stride, WIDTH):
            pooled = spread(0)
            for row in range(top, min(top + CELL, rows)):
                pooled += max(load(novel, row * stride + left) - COVERED, 0)
            store_fours(cells, (top // CELL + 1) * wide + left // CELL + 1, pooled)
    peak = roots = lasting = lasting_roots = spread(0)
    for at in range(wide + 1, (down + 1) * wide, WIDTH):
        level = spread(0)
        for step in range(3):
            line = at + (step - 1) * wide
            level += (1 + step % 2) * (load(cells, line - 1) + 2 * load(cells, line) + load(cells, line + 1))
        level *= load(inside, at) * (1 / (16 * CELL * CELL))
        # The small term keeps a fading memory from becoming denormal, which is slow.
        kept = (1 - remember) * load(cells, memory + at) + remember * level + 1e-9
        weight = load(weights, at)
        store(cells, memory + at, kept)
        store(cells, earlier + at, load(cells, evidence + at))
        store(cells, evidence + at, weight * level)
        peak, roots = max(peak, weight * level), roots + math.sqrt(level)
        lasting, lasting_roots = max(lasting, weight * kept), lasting_roots + math.sqrt(kept)
    for band in range(BANDS):
        gone = spread(0)
        for at in range(
            (1 + band * down // BANDS) * wide + 1, (1 + (band + 1) * down // BANDS) * wide + 1, WIDTH
        ):
            near = spread(0)
            for step in range(9):
                near = max(near, load(cells, evidence + at + (step // 3 - 1) * wide + step % 3 - 1))
            store(cells, nearby + at, near)
            gone = max(gone, load(cells, earlier + at) - near)
        flickers[band] += learn * (largest(gone) - flickers[band]) + 1e-12
    return largest(peak), total(roots), largest(lasting), total(lasting_roots)


@kernel
def admit(
    novel: np.ndarray,
    cells: np.ndarray,
    threshold: float,
    clear: float,
    activity: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Saturate activity, and let it in as the evidence nearby goes from `threshold` to twice that.

    What only covers the background passes if `clear` is 1.
    """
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
