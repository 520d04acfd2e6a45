"""The pooled neuron, a linear classifier of target against clutter, with a weight for each (block, code).

A coding neuron remembers one view, so its response to a new view is low and noisy. A pooled neuron is trained
on all views. It verifies where a search lands, and proposes starts as a sliding-window detector.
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

SCALES = tuple(2 ** (third / 3) for third in range(-3, 4))  # half to twice the trained size
_BLOCK_SIDE = SIDE - 2  # blocks along a field's side
_NOISE_FLOOR = 4.0 * BLOCKS  # added to a field's summed response, so that normalising does not amplify noise
_MAX_BAND_PLACES = 2**18  # places scored at once, which bounds the memory that a huge picture takes
_MAX_SCORE_GAP = 0.7  # a start that scores this far below the best is not tried
_STEPS = (60, 100, 300)  # of gradient descent in each round; hard negatives are mined between rounds
_BATCH = 192
_LEARNING_RATE = 30.0
_WEIGHT_DECAY = 3e-4
_CODE_SMOOTHING = 0.5  # the share of an update that passes to a code that differs by one bit


@dataclass(frozen=True)
class PooledNeuron:
    """Scores about +1 or more on the target, and -1 or less elsewhere."""

    weights: np.ndarray  # float32 (BLOCKS, 256)
    bias: float

    def score(self, fields: Features) -> np.ndarray:
        """One score for each 16x16 field."""
        scores = np.empty(len(fields.codes), np.float32)
        _score(fields.codes.reshape(-1, BLOCKS), fields.responses.reshape(-1, BLOCKS), self.weights, scores)
        return scores + self.bias

    @cached_property
    def _table(self) -> np.ndarray:
        """The weights for `_scan`, by code, reversed column and reversed row, with rows padded to 16."""
        table = np.zeros((256, _BLOCK_SIDE, SIDE), np.float32)
        table[:, :, :_BLOCK_SIDE] = self.weights.reshape(_BLOCK_SIDE, _BLOCK_SIDE, 256)[::-1, ::-1].T
        return table.reshape(256, -1)

    def scan(self, codes: np.ndarray, responses: np.ndarray) -> np.ndarray:
        """Score a sliding window. Element (r, c) is for the field whose top-left block is (r, c)."""
        rows, cols = codes.shape[0] - _BLOCK_SIDE + 1, codes.shape[1] - _BLOCK_SIDE + 1
        if rows < 1 or cols < 1 or responses.shape != codes.shape:
            raise ValueError("a scan needs at least one whole field")
        sums = np.empty((rows, cols), np.float32)
        _scan(codes, np.sqrt(responses), self._table, sums)
        totals = cv2.boxFilter(responses, -1, (_BLOCK_SIDE, _BLOCK_SIDE), anchor=(0, 0), normalize=False)
        return sums / np.sqrt(totals[:rows, :cols] + _NOISE_FLOOR) + self.bias


class Proposer(NamedTuple):
    """Finds places from which to start a search. Each is a row of x, y, scale and score."""

    neuron: PooledNeuron
    spacing: float

    def peaks(self, picture: IntegralImage, scale: float, count: int, roi: Edges | None = None) -> np.ndarray:
        """The best local maxima of the score at one scale, unsorted. There is always at least one."""
        left, top, right, bottom = roi or (0, 0, picture.width - 1, picture.height - 1)
        spacing = self.spacing * scale
        rows, cols = int((bottom - top) / spacing) + 1, int((right - left) / spacing) + 1
        left, top = (left + right - (cols - 1) * spacing) / 2, (top + bottom - (rows - 1) * spacing) / 2
        found = []
        band_rows = math.ceil(_MAX_BAND_PLACES / cols)
        for first in range(0, rows, band_rows):
            band = min(band_rows, rows - first)
            centre = left + (cols - 1) / 2 * spacing, top + (first + (band - 1) / 2) * spacing
            codes, responses = picture.features([(*centre, spacing)], band + SIDE - 1, cols + SIDE - 1)
            scores = self.neuron.scan(codes[0], responses[0])
            tops = np.flatnonzero(scores >= cv2.dilate(scores, np.ones((3, 3), np.uint8)))
            if len(tops) > count:
                tops = tops[np.argpartition(-scores.ravel()[tops], count)[:count]]
            peaks = np.empty((len(tops), 4))
            peaks[:, 0] = left + tops % cols * spacing
            peaks[:, 1] = top + (first + tops // cols) * spacing
            peaks[:, 2] = scale
            peaks[:, 3] = scores.ravel()[tops]
            found.append(peaks)
        return np.concatenate(found)

    def starts(
        self, picture: IntegralImage, scales: Sequence[float], count: int, roi: Edges | None = None
    ) -> list[list[float]]:
        """The best peaks over all scales, strongest first, after non-maximum suppression."""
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
    """Train the pooled neuron of the field with this spacing. `widest` is the widest field's spacing."""
    centre = (views[0].width - 1) / 2
    # Jitter positives by the expected error: half a cell for a proposal, and less for a search's result.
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

    def hard_negatives(picture: IntegralImage, proposer: Proposer) -> Features:
        scale = 2 ** rng.uniform(-1.2, 0) * math.sqrt(widest / spacing)
        reach = 30 * spacing * scale
        x, y = rng.random(2) * (picture.width, picture.height)
        right, bottom = min(x + reach, picture.width), min(y + reach, picture.height)
        roi = max(x - reach, 0), max(y - reach, 0), right, bottom
        return picture.features(proposer.peaks(picture, scale, 16, roi)[:, :3] * (1, 1, spacing))

    targets = joined(map(on_target, views))
    others = joined([*map(beside_target, views), *map(anywhere, clutter)])
    for steps in _STEPS[:-1]:
        proposer = Proposer(_fit(targets, others, steps, rng), spacing)
        others = joined([others, *(hard_negatives(picture, proposer) for picture in [*clutter, *clutter])])
    return _fit(targets, others, _STEPS[-1], rng)


