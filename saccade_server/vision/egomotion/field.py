"""The motion model, a quadratic flow field, and the warps that apply it to images and to maps of blocks.

The model fits a pan, a zoom, a roll or a walk over a plane. A field is a (2, TERMS) array: the point now at
(u, v) has moved by field @ (1, u, v, uu, uv, vv). Coordinates are measured from the image's centre in halves
of its longer side, so one field serves every level of a pyramid.
"""

import math

import numpy as np

from saccade_server.jit import arrays, kernel
from saccade_server.jit.lanes import WIDTH, counting, load, spread, store
from saccade_server.numeric import clamp
from saccade_server.vision.lattice import BLOCK, Axes, Image, Lattice

TERMS = 6
STILL = np.zeros((2, TERMS))

# Nine sample points, and the matrix that fits a field to their moves by least squares.
_U, _V = (axis.ravel() for axis in np.meshgrid((-0.7, 0.0, 0.7), (-0.5, 0.0, 0.5)))
_FIT = np.ascontiguousarray(np.linalg.pinv(np.stack([_U**0, _U, _V, _U * _U, _U * _V, _V * _V], axis=1)))


@kernel
def move_at(field: np.ndarray, u: float, v: float) -> tuple[float, float]:
    return (
        field[0, 0]
        + u * (field[0, 1] + u * field[0, 3] + v * field[0, 4])
        + v * (field[0, 2] + v * field[0, 5]),
        field[1, 0]
        + u * (field[1, 1] + u * field[1, 3] + v * field[1, 4])
        + v * (field[1, 2] + v * field[1, 5]),
    )


def added(field: np.ndarray, step: np.ndarray, times: float = 1.0) -> np.ndarray:
    """`field + times * step`. On so few numbers, a kernel is several times quicker than NumPy."""
    out = field.copy()
    add_to(out, step, times)
    return out


@kernel
def add_to(field: np.ndarray, step: np.ndarray, times: float) -> None:
    for axis in range(2):
        for term in range(TERMS):
            field[axis, term] += times * step[axis, term]


@kernel
def between(earlier: np.ndarray, later: np.ndarray, out: np.ndarray) -> float:
    """Given two fields from one keyframe, write the motion from the earlier frame to the later.

    Returns the longest move in that motion.
    """
    for term in range(TERMS):
        out[0, term] = out[1, term] = 0.0
    longest = 0.0
    for point in range(_U.size):
        u, v = _U[point], _V[point]
        du, dv = move_at(later, u, v)
        back_u = back_v = 0.0
        for _ in range(4):  # invert `earlier` by fixed-point iteration
            back_u, back_v = move_at(earlier, u - du + back_u, v - dv + back_v)
        longest = max(longest, abs(du - back_u), abs(dv - back_v))
        for term in range(TERMS):
            out[0, term] += _FIT[term, point] * (du - back_u)
            out[1, term] += _FIT[term, point] * (dv - back_v)
    return longest


