"""A pooled neuron: one cell with a weight for every (block, code), which says how like the target a field is.

Coding neurons each remember one view, so their responses are low and noisy on a new one. A pooled neuron
adds up all views, less what clutter has too, and is cheap enough to try at every place in a picture.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from saccade_server.jit import kernel
from saccade_server.targets.population.features import BLOCKS, SIDE, Features, joined

_ACROSS = SIDE - 2  # blocks along a field's side
_FAINTEST = 4.0 * BLOCKS  # added to a field's summed response, so that mere noise is not scaled up
_BATCH, _RATE, _DECAY = 192, 30.0, 3e-4
_KINSHIP = 0.5  # how much of a lesson passes to a code that differs by one bit


@dataclass(frozen=True)
class PooledNeuron:
    """Its score is about +1 or more on the target and -1 or less elsewhere."""

    weights: np.ndarray  # float32 (BLOCKS, 256)
    bias: float

    def score(self, fields: Features) -> np.ndarray:
        """One score for each 16x16 field."""
        scores = np.empty(len(fields.codes), np.float32)
        _weigh(fields.codes.reshape(-1, BLOCKS), fields.responses.reshape(-1, BLOCKS), self.weights, scores)
        return scores + self.bias


class Scanner:
    """Scores every 16x16 part of one large field."""

    def __init__(self, neuron: PooledNeuron) -> None:
        self._bias = neuron.bias
        # By code, then by column and row of the block, both backwards; rows are padded to 16 vector lanes.
        table = np.zeros((256, _ACROSS, SIDE), np.float32)
        table[:, :, :_ACROSS] = neuron.weights.reshape(_ACROSS, _ACROSS, 256)[::-1, ::-1].T
        self._table = table.reshape(256, -1)

    def scan(self, codes: np.ndarray, responses: np.ndarray) -> np.ndarray:
        """Element (r, c) is the score of the field whose top-left block is (r, c)."""
        rows, cols = codes.shape[0] - _ACROSS + 1, codes.shape[1] - _ACROSS + 1
        if rows < 1 or cols < 1 or responses.shape != codes.shape:
            raise ValueError("a scan needs at least one whole field")
        sums = np.empty((rows, cols), np.float32)
        _scan(codes, np.sqrt(responses), self._table, sums)
        totals = cv2.boxFilter(responses, -1, (_ACROSS, _ACROSS), anchor=(0, 0), normalize=False)
        return sums / np.sqrt(totals[:rows, :cols] + _FAINTEST) + self._bias


def fit(targets: Features, clutter: Features, steps: int, rng: np.random.Generator) -> PooledNeuron:
    """Hebb's rule on error: strengthen what a missed target excites, and weaken what a false one does."""
    codes, responses = (part.reshape(-1, BLOCKS) for part in joined([targets, clutter]))
    count = len(targets.codes)
    wanted = np.repeat(np.array([1, -1], np.float32), [_BATCH // 3, _BATCH - _BATCH // 3])
    differing_bits = np.bitwise_count(np.arange(256)[:, None] ^ np.arange(256))
    kinship = (_KINSHIP ** differing_bits.astype(float)).astype(np.float32)
    weights, change = np.zeros((BLOCKS, 256), np.float32), np.zeros((BLOCKS, 256), np.float32)
    mean_weights, bias, mean_bias = np.zeros_like(weights), 0.0, 0.0
    scores = np.empty(_BATCH, np.float32)
    for step in range(steps):
        batch = np.where(
            wanted > 0, rng.integers(count, size=_BATCH), rng.integers(count, len(codes), _BATCH)
        )
        seen = codes[batch], responses[batch]
        _weigh(*seen, weights, scores)
        errors = wanted * np.clip(1 - wanted * (scores + bias), 0, 1) / np.float32(_BATCH)
        change[:] = 0
        _reinforce(*seen, errors, change)
        # Without its mean over the blocks, a lesson is about where a code is, not how common it is.
        change -= 0.9 * change.mean(axis=0)
        weights *= 1 - _RATE * _DECAY
        weights += change @ (_RATE * kinship)
        bias += float(errors.sum())
        if step >= steps // 2:
            mean_weights += weights
            mean_bias += bias
    averaged = steps - steps // 2
    return PooledNeuron(mean_weights / averaged, mean_bias / averaged)


@kernel
def _weigh(codes: np.ndarray, responses: np.ndarray, weights: np.ndarray, scores: np.ndarray) -> None:
    """Square roots keep a few strong edges from drowning the rest; they are scaled to length 1."""
    for n in range(len(codes)):
        score, total = np.float32(0), np.float32(_FAINTEST)
        for block in range(BLOCKS):
            score += weights[block, codes[n, block]] * np.sqrt(responses[n, block])
            total += responses[n, block]
        scores[n] = score / np.sqrt(total)


@kernel
def _reinforce(codes: np.ndarray, responses: np.ndarray, errors: np.ndarray, change: np.ndarray) -> None:
    for n in range(len(codes)):
        if errors[n] != 0:
            total = np.float32(_FAINTEST)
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
    open_sums = np.zeros((cols + _ACROSS) * SIDE + rows, np.float32)
    for r in range(rows):
        for c in range(cols):
            strength = strengths[r, c]
            if strength > 0:
                start, code = np.uint64(r + c * SIDE), codes[r, c]
                for i in range(np.uint64(table.shape[1])):
                    open_sums[start + np.uint64(i)] += strength * table[code, i]
        if r >= _ACROSS - 1:
            for c in range(sums.shape[1]):
                sums[r - _ACROSS + 1, c] = open_sums[r + (c + _ACROSS - 1) * SIDE]
        for c in range(cols + _ACROSS):
            open_sums[r + c * SIDE] = 0
