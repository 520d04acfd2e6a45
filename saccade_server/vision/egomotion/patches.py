"""Sparse optical flow on a grid of small patches, by Lucas-Kanade with gain and bias compensation."""

import math

import numpy as np

from saccade_server.jit import arrays, kernel
from saccade_server.jit.lanes import WIDTH, load, spread, store, total
from saccade_server.numeric import clamp
from saccade_server.vision.egomotion.field import move_at
from saccade_server.vision.lattice import Axes, Image

HEIGHT = 12
AREA = WIDTH * HEIGHT
MAX_ITERATIONS = 5
WEAK_GRADIENT = 2.0  # grey levels per receptor at which a patch counts half
NCC_RAMP = 0.55, 0.8  # a match's weight rises from 0 to 1 over this range

# What a table holds for each patch: its position and flow; its structure tensor, normalised to at most 1 in
# each direction and zero without a match; that tensor's trace had the match been perfect; its prior weight in
# the fit; and how well it agreed with the fit.
U, V, DU, DV, XX, XY, YY, TEXTURE, WEIGHT, INLIER = range(10)


def new_table(rows: int, columns: int, spacing: float) -> np.ndarray:
    """A table for a grid of patches over an image of this size. Empty if the image is too small."""
    fits = columns >= WIDTH + 6 and rows >= HEIGHT + 6
    grid = (max(round(side / spacing), 2) * fits for side in (rows, columns))
    return np.zeros((*grid, INLIER + 1))


@kernel
def match(now: Image, then: Image, axes: Axes, visible: int, field: np.ndarray, table: np.ndarray) -> None:
    """Fill the table, starting each search where `field` predicts. Columns past `visible` are padding."""
    rows, columns = now.shape
    middle_x, middle_y, unit = axes
    down, across = table.shape[:2]
    gradients = arrays.empty(2 * AREA, np.float32)
    last_x, last_y = visible - WIDTH - 1, rows - HEIGHT - 1
    # The grid covers what both frames show.
    shift_x, shift_y = field[0, 0] * unit, field[1, 0] * unit
    first_left, first_top = 2 + max(shift_x, 0.0), 2 + max(shift_y, 0.0)
    span_x, span_y = last_x - 3 - abs(shift_x), last_y - 3 - abs(shift_y)
    for row in range(down):
        for column in range(across):
            left = clamp(int(first_left + span_x * column / (across - 1)), 1, last_x)
            top = clamp(int(first_top + span_y * row / (down - 1)), 1, last_y)
            u, v = (left + (WIDTH - 1) / 2 - middle_x) / unit, (top + (HEIGHT - 1) / 2 - middle_y) / unit
            du, dv = move_at(field, u, v)
            x, y = left - du * unit, top - dv * unit

            # Moments of the template t and its gradients x and y: `sxt` is the sum of x t, and so on.
            start = top * columns + left
            st = stt = sx = sy = sxx = sxy = syy = sxt = syt = spread(0)
            for line in range(HEIGHT):
                at = start + line * columns
                t = load(now, at) - 128
                gx = 0.5 * (load(now, at + 1) - load(now, at - 1))
                gy = 0.5 * (load(now, at + columns) - load(now, at - columns))
                store(gradients, line * WIDTH, gx)
                store(gradients, AREA + line * WIDTH, gy)
                st += t
                stt += t * t
                sx, sy = sx + gx, sy + gy
                sxx, sxy, syy = sxx + gx * gx, sxy + gx * gy, syy + gy * gy
                sxt, syt = sxt + gx * t, syt + gy * t
            mean = total(st) / AREA
            mean_x, mean_y = total(sx) / AREA, total(sy) / AREA
            variance = total(stt) / AREA - mean * mean + 0.1
            xt, yt = total(sxt) / AREA - mean_x * mean, total(syt) / AREA - mean_y * mean
            xx, yy = total(sxx) / AREA - mean_x * mean_x, total(syy) / AREA - mean_y * mean_y
            xy = total(sxy) / AREA - mean_x * mean_y
            damping = 0.02 * (xx + yy) + 0.05
            inverse = 1 / ((xx + damping) * (yy + damping) - xy * xy)

            ncc = 0.0
            for _ in range(MAX_ITERATIONS):
                if not (-1 < x < last_x + 1 and -1 < y < last_y + 1):
                    ncc = 0.0
                    break
                whole_x, whole_y = int(x), int(y)
                fx, fy = x - whole_x, y - whole_y
                at = whole_y * columns + whole_x
                upper = load(then, at)
                upper += fx * (load(then, at + 1) - upper)
                st = stt = sx = sy = cross = spread(0)
                for line in range(HEIGHT):
                    at += columns
                    lower = load(then, at)
                    lower += fx * (load(then, at + 1) - lower)
                    t = upper + fy * (lower - upper) - 128
                    upper = lower
                    st += t
                    stt += t * t
                    cross += t * (load(now, start + line * columns) - 128)
                    sx += t * load(gradients, line * WIDTH)
                    sy += t * load(gradients, AREA + line * WIDTH)
                level = total(st) / AREA
                gain = math.sqrt(variance / (max(total(stt) / AREA - level * level, 0.0) + 0.1))
                ncc = gain * (total(cross) / AREA - level * mean) / variance
                ex = xt - gain * (total(sx) / AREA - mean_x * level)
                ey = yt - gain * (total(sy) / AREA - mean_y * level)
                step_x = ((yy + damping) * ex - xy * ey) * inverse
                step_y = ((xx + damping) * ey - xy * ex) * inverse
                x, y = x + clamp(step_x, -1.5, 1.5), y + clamp(step_y, -1.5, 1.5)
                if abs(step_x) + abs(step_y) < 0.08:
                    break

            eigenvalue = (xx + yy) / 2 + math.sqrt((xx - yy) * (xx - yy) / 4 + xy * xy)  # the larger
            norm = eigenvalue + WEAK_GRADIENT * WEAK_GRADIENT
            scale = clamp((ncc - NCC_RAMP[0]) / (NCC_RAMP[1] - NCC_RAMP[0]), 0.0, 1.0) / norm
            table[row, column, U], table[row, column, V] = u, v
            table[row, column, DU], table[row, column, DV] = (left - x) / unit, (top - y) / unit
            table[row, column, XX], table[row, column, YY] = scale * xx, scale * yy
            table[row, column, XY] = scale * xy
            table[row, column, TEXTURE] = (xx + yy) / norm