@kernel
def warp(
    layers: np.ndarray, field: np.ndarray, axes: Axes, columns: int, now: Image, out: np.ndarray
) -> None:
    """Warp three stacked images by a field: the first two bilinearly, the third by nearest neighbour.

    What has just come into view is filled from `now`, and with zero in the third. Each tile is read at one
    integer offset, so a receptor's interpolation weights may lie a little outside 0..1.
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
            # The Jacobian of the field at the middle of the tile.
            xu = field[0, 1] + 2 * u * field[0, 3] + v * field[0, 4]
            xv = field[0, 2] + u * field[0, 4] + 2 * v * field[0, 5]
            yu = field[1, 1] + 2 * u * field[1, 3] + v * field[1, 4]
            yv = field[1, 2] + u * field[1, 4] + 2 * v * field[1, 5]
            across = counting() - (WIDTH - 1) / 2
            fx, fy = part_x + xv * (BLOCK - 1) / 2 - xu * across, part_y + yv * (BLOCK - 1) / 2 - yu * across
            source = counting() + (left + whole_x)
            seen = (source > -0.5) * (source < columns - 1.5)
            at_border = left + whole_x < 0 or left + whole_x + WIDTH >= columns
            nearest = (part_y > 0.5) * stride + (part_x > 0.5)
            here = top * stride + left
            at = here + whole_y * stride + whole_x
            count = min(BLOCK, rows - top)
            # The lines of the tile whose source, and the row below it, lie within the layers.
            first = clamp(max(-top - whole_y, -(at // stride)), 0, count)
            end = clamp(
                min(rows - 1 - top - whole_y, (size - WIDTH - nearest - at) // stride + 1), first, count
            )
            for line in range(count):
                if not first <= line < end:
                    store(out, here + line * stride, load(now, here + line * stride))
                    store(out, size + here + line * stride, load(now, here + line * stride))
                    store(out, 2 * size + here + line * stride, spread(0))
            if first == end:
                continue
            for layer in range(0, 2 * size, size):
                # Each row that is read serves two lines.
                upper = load(layers, layer + at + first * stride)
                upper_step = load(layers, layer + at + first * stride + 1) - upper
                weight_x = fx - first * xv
                weight_y = fy - first * yv
                for offset in range(first * stride, end * stride, stride):
                    lower = load(layers, layer + at + offset + stride)
                    lower_step = load(layers, layer + at + offset + stride + 1) - lower
                    above = upper + weight_x * upper_step
                    value = above + weight_y * (lower + weight_x * lower_step - above)
                    if at_border:
                        value = seen * value + (1 - seen) * load(now, here + offset)
                    store(out, layer + here + offset, min(max(value + 0.5, 0), 255))
                    upper = lower
                    upper_step = lower_step
                    weight_x -= xv
                    weight_y -= yv
            for offset in range(first * stride, end * stride, stride):
                store(out, 2 * size + here + offset, seen * load(layers, 2 * size + at + offset + nearest))


class BlockWarper:
    """Moves maps of blocks with the scene, by whole blocks only, so that they never blur."""

    def __init__(self, lattice: Lattice) -> None:
        middle_x, middle_y, unit = lattice.axes
        self._axes = (middle_x + 0.5) / BLOCK - 0.5, (middle_y + 0.5) / BLOCK - 0.5, unit / BLOCK
        self._pending = STILL.copy()

    def warp(self, step: np.ndarray, maps: np.ndarray) -> None:
        warp_blocks(step, self._pending, self._axes, maps)


@kernel
def warp_blocks(step: np.ndarray, pending: np.ndarray, axes: Axes, maps: np.ndarray) -> None:
    """Add `step` to the pending motion, and apply its shift and its deformation once each is large enough."""
    middle_x, middle_y, unit = axes
    count, down, across = maps.shape
    deformation = 0.0
    for axis in range(2):
        for term in range(pending.shape[1]):
            pending[axis, term] += step[axis, term]
            deformation += abs(pending[axis, term]) * unit * (term > 0)
    shift_x, shift_y = math.floor(pending[0, 0] * unit + 0.5), math.floor(pending[1, 0] * unit + 0.5)
    deform = deformation > 3
    if not (shift_x or shift_y or deform):
        return
    before = arrays.empty((count, down, across), np.float32)
    source = maps.reshape(-1)
    copy = before.reshape(-1)
    for index in range(source.size):
        copy[index] = source[index]
    for row in range(down):
        for column in range(across):
            x, y = column - shift_x, row - shift_y
            if deform:
                du, dv = move_at(pending, (column - middle_x) / unit, (row - middle_y) / unit)
                x -= math.floor((du - pending[0, 0]) * unit + 0.5)
                y -= math.floor((dv - pending[1, 0]) * unit + 0.5)
            for layer in range(count):
                maps[layer, row, column] = before[layer, y, x] if 0 <= x < across and 0 <= y < down else 0
    pending[0, 0], pending[1, 0] = pending[0, 0] - shift_x / unit, pending[1, 0] - shift_y / unit
    for term in range(1, pending.shape[1] if deform else 0):
        pending[0, term] = pending[1, term] = 0
