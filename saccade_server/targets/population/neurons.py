"""Layers 3 and 4 of the coding paper: the coding neurons and their vote."""

from typing import NamedTuple

import numpy as np

from saccade_server.jit import kernel
from saccade_server.targets.population.features import BLOCKS
from saccade_server.targets.store import Stored

MAX_NEURONS = 100_000  # in one population
PAPER_SHARE = 0.01  # of the total activity, which the voting neurons must hold between them
_MAX_UNINDEXED = 256  # scanning this many new neurons is cheaper than rebuilding the index for each


class Vote(NamedTuple):
    """A population's estimate of the move from one field to the target."""

    move: np.ndarray  # the voters' offsets, weighted by their responses; zeros if none responds
    strongest: float  # the best response, 0..1
    voters: np.ndarray  # the indices of the voting neurons, ascending
    responses: np.ndarray  # the voters' responses, 0..1


class Population:
    """Neurons that each remember one field's features, and the offset from there to the target.

    An inverted index by (block, code) finds the weights that a field excites without scanning the others.
    """

    def __init__(self, outputs: int = 2) -> None:
        self._count = 0
        self._codes = np.empty((0, BLOCKS), np.uint8)
        self._weights = np.empty((0, BLOCKS), np.uint8)
        self._gains = np.empty(0, np.float32)  # normalise each neuron's weights to length 1
        self._offsets = np.empty((0, outputs), np.float32)
        self._starts = np.empty(BLOCKS * 256 + 1, np.uint32)
        self.reindex()

    def __len__(self) -> int:
        return self._count

    @property
    def offsets(self) -> np.ndarray:
        return self._offsets[: self._count]

    def add(self, codes: np.ndarray, responses: np.ndarray, offsets: np.ndarray) -> None:
        """Add a neuron for each field, whose weights are the field's responses (Hebb's rule)."""
        responses = responses.reshape(-1, BLOCKS)
        peaks = np.maximum(responses.max(axis=1, keepdims=True), 1e-6)
        self._append(codes.reshape(responses.shape), np.rint(responses * (255 / peaks)), offsets)

    def reindex(self) -> None:
        """Add the newest neurons to the index. This changes the speed of `respond`, not its result."""
        self._indexed = self._count
        self._postings = np.empty(self._count * BLOCKS, np.uint32)
        _build_index(self._codes[: self._count], self._weights, self._starts, self._postings)

    def respond(self, codes: np.ndarray, responses: np.ndarray) -> np.ndarray:
        """Every neuron's response to one field, 0..1: the dot product over the blocks whose codes match."""
        index = self._starts, self._postings, self._indexed
        neurons = self._codes, self._weights, self._gains
        activity = np.zeros(self._count, np.float32)
        _excite(codes.reshape(BLOCKS), responses.reshape(BLOCKS), *index, *neurons, activity)
        return activity

    def vote(self, activity: np.ndarray, share: float = PAPER_SHARE, fewest: int = 1) -> Vote:
        """Average the moves of the top neurons that hold `share` of all activity. 0 is single-cell coding."""
        if activity.shape != (self._count,) or activity.dtype != np.float32:
            raise ValueError("one float32 response is needed for each neuron")
        move = np.zeros(self._offsets.shape[1])
        voters = np.empty(self._count, np.int32)
        count, strongest = _elect(activity, self._offsets, float(share), fewest, move, voters)
        return Vote(move, strongest, voters[:count], activity[voters[:count]])

    def arrays(self, prefix: str) -> dict[str, np.ndarray]:
        """What `store.pack` needs for `restore` to rebuild this population."""
        return {
            f"{prefix}_codes": self._codes[: self._count],
            f"{prefix}_weights": self._weights[: self._count],
            f"{prefix}_offsets": self.offsets,
        }

    @classmethod
    def restore(cls, stored: Stored, prefix: str, outputs: int) -> "Population":
        codes = stored.array(f"{prefix}_codes", np.uint8, (None, BLOCKS))
        if len(codes) > MAX_NEURONS:
            raise stored.inconsistent(f"'{prefix}' is over the limit of {MAX_NEURONS:,} neurons")
        weights = stored.array(f"{prefix}_weights", np.uint8, codes.shape)
        offsets = stored.array(f"{prefix}_offsets", np.float32, (len(codes), outputs), (-1e4, 1e4))
        population = cls(outputs)
        population._append(codes, weights, offsets)
        return population

    def _append(self, codes: np.ndarray, weights: np.ndarray, offsets: np.ndarray) -> None:
        start = self._count
        end = start + len(codes)
        if end > len(self._gains):
            capacity = max(end, 2 * start)
            self._codes = np.resize(self._codes, (capacity, BLOCKS))
            self._weights = np.resize(self._weights, (capacity, BLOCKS))
            self._gains = np.resize(self._gains, capacity)
            self._offsets = np.resize(self._offsets, (capacity, self._offsets.shape[1]))
        self._codes[start:end] = codes
        self._weights[start:end] = weights
        self._offsets[start:end] = offsets
        lengths = np.sqrt(np.einsum("nb,nb->n", weights, weights, dtype=np.float32))
        self._gains[start:end] = 1 / np.maximum(lengths, 1)
        self._count = end
        if end - self._indexed > _MAX_UNINDEXED:
            self.reindex()


