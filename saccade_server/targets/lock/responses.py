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
def tally(votes: np.ndarray, trust: np.ndarray, say: np.ndarray) -> tuple[float, float, float]:
    """The weighted mean move, and the sites' mean best response. Each neuron's weight is left in `say`."""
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
    return across / total, down / total, support / trusted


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
def correlate(features: np.ndarray, weights: np.ndarray, responses: np.ndarray) -> None:
    """The dot product of `weights` with the features at every place where they fit: four or more a row."""
    cells, own = features.reshape(features.size), weights.reshape(weights.size)
    one, run = np.uint64(weights.shape[2]), np.uint64(weights.shape[1] * weights.shape[2])
    two, three = one + one, one + one + one
    for y in range(responses.shape[0]):
        for first in range(0, responses.shape[1], 4):  # four places share each load of a weight
            x = min(first, responses.shape[1] - 4)
            a = b = c = d = np.float32(0)
            for row in range(weights.shape[0]):
                start, at = np.uint64((y + row) * features.shape[1] + x) * one, np.uint64(row) * run
                for i in range(run):
                    weight = own[at + i]
                    a += weight * cells[start + i]
                    b += weight * cells[start + i + one]
                    c += weight * cells[start + i + two]
                    d += weight * cells[start + i + three]
            responses[y, x], responses[y, x + 1], responses[y, x + 2], responses[y, x + 3] = a, b, c, d


@kernel
def reinforce(features: np.ndarray, errors: np.ndarray, change: np.ndarray) -> None:
    """The delta rule: add to `change` the view at each place, times the error there."""
    cells, own = features.reshape(features.size), change.reshape(change.size)
    run = np.uint64(change.shape[1] * change.shape[2])
    for y in range(errors.shape[0]):
        for x in range(errors.shape[1]):
            error = errors[y, x]
            if error != 0:
                for row in range(change.shape[0]):
                    start = np.uint64(((y + row) * features.shape[1] + x) * change.shape[2])
                    at = np.uint64(row) * run
                    for i in range(run):
                        own[at + i] += error * cells[start + i]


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
