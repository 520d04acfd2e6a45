"""The kernels by which a live lock's neurons respond to a window."""

import numpy as np

from saccade_server.jit import kernel

FIELD = 6  # cells along each side of a neuron's field
REACH = 2  # cells that a field looks to each side of where it is expected
FAINT = 0.02  # a cell's squared length, below which a field's responses fade instead of being normalised
_SHIFTS = 2 * REACH + 1


@kernel
def respond(
    features: np.ndarray, top: int, left: int, sites: np.ndarray, weights: np.ndarray, responses: np.ndarray
) -> None:
    """Each neuron's normalised dot product with its field, by (site, neuron, shift down, shift across)."""
    length, channels = weights.shape[2], features.shape[2]
    cells, field, run = features.reshape(features.size), np.empty(length, np.float32), FIELD * channels
    for site in range(len(sites)):
        for shift in range(_SHIFTS * _SHIFTS):
            dy, dx = shift // _SHIFTS, shift % _SHIFTS
            y, x = top + sites[site, 1] + dy - REACH, left + sites[site, 0] + dx - REACH
            for row in range(FIELD):
                start = np.uint64(((y + row) * features.shape[1] + x) * channels)
                for i in range(run):
                    field[np.uint64(row * run + i)] = cells[start + np.uint64(i)]
            squares = np.float32(FAINT * FIELD * FIELD)
            for i in range(length):
                squares += field[i] * field[i]
            for neuron in range(weights.shape[1]):
                total = np.float32(0)
                for i in range(length):
                    total += weights[site, neuron, i] * field[i]
                responses[site, neuron, dy, dx] = total / np.sqrt(squares)


@kernel
def cast_votes(
    responses: np.ndarray, offsets: np.ndarray, maturity: np.ndarray, stiffness: float, votes: np.ndarray
) -> None:
    """Each neuron's vote (across, down, response): the shift at which it responds most, plus its offset."""
    for site in range(responses.shape[0]):
        for neuron in range(responses.shape[1]):
            around, best, y, x = responses[site, neuron], -np.inf, REACH, REACH
            for row in range(1, _SHIFTS - 1):
                for col in range(1, _SHIFTS - 1):
                    response = around[row, col] - stiffness * ((row - REACH) ** 2 + (col - REACH) ** 2)
                    if response > best:
                        best, y, x = response, row, col
            for axis in range(2):  # the top of a parabola through three responses
                before, after = around[y - axis, x - 1 + axis], around[y + axis, x + 1 - axis]
                slope, bend = (after - before) / 2, max(2 * around[y, x] - before - after, 1e-3)
                part = min(max(slope / bend, -0.7), 0.7)
                votes[site, neuron, axis] = (y if axis else x) - REACH + part + offsets[site, neuron, axis]
                best += slope * part / 2
            votes[site, neuron, 2] = max(best, 0.0) * maturity[site, neuron]


@kernel
def tally(
    votes: np.ndarray, trust: np.ndarray, places: np.ndarray, say: np.ndarray
) -> tuple[float, float, float, float, float]:
    """The weighted mean move, the growth and turn that the votes share, and the sites' mean best response.

    Each neuron's weight in the mean is left in `say`.
    """
    total = across = down = support = trusted = 1e-12
    for site in range(votes.shape[0]):
        best = 0.0
        for neuron in range(votes.shape[1]):
            response = votes[site, neuron, 2]
            best = max(best, response)
            weight = say[site, neuron] = trust[site] * response * response
            total += weight
            across += weight * votes[site, neuron, 0]
            down += weight * votes[site, neuron, 1]
        support += trust[site] * best
        trusted += trust[site]
    across, down = across / total, down / total
    growth, turn, spread = 0.0, 0.0, 1e-9
    for site in range(votes.shape[0]):
        x, y = places[site, 0], places[site, 1]
        for neuron in range(votes.shape[1]):
            dx, dy = votes[site, neuron, 0] - across, votes[site, neuron, 1] - down
            growth += say[site, neuron] * (dx * x + dy * y)
            turn += say[site, neuron] * (dy * x - dx * y)
            spread += say[site, neuron] * (x * x + y * y)
    return across, down, growth / spread, turn / spread, support / trusted


@kernel
def lay_out(weights: np.ndarray, shares: np.ndarray, sites: np.ndarray, pooled: np.ndarray) -> None:
    """Add each neuron's weights, times its share, to `pooled` (rows, cols, channels) at its site."""
    channels = pooled.shape[2]
    cells, run = pooled.reshape(pooled.size), FIELD * channels
    for site in range(len(sites)):
        for neuron in range(weights.shape[1]):
            share = np.float32(shares[site, neuron])
            for row in range(FIELD):
                into = cells[((sites[site, 1] + row) * pooled.shape[1] + sites[site, 0]) * channels :]
                own = weights[site, neuron, row * run :]
                for i in range(run):
                    into[i] += share * own[i]


@kernel
def scan(features: np.ndarray, pooled: np.ndarray, responses: np.ndarray) -> None:
    """The normalised dot product of `pooled` with the features, at every place where it fits."""
    rows, cols, channels = features.shape
    high, wide = pooled.shape[0], pooled.shape[1]
    # A channel is taken as one long row, so that the inner loop is long enough for the vector lanes.
    length = (rows - high) * cols + cols - wide + 1
    plane, sums = np.zeros(rows * cols + 4, np.float32), np.zeros(length, np.float32)
    squares, cells = np.zeros(rows * cols, np.float32), features.reshape(rows * cols, channels)
    zero = np.float32(0)
    for channel in range(channels - 1):
        for i in range(rows * cols):
            plane[i] = cells[i, channel]
        for i in range(rows * cols):
            squares[i] += plane[i] * plane[i]
        for row in range(high):
            for col in range(0, wide, 4):
                a = pooled[row, col, channel]
                b = pooled[row, col + 1, channel] if col + 1 < wide else zero
                c = pooled[row, col + 2, channel] if col + 2 < wide else zero
                d = pooled[row, col + 3, channel] if col + 3 < wide else zero
                seen = plane[row * cols + col :]
                for i in range(length):
                    sums[i] += a * seen[i] + b * seen[i + 1] + c * seen[i + 2] + d * seen[i + 3]
    strips, lengths = np.zeros(length + wide - 1, np.float32), np.zeros(length, np.float32)
    for row in range(high):
        seen = squares[row * cols :]
        for i in range(len(strips)):
            strips[i] += seen[i]
    for col in range(wide):
        seen = strips[col:]
        for i in range(length):
            lengths[i] += seen[i]
    for y in range(responses.shape[0]):
        for x in range(responses.shape[1]):
            responses[y, x] = sums[y * cols + x] / np.sqrt(lengths[y * cols + x] + FAINT * high * wide)


@kernel
def excite(field: np.ndarray, floor: float, weights: np.ndarray, responses: np.ndarray) -> float:
    """Normalise a field in place, and take each neuron's dot product with it. Gives the largest, or 0."""
    squares, strongest = np.float32(floor), np.float32(0)
    for i in range(len(field)):
        squares += field[i] * field[i]
    gain = np.float32(1) / np.sqrt(squares)
    for i in range(len(field)):
        field[i] *= gain
    for neuron in range(len(weights)):
        total = np.float32(0)
        for i in range(len(field)):
            total += weights[neuron, i] * field[i]
        responses[neuron], strongest = total, max(strongest, total)
    return float(strongest)
