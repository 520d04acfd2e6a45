"""Ranks the places in the frame while the camera travels, when parallax makes static things change too.

A travelling camera points at its subject, and has least parallax at the centre. Foliage is the worst of the
rest: it is tall, so it slides against the ground, and it is finer than the receptors, so it aliases.
The watched mover gains, so that it is not lost when something else briefly changes more.

The price is that a faint walker among sharp, bright things such as parked cars can go unseen, most of all at
a low frame rate.
"""

import math

import numpy as np

from saccade_server.jit import arrays, kernel
from saccade_server.jit.lanes import WIDTH, load, spread, store, store_fours
from saccade_server.vision.lattice import Image, Lattice, RectTuple

CELL = 4  # receptors to a side
CENTRE_PULL = 1.8
PULL_STEPS = 4  # the centre bias is precomputed at this many strengths
FINE_TEXTURE = 8.0  # the second derivative, in grey levels, at which a place's priority is halved
SURROUND = 3  # radius, in cells, over which texture is averaged; a mover's own detail fills little of that
WATCHED_GAIN = 2.5
WATCHED_S = 1.0  # the gain builds up over this time, so that a wrong first choice is soon corrected


class Priority:
    """Maps of cells, with a border of zeros and spare rows for the last vector to run into."""

    def __init__(self, lattice: Lattice) -> None:
        down = -(-lattice.rows // CELL)
        across = lattice.stride // CELL
        rows, columns = np.indices((down + 4 + WIDTH // across, across + 1)) * CELL - CELL / 2
        inside = (rows > 0) & (rows < lattice.rows + CELL / 2)
        inside &= (columns > 0) & (columns < lattice.columns + CELL / 2)
        off_centre = (2 * rows / lattice.rows - 1) ** 2 + (2 * columns / lattice.columns - 1) ** 2
        pulls = np.linspace(0, CENTRE_PULL, PULL_STEPS + 1)
        self._biases = [(inside * np.exp(-pull * off_centre)).astype(np.float32) for pull in pulls]
        self._ranked = np.zeros_like(self._biases[0])
        self.inside = self._biases[0]  # 1 within the frame
        self.centre_bias = self.weights = self.inside  # `weights` includes the centre bias

    def update(self, receptors: Image, watched: RectTuple, watched_s: float, travelling: float) -> None:
        self.centre_bias = self.weights = self._biases[round(travelling * PULL_STEPS)]
        if travelling:
            self.weights = self._ranked
            gain = 1 + (WATCHED_GAIN - 1) * travelling * min(watched_s / WATCHED_S, 1.0)
            rank(receptors, self.centre_bias, travelling / FINE_TEXTURE**2, watched, gain, self._ranked)


@kernel
def rank(
    receptors: Image, bias: Image, damping: float, watched: RectTuple, gain: float, weights: Image
) -> None:
    """Write `bias` / (1 + `damping` texture²), times `gain` on the watched box.

    Texture is the smaller of the second derivatives along x and y, so a straight edge has little.
    Its square root is what is averaged, which discounts detail that is strong in only a few places.
    """
    rows, stride = receptors.shape
    wide = bias.shape[1]
    margin = SURROUND * wide + SURROUND
    roots = arrays.zeros(bias.size + 2 * margin + WIDTH, np.float32)
    across = arrays.zeros(bias.size + 2 * margin + WIDTH, np.float32)
    for row in range(2, rows - 2, CELL):  # one row stands for its cell
        for left in range(0, stride, WIDTH):
            at = row * stride + left
            value = load(receptors, at)
            along_x = abs(value - 0.5 * (load(receptors, at - 1) + load(receptors, at + 1)))
            along_y = abs(value - 0.5 * (load(receptors, at - stride) + load(receptors, at + stride)))
            cell = (row // CELL + 1) * wide + left // CELL + 1
            store_fours(roots, margin + cell, math.sqrt(min(along_x, along_y)))
    # A box filter. Across, it wraps to the frame's other side, where the centre bias is as low.
    for at in range(0, bias.size, WIDTH):
        summed = spread(0)
        for step in range(-SURROUND, SURROUND + 1):
            summed += load(roots, margin + at + step)
        store(across, margin + at, summed)
    for at in range(0, bias.size - WIDTH, WIDTH):
        summed = spread(0)
        for step in range(-SURROUND, SURROUND + 1):
            summed += load(across, margin + at + step * wide)
        root = summed * (1 / (CELL * (2 * SURROUND + 1) ** 2))
        texture = root * root
        store(weights, at, load(bias, at) / (1 + damping * texture * texture))
    left, top, right, bottom = watched
    if right > left:
        for row in range(max(top // CELL + 1, 0), min(bottom // CELL + 2, bias.shape[0] - 1)):
            for column in range(max(left // CELL + 1, 0), min(right // CELL + 2, wide)):
                weights[row, column] *= gain
