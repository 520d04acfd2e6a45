"""A pooled neuron: one cell with a weight for every (block, code), which says how like the target a field is.

Coding neurons each remember one view, so their responses are low and noisy on a new one. A pooled neuron
adds up all views, less what clutter has too, and is cheap enough to try at every place in a picture.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from saccade_server.jit import kernel
from saccade_server.targets.population.features import BLOCKS, SIDE, Edges, Features, IntegralImage, joined

_BLOCK_SIDE = SIDE - 2  # blocks along a field's side
_NOISE_FLOOR = 4.0 * BLOCKS  # added to a field's summed response, so that mere noise is not scaled up
_BATCH, _LEARNING_RATE, _WEIGHT_DECAY = 192, 30.0, 3e-4
_CODE_SMOOTHING = 0.5  # how much of a lesson passes to a code that differs by one bit
SCALES = tuple(2 ** (third / 3) for third in range(-3, 4))  # half to twice the trained size
_MAX_BAND_PLACES = 2**18  # places scored at once, which bounds the memory that a huge picture takes
_MAX_SCORE_GAP = 0.7  # a start that scores this far below the best is not tried

_STEPS = (60, 100, 300)  # of learning; between them the neuron is shown the clutter that fools it most


@dataclass(frozen=True)
class PooledNeuron:
    """Its score is about +1 or more on the target and -1 or less elsewhere."""

    weights: np.ndarray  # float32 (BLOCKS, 256)
    bias: float

    def score(self, fields: Features) -> np.ndarray:
        """One score for each 16x16 field."""
        scores = np.empty(len(fields.codes), np.float32)
        _score(fields.codes.reshape(-1, BLOCKS), fields.responses.reshape(-1, BLOCKS), self.weights, scores)
        return scores + self.bias

    @cached_property
    def _table(self) -> np.ndarray:
        """By code, then by column and row of the block, both backwards; rows are padded to 16 lanes."""
        table = np.zeros((256, _BLOCK_SIDE, SIDE), np.float32)
        table[:, :, :_BLOCK_SIDE] = self.weights.reshape(_BLOCK_SIDE, _BLOCK_SIDE, 256)[::-1, ::-1].T
        return table.reshape(256, -1)

    def scan(self, codes: np.ndarray, responses: np.ndarray) -> np.ndarray:
        """Element (r, c) is the score of the field whose top-left block is (r, c)."""
        rows, cols = codes.shape[0] - _BLOCK_SIDE + 1, codes.shape[1] - _BLOCK_SIDE + 1
        if rows < 1 or cols < 1 or responses.shape != codes.shape:
            raise ValueError("a scan needs at least one whole field")
        sums = np.empty((rows, cols), np.float32)
        _scan(codes, np.sqrt(responses), self._table, sums)
        totals = cv2.boxFilter(responses, -1, (_BLOCK_SIDE, _BLOCK_SIDE), anchor=(0, 0), normalize=False)
        return sums / np.sqrt(totals[:rows, :cols] + _NOISE_FLOOR) + self.bias


class Proposer(NamedTuple):
    """Proposes starts. Each is a row of x, y, scale and score."""

    neuron: PooledNeuron
    spacing: float

    def peaks(self, picture: IntegralImage, scale: float, count: int, roi: Edges | None = None) -> np.ndarray:
        """The best few places at one size, in no order. There is always at least one."""
        left, top, right, bottom = roi or (0, 0, picture.width - 1, picture.height - 1)
        spacing = self.spacing * scale
        rows, cols = int((bottom - top) / spacing) + 1, int((right - left) / spacing) + 1
        left, top = (left + right - (cols - 1) * spacing) / 2, (top + bottom - (rows - 1) * spacing) / 2
        found, most_rows = [], math.ceil(_MAX_BAND_PLACES / cols)
        for first in range(0, rows, most_rows):
            band = min(most_rows, rows - first)
            centre = left + (cols - 1) / 2 * spacing, top + (first + (band - 1) / 2) * spacing
            codes, responses = picture.features([(*centre, spacing)], band + SIDE - 1, cols + SIDE - 1)
            scores = self.neuron.scan(codes[0], responses[0])
            tops = np.flatnonzero(scores >= cv2.dilate(scores, np.ones((3, 3), np.uint8)))
            if len(tops) > count:
                tops = tops[np.argpartition(-scores.ravel()[tops], count)[:count]]
            peaks = np.empty((len(tops), 4))
            peaks[:, 0], peaks[:, 1] = left + tops % cols * spacing, top + (first + tops // cols) * spacing
            peaks[:, 2], peaks[:, 3] = scale, scores.ravel()[tops]
            found.append(peaks)
        return np.concatenate(found)

    def starts(
        self, picture: IntegralImage, scales: Sequence[float], count: int, roi: Edges | None = None
    ) -> list[list[float]]:
        """The peaks worth a search, strongest first, leaving out those that repeat a stronger one."""
        peaks = np.concatenate([self.peaks(picture, scale, count, roi) for scale in scales])
        chosen: list[list[float]] = []
        for x, y, scale, score in peaks[np.argsort(-peaks[:, 3], kind="stable")].tolist():
            if len(chosen) == count or (chosen and score < chosen[0][3] - _MAX_SCORE_GAP):
                break
            near = 1.5 * self.spacing * scale
            if not any(math.hypot(x - a, y - b) < near and 0.7 < scale / c < 1.4 for a, b, c, _ in chosen):
                chosen.append([x, y, scale, score])
        return chosen


def train_verifier(
    views: Sequence[IntegralImage],
    clutter: Sequence[IntegralImage],
    spacing: float,
    widest: float,
    rng: np.random.Generator,
) -> PooledNeuron:
    """The pooled neuron of one field, among nested ones whose greatest spacing is `widest`."""
    centre = (views[0].width - 1) / 2
    # Proposals are whole cells apart. A landing is closer than that, though less so in fine cells.
    slack = 0.5 * spacing if spacing == widest else 0.3 * math.sqrt(widest * spacing)

    def on_target(view: IntegralImage) -> Features:
        points = centre + rng.uniform(-slack, slack, (5, 2))
        return view.features(np.column_stack([points, spacing * 2 ** rng.uniform(-0.18, 0.18, 5)]))

    def beside_target(view: IntegralImage) -> Features:
        shifts = rng.uniform(2.5, 7, 2) * spacing * np.exp(2j * np.pi * rng.random(2))
        return view.features([(centre + shift.real, centre + shift.imag, spacing) for shift in shifts])

    def anywhere(picture: IntegralImage) -> Features:
        points = rng.random((12, 2)) * (picture.width, picture.height)
        return picture.features(np.column_stack([points, spacing * 2 ** rng.uniform(-0.5, 0.5, 12)]))

    def most_misleading(picture: IntegralImage, proposer: Proposer) -> Features:
        scale = 2 ** rng.uniform(-1.2, 0) * math.sqrt(widest / spacing)
        reach = 30 * spacing * scale
        x, y = rng.random(2) * (picture.width, picture.height)
        right, bottom = min(x + reach, picture.width), min(y + reach, picture.height)
        roi = max(x - reach, 0), max(y - reach, 0), right, bottom
        return picture.features(proposer.peaks(picture, scale, 16, roi)[:, :3] * (1, 1, spacing))

    targets = joined(map(on_target, views))
    others = joined([*map(beside_target, views), *map(anywhere, clutter)])
    for steps in _STEPS[:-1]:
        proposer = Proposer(fit(targets, others, steps, rng), spacing)
        others = joined([others, *(most_misleading(picture, proposer) for picture in [*clutter, *clutter])])
    return fit(targets, others, _STEPS[-1], rng)


def fit(targets: Features, clutter: Features, steps: int, rng: np.random.Generator) -> PooledNeuron:
    """Hebb's rule on error: strengthen what a missed target excites, and weaken what a false one does."""
    codes, responses = (part.reshape(-1, BLOCKS) for part in joined([targets, clutter]))
    count = len(targets.codes)
    signs = np.repeat(np.array([1, -1], np.float32), [_BATCH // 3, _BATCH - _BATCH // 3])
    differing_bits = np.bitwise_count(np.arange(256)[:, None] ^ np.arange(256))
    smoothing = (_CODE_SMOOTHING ** differing_bits.astype(float)).astype(np.float32)
    weights, change = np.zeros((BLOCKS, 256), np.float32), np.zeros((BLOCKS, 256), np.float32)
    mean_weights, bias, mean_bias = np.zeros_like(weights), 0.0, 0.0
    scores = np.empty(_BATCH, np.float32)
    for step in range(steps):
        positives = rng.integers(count, size=_BATCH)
        batch = np.where(signs > 0, positives, rng.integers(count, len(codes), _BATCH))
        seen = codes[batch], responses[batch]
        _score(*seen, weights, scores)
        errors = signs * np.clip(1 - signs * (scores + bias), 0, 1) / np.float32(_BATCH)
        change[:] = 0
        _add_gradient(*seen, errors, change)
        # Without its mean over the blocks, a lesson is about where a code is, not how common it is.
        change -= 0.9 * change.mean(axis=0)
        weights *= 1 - _LEARNING_RATE * _WEIGHT_DECAY
        weights += change @ (_LEARNING_RATE * smoothing)
        bias += float(errors.sum())
        if step >= steps // 2:
            mean_weights += weights
            mean_bias += bias
    averaged = steps - steps // 2
    return PooledNeuron(mean_weights / averaged, mean_bias / averaged)


@kernel
def _score(codes: np.ndarray, responses: np.ndarray, weights: np.ndarray, scores: np.ndarray) -> None:
    """Square roots keep a few strong edges from drowning the rest; they are scaled to length 1."""
    for n in range(len(codes)):
        score, total = np.float32(0), np.float32(_NOISE_FLOOR)
        for block in range(BLOCKS):
            score += weights[block, codes[n, block]] * np.sqrt(responses[n, block])
            total += responses[n, block]
        scores[n] = score / np.sqrt(total)


@kernel
def _add_gradient(codes: np.ndarray, responses: np.ndarray, errors: np.ndarray, change: np.ndarray) -> None:
    for n in range(len(codes)):
        if errors[n] != 0:
            total = np.float32(_NOISE_FLOOR)
            for block in range(BLOCKS):
                total += responses[n, block]
            gain = errors[n] / np.sqrt(total)
            for block in range(BLOCKS):
                change[block, codes[n, block]] += gain * np.sqrt(responses[n, block])


@kernel
def _scan(codes: np.ndarray, strengths: np.ndarray, table: np.ndarray, sums: np.ndarray) -> None:
    """Each block adds its code's weights to all the 14x14 fields that hold it, as one run of memory.

    `open_sums` has 16 lanes a column, for the rows of fields still open. Moving its start on by one lane
    moves them all down a row.
    """
    rows, cols = codes.shape
    open_sums = np.zeros((cols + _BLOCK_SIDE) * SIDE + rows, np.float32)
    for r in range(rows):
        for c in range(cols):
            strength = strengths[r, c]
            if strength > 0:
                start, code = np.uint64(r + c * SIDE), codes[r, c]
                for i in range(np.uint64(table.shape[1])):
                    open_sums[start + np.uint64(i)] += strength * table[code, i]
        if r >= _BLOCK_SIDE - 1:
            for c in range(sums.shape[1]):
                sums[r - _BLOCK_SIDE + 1, c] = open_sums[r + (c + _BLOCK_SIDE - 1) * SIDE]
        for c in range(cols + _BLOCK_SIDE):
            open_sums[r + c * SIDE] = 0