@kernel
def _build_index(codes: np.ndarray, weights: np.ndarray, starts: np.ndarray, postings: np.ndarray) -> None:
    """A counting sort by (block, code). Each posting is `neuron << 8 | weight`."""
    count, blocks = codes.shape
    for key in range(len(starts)):
        starts[key] = 0
    for neuron in range(count):
        for block in range(blocks):
            starts[block * 256 + codes[neuron, block]] += weights[neuron, block] > 0
    for key in range(1, len(starts)):
        starts[key] += starts[key - 1]
    for neuron in range(count - 1, -1, -1):
        for block in range(blocks):
            if weights[neuron, block] > 0:
                key = block * 256 + codes[neuron, block]
                starts[key] -= 1
                postings[starts[key]] = neuron << 8 | weights[neuron, block]


@kernel
def _excite(
    field_codes: np.ndarray,
    field_responses: np.ndarray,
    starts: np.ndarray,
    postings: np.ndarray,
    indexed: int,
    codes: np.ndarray,
    weights: np.ndarray,
    gains: np.ndarray,
    activity: np.ndarray,
) -> None:
    """Cosine similarity of one field to each neuron: by the index, then by a scan of the unindexed rest."""
    squares = np.float32(1e-12)
    for block in range(len(field_codes)):
        response = field_responses[block]
        if response > 0:
            squares += response * response
            key = block * 256 + field_codes[block]
            for at in range(np.uint64(starts[key]), np.uint64(starts[key + 1])):
                posting = postings[at]
                activity[np.uint32(posting >> 8)] += response * np.float32(posting & 255)
    for neuron in range(indexed, len(activity)):
        own_codes = codes[neuron]
        own_weights = weights[neuron]
        total = np.float32(0)
        for block in range(len(field_codes)):
            product = field_responses[block] * np.float32(own_weights[block])
            total += product if own_codes[block] == field_codes[block] else np.float32(0)
        activity[neuron] = total
    per_length = np.float32(1) / np.sqrt(squares)
    for neuron in range(len(activity)):
        activity[neuron] *= gains[neuron] * per_length


@kernel
def _elect(
    activity: np.ndarray, offsets: np.ndarray, share: float, fewest: int, move: np.ndarray, voters: np.ndarray
) -> tuple[int, float]:
    """Fill `voters` and `move`. Returns the number of voters and the strongest response."""
    # Positive floats sort as their bit patterns do, and only an integer maximum vectorises.
    bits = activity.view(np.int32)
    max_bits = np.int32(0)
    total = np.float32(0)
    for neuron in range(len(activity)):
        total += activity[neuron]
        max_bits = np.int32(max(max_bits, bits[neuron]))
    strongest = np.int32(max_bits).view(np.float32)
    # Bisect for the weakest voter's response. Unlike sorting, that needs only vector sums.
    low, high = np.float32(0), strongest * np.float32(1.001)
    above_low = len(activity)
    above_high = 0
    for _ in range(24):
        if above_low - above_high <= 1:
            break
        level = np.float32((low + high) / 2)
        held = above = np.float32(0)
        for neuron in range(len(activity)):
            held += activity[neuron] if activity[neuron] >= level else np.float32(0)
            above += np.float32(1) if activity[neuron] >= level else np.float32(0)
        if above >= max(fewest, 1) and held >= share * total:
            low = level
            above_low = int(above)
        else:
            high = level
            above_high = int(above)
    count = 0
    weight = 0.0
    for neuron in range(len(activity)):
        if activity[neuron] >= low and activity[neuron] > 0:
            voters[count] = neuron
            count += 1
            weight += activity[neuron]
            for output in range(len(move)):
                move[output] += activity[neuron] * offsets[neuron, output]
            if share <= 0 and count == fewest:  # single-cell coding breaks a tie by taking the first
                break
    for output in range(len(move)):
        move[output] /= max(weight, 1e-30)
    return count, float(strongest)