def _fit(targets: Features, clutter: Features, steps: int, rng: np.random.Generator) -> PooledNeuron:
    """Stochastic gradient descent on a smoothed hinge loss, with the second half's weights averaged."""
    codes, responses = (part.reshape(-1, BLOCKS) for part in joined([targets, clutter]))
    count = len(targets.codes)
    signs = np.repeat(np.array([1, -1], np.float32), [_BATCH // 3, _BATCH - _BATCH // 3])
    differing_bits = np.bitwise_count(np.arange(256)[:, None] ^ np.arange(256))
    smoothing = (_CODE_SMOOTHING ** differing_bits.astype(float)).astype(np.float32)
    weights, change, mean_weights = np.zeros((3, BLOCKS, 256), np.float32)
    bias = mean_bias = 0.0
    scores = np.empty(_BATCH, np.float32)
    for step in range(steps):
        positives = rng.integers(count, size=_BATCH)
        batch = np.where(signs > 0, positives, rng.integers(count, len(codes), _BATCH))
        seen = codes[batch], responses[batch]
        _score(*seen, weights, scores)
        errors = signs * np.clip(1 - signs * (scores + bias), 0, 1) / np.float32(_BATCH)
        change[:] = 0
        _add_gradient(*seen, errors, change)
        # Remove most of the mean over blocks, so as to learn where a code occurs and not how common it is.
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
    """The inputs are square roots, so that a few strong edges do not dominate, normalised to length 1."""
    for n in range(len(codes)):
        score = np.float32(0)
        total = np.float32(_NOISE_FLOOR)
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
    """Each block adds its code's weights to the 14x14 fields that contain it, in one contiguous run.

    `open_sums` has 16 lanes for each column, which hold the rows of fields that are not yet complete.
    Starting one lane later moves every column down a row.
    """
    rows, cols = codes.shape
    open_sums = np.zeros((cols + _BLOCK_SIDE) * SIDE + rows, np.float32)
    for r in range(rows):
        for c in range(cols):
            strength = strengths[r, c]
            if strength > 0:
                start = np.uint64(r + c * SIDE)
                code = codes[r, c]
                for i in range(np.uint64(table.shape[1])):
                    open_sums[start + np.uint64(i)] += strength * table[code, i]
        if r >= _BLOCK_SIDE - 1:
            for c in range(sums.shape[1]):
                sums[r - _BLOCK_SIDE + 1, c] = open_sums[r + (c + _BLOCK_SIDE - 1) * SIDE]
        for c in range(cols + _BLOCK_SIDE):
            open_sums[r + c * SIDE] = 0
