"""Moves what is remembered of the scene to where the camera's motion has put it."""

import math

import numpy as np

from saccade_server.jit import arrays, kernel
from saccade_server.jit.lanes import WIDTH, counting, load, store
from saccade_server.vision.egomotion.field import STILL, move_at
from saccade_server.vision.lattice import BLOCK, Axes, Lattice


@kernel
def warp(
    sheets: np.ndarray, field: np.ndarray, axes: Axes, columns: int, now: np.ndarray, out: np.ndarray
) -> None:
    """Move three sheets by a field: two pictures, interpolated, and counts, to the nearest receptor.

    What has only just come into view is taken from `now`, with a count of zero. A tile is read from one whole
    offset, and each receptor's own fraction may reach a little beyond 0..1.
    """
    rows, stride = now.shape
    size = rows * stride
    middle_x, middle_y, unit = axes
    for top in range(0, rows, BLOCK):
        for left in range(0, stride, WIDTH):
            u, v = (left + (WIDTH - 1) / 2 - middle_x) / unit, (top + (BLOCK - 1) / 2 - middle_y) / unit
            du, dv = move_at(field, u, v)
            whole_x, whole_y = math.floor(-du * unit), math.floor(-dv * unit)
            part_x, part_y = -du * unit - whole_x, -dv * unit - whole_y
            xu = field[0, 1] + 2 * u * field[0, 3] + v * field[0, 4]
            xv = field[0, 2] + u * field[0, 4] + 2 * v * field[0, 5]
            yu = field[1, 1] + 2 * u * field[1, 3] + v * field[1, 4]
            yv = field[1, 2] + u * field[1, 4] + 2 * v * field[1, 5]
            across = counting() - (WIDTH - 1) / 2
            fx, fy = part_x + xv * (BLOCK - 1) / 2 - xu * across, part_y + yv * (BLOCK - 1) / 2 - yu * across
            source = counting() + (left + whole_x)
            seen = (source > -0.5) * (source < columns - 1.5)
            nearest = 2 * size + (part_y > 0.5) * stride + (part_x > 0.5)
            for row in range(top, min(top + BLOCK, rows)):
                here = row * stride + left
                at, fresh = here + whole_y * stride + whole_x, load(now, here)
                inside = 0 <= row + whole_y < rows - 1 and 0 <= at < 2 * size - stride - WIDTH
                inside = inside and at + nearest + WIDTH <= 3 * size
                for start in (0, size):
                    value = fresh
                    if inside:
                        upper, lower = load(sheets, start + at), load(sheets, start + at + stride)
                        upper += fx * (load(sheets, start + at + 1) - upper)
                        lower += fx * (load(sheets, start + at + stride + 1) - lower)
                        value += seen * (upper + fy * (lower - upper) - fresh)
                    store(out, start + here, min(max(value + 0.5, 0), 255))
                store(out, 2 * size + here, seen * load(sheets, at + nearest) if inside else 0 * seen)
                fx, fy = fx - xv, fy - yv


class BlockWarper:
    """Moves maps of blocks with the scene, by whole blocks, so that they never blur."""

    def __init__(self, lattice: Lattice) -> None:
        middle_x, middle_y, unit = lattice.axes
        self._axes = (middle_x + 0.5) / BLOCK - 0.5, (middle_y + 0.5) / BLOCK - 0.5, unit / BLOCK
        self._pending = STILL.copy()

    def warp(self, step: np.ndarray, maps: np.ndarray) -> None:
        warp_blocks(step, self._pending, self._axes, maps)


@kernel
def warp_blocks(step: np.ndarray, pending: np.ndarray, axes: Axes, maps: np.ndarray) -> None:
    """Add a step to what is pending, and pay the shift, and the rest, once each comes to a block."""
    middle_x, middle_y, unit = axes
    layers, down, across = maps.shape
    warped = 0.0
    for axis in range(2):
        for term in range(pending.shape[1]):
            pending[axis, term] += step[axis, term]
            warped += abs(pending[axis, term]) * unit * (term > 0)
    shift_x, shift_y = math.floor(pending[0, 0] * unit + 0.5), math.floor(pending[1, 0] * unit + 0.5)
    due = warped > 3
    if not (shift_x or shift_y or due):
        return
    before = arrays.empty((layers, down, across), np.float32)
    for index in range(maps.size):
        before.flat[index] = maps.flat[index]
    for row in range(down):
        for column in range(across):
            x, y = column - shift_x, row - shift_y
            if due:
                du, dv = move_at(pending, (column - middle_x) / unit, (row - middle_y) / unit)
                x -= math.floor((du - pending[0, 0]) * unit + 0.5)
                y -= math.floor((dv - pending[1, 0]) * unit + 0.5)
            for layer in range(layers):
                maps[layer, row, column] = before[layer, y, x] if 0 <= x < across and 0 <= y < down else 0
    pending[0, 0], pending[1, 0] = pending[0, 0] - shift_x / unit, pending[1, 0] - shift_y / unit
    for term in range(1, pending.shape[1] if due else 0):
        pending[0, term] = pending[1, term] = 0
