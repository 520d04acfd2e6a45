"""How the camera moved and its exposure changed between two frames, and how much still fails to match."""

import math
from typing import Any

import numpy as np

from saccade_server.jit import kernel

LEVELS = 4  # the lattice, then three halvings
TILES_ACROSS, TILES_DOWN, TILE_SAMPLES = 8, 6, 24
SLIGHT_PULL = 0.04  # receptors
TILES = TILES_ACROSS * TILES_DOWN

# A pose predicts a frame from an earlier one: now(x, y) = gain * earlier(x - dx, y - dy) + offset.
Pose = tuple[float, float, float, float]
STILL: Pose = (0.0, 0.0, 1.0, 0.0)


class Aligner:
    """Works on pyramids: flat float32 arrays that hold the lattice and then each halving of it."""

    def __init__(self, rows: int, stride: int) -> None:
        shapes = [(rows >> level, stride >> level) for level in range(LEVELS)]
        starts = np.cumsum([0, *(down * across for down, across in shapes)])
        self._layout = np.array(
            [(start, *shape) for start, shape in zip(starts, shapes, strict=False)], np.int64
        )
        self._columns = np.concatenate([np.tile(np.arange(w, dtype=np.float32), h) for h, w in shapes])
        # Scattered, so that the samples cannot fall in step with a regular texture.
        within = np.random.default_rng(0).random((2, TILES, TILE_SAMPLES))
        tile_row, tile_column = np.divmod(np.arange(TILES)[:, None], TILES_ACROSS)
        self._samples = np.array(
            [(tile_column + within[0]) * stride / TILES_ACROSS, (tile_row + within[1]) * rows / TILES_DOWN],
            np.int32,
        )
        self._tiles = np.zeros((3, TILES), np.float32)
        self._counts = np.zeros(256, np.int32)
        self._fit, self._agreement, self._reuses = (0.0, 0.0, 0.0), 0.0, 0

    def new_pyramid(self) -> np.ndarray:
        return np.zeros(self._columns.size, np.float32)

    def shrink(self, pyramid: np.ndarray) -> None:
        """Fill the first halving from the lattice. The others are filled when they are needed."""
        shrink(pyramid, self._layout, 1, 2)

    def align(
        self, now: np.ndarray, earlier: np.ndarray, guess: tuple[float, float], shift: bool, exposure: bool
    ) -> tuple[Pose, float, float, float]:
        """The pose; then the noise in grey levels, the share of an edge's height that fails to cancel, and
        the mismatch as a share of the picture's contrast."""
        layout, columns, samples, counts = self._layout, self._columns, self._samples, self._counts
        gain = median_ratio(now, earlier, layout, counts) if exposure else 1.0
        pose, pull, agreement = refine(
            now, earlier, columns, layout, 1, (0.0, 0.0, gain, 0.0), False, exposure
        )
        if pull < SLIGHT_PULL and self._reuses and abs(agreement - self._agreement) < 0.02:
            self._reuses -= 1  # a steady camera's noise does not need measuring on every frame
            return pose, *self._fit
        fit = survey(now, earlier, layout, samples, pose, self._tiles[0], self._tiles[2], counts)
        self._fit, self._agreement, self._reuses = fit, agreement, 8 if fit[1] <= 0.1 else 0
        if shift and (pull >= SLIGHT_PULL or fit[1] > 0.1):
            moved = (*guess, pose[2], pose[3])
            if fit[1] > 0.3:
                moved = (*guess, gain, 0.0)
                shrink(now, layout, 2, LEVELS)
                shrink(earlier, layout, 2, LEVELS)
                for level in range(LEVELS - 1, 1, -1):
                    moved = refine(now, earlier, columns, layout, level, moved, True, False)[0]
            moved = refine(now, earlier, columns, layout, 1, moved, True, exposure)[0]
            moved_fit = survey(now, earlier, layout, samples, moved, self._tiles[1], self._tiles[2], counts)
            # A small shift can gain little; a large one must gain much, or noise could vote for it.
            margin = min(0.08 + 0.15 * math.hypot(moved[0], moved[1]), 0.3)
            if whole_frame_agrees(self._tiles[0], self._tiles[1], margin):
                return moved, *moved_fit
        return pose, *fit


@kernel
def shrink(pyramid: np.ndarray, layout: np.ndarray, first: int, end: int) -> None:
    pairs = np.empty(layout[0, 2], np.float32)
    for level in range(first, end):
        below, wide = layout[level - 1, 0], layout[level - 1, 2]
        start, rows, columns = layout[level, 0], layout[level, 1], layout[level, 2]
        source, out = pyramid[below:start], pyramid[start:]
        for row in range(rows):
            # In two steps, as the compiler does not vectorise reading pairs from two rows at once.
            upper, lower, line = (
                source[2 * row * wide :],
                source[(2 * row + 1) * wide :],
                out[row * columns :],
            )
            for i in range(wide):
                pairs[i] = upper[i] + lower[i]
            for i in range(columns):
                line[i] = np.float32(0.25) * (pairs[2 * i] + pairs[2 * i + 1])


@kernel
def quantile(counts: np.ndarray, share: float) -> int:
    """The bin in which a histogram reaches this share of its total."""
    left = 0.0
    for count in counts:
        left += share * count
    for index in range(counts.size):
        left -= counts[index]
        if left <= 0:
            return index
    return counts.size - 1


@kernel
def median_ratio(now: np.ndarray, earlier: np.ndarray, layout: np.ndarray, counts: np.ndarray) -> float:
    """A first guess at the gain, which movers cannot sway while they cover under half of the frame."""
    for index in range(counts.size):
        counts[index] = 0
    counts[64] = 1
    for i in range(layout[1, 0], layout[2, 0], 23):
        counts[min(255, int(64 * (now[i] + 1) / (earlier[i] + 1) + 0.5))] += 1
    return max(quantile(counts, 0.5), 16) / 64


@kernel
def refine(
    now: np.ndarray,
    earlier: np.ndarray,
    column_of: np.ndarray,
    layout: np.ndarray,
    level: int,
    pose: Pose,
    shift: bool,
    exposure: bool,
) -> tuple[Pose, float, float]:
    """Robust Lucas-Kanade steps on one level.

    Also returns the last step's length, taken or not, and the mean weight, which falls as the fit worsens.
    """
    f32: Any = np.float32
    start, rows, columns = layout[level, 0], layout[level, 1], layout[level, 2]
    scale = float(1 << level)
    dx, dy, gain, offset = pose[0] / scale, pose[1] / scale, pose[2], pose[3]
    pull = agreement = 0.0
    for _ in range(5):
        if not (abs(dx) < columns / 3 - 1 and abs(dy) < rows / 3 - 1):
            return (0.0, 0.0, gain, offset), 0.0, 0.0
        ix, iy = int(np.floor(-dx)), int(np.floor(-dy))
        fx, fy = f32(-dx - ix), f32(-dy - iy)
        # One flat run over all rows vectorises without a tail for each; columns that wrap get no weight.
        left, right = max(1, -ix), min(columns - 1, columns - 1 - ix)
        first = start + max(1, -iy) * columns + left
        count = start + (min(rows - 1, rows - 1 - iy) - 1) * columns + right - first
        here, column = now[first:], column_of[first:]
        west, east, north, south = (
            now[first - 1 :],
            now[first + 1 :],
            now[first - columns :],
            now[first + columns :],
        )
        at = first + iy * columns + ix
        a, b, c, d = earlier[at:], earlier[at + 1 :], earlier[at + columns :], earlier[at + columns + 1 :]
        xx = xy = yy = xr = yr = n = v1 = vv = r1 = vr = f32(0)
        for i in range(count):
            top, bottom = a[i] + fx * (b[i] - a[i]), c[i] + fx * (d[i] - c[i])
            value = top + fy * (bottom - top)
            residual = here[i] - f32(gain) * value - f32(offset)
            gx, gy = f32(0.5) * (east[i] - west[i]), f32(0.5) * (south[i] - north[i])
            # Falls fast with the residual, so movers drop out, and evens out strong and faint edges.
            spread = f32(25) + f32(0.5) * (gx * gx + gy * gy)
            root = f32(1) / (spread + residual * residual)
            weight = f32(25) * spread * root * root
            weight = weight if (column[i] >= f32(left)) & (column[i] < f32(right)) else f32(0)
            wx, wy, wv = weight * gx, weight * gy, weight * value
            xx, xy, yy, xr, yr = (
                xx + wx * gx,
                xy + wx * gy,
                yy + wy * gy,
                xr + wx * residual,
                yr + wy * residual,
            )
            n, v1, vv, r1, vr = (
                n + weight,
                v1 + wv,
                vv + wv * value,
                r1 + weight * residual,
                vr + wv * residual,
            )
        agreement = n / count
        damping = 0.02 * n + 1e-3
        determinant = (xx + damping) * (yy + damping) - float(xy) * xy
        step_x = -((yy + damping) * xr - xy * yr) / determinant
        step_y = -((xx + damping) * yr - xy * xr) / determinant
        pull, relit = scale * np.hypot(step_x, step_y), 0.0
        if shift:
            dx, dy = dx + min(max(1.3 * step_x, -1.0), 1.0), dy + min(max(1.3 * step_y, -1.0), 1.0)
        if exposure and n > 1:
            mean, error = v1 / n, r1 / n
            slope = (vr / n - mean * error) / (max(vv / n - mean * mean, 0.0) + 100)
            slope = min(max(gain + slope, 0.25), 4.0) - gain
            gain, offset = gain + slope, offset + error - slope * mean
            relit = abs(error) + 64 * abs(slope)
        if relit < 0.7 and (not shift or pull < 0.04 * scale):
            break
    return (dx * scale, dy * scale, gain, offset), pull, agreement


@kernel
def survey(
    now: np.ndarray,
    earlier: np.ndarray,
    layout: np.ndarray,
    samples: np.ndarray,
    pose: Pose,
    misfit: np.ndarray,
    leaks: np.ndarray,
    counts: np.ndarray,
) -> tuple[float, float, float]:
    """Sample what a pose leaves unexplained: each tile's `misfit`, then the noise, leak and mismatch."""
    f32, u64 = np.float32, np.uint64
    rows, columns = layout[0, 1], layout[0, 2]
    ix, iy = int(np.floor(-pose[0])), int(np.floor(-pose[1]))
    fx, fy, gain, offset = f32(-pose[0] - ix), f32(-pose[1] - iy), f32(pose[2]), f32(pose[3])
    left, right = max(1, -ix), min(columns - 1, columns - 1 - ix)
    top, bottom = max(1, -iy), min(rows - 1, rows - 1 - iy)
    one, down = u64(1), u64(columns)
    for index in range(counts.size):
        counts[index] = 0
    # Interpolating averages some noise away, which must not pass for a better fit.
    unsmoothed = np.sqrt(2 / (1 + (1 - 2 * fx * (1 - fx)) * (1 - 2 * fy * (1 - fy))))
    clipped = seen = 0
    values = squares = 0.0
    for tile in range(TILES):
        total = leaked = edges = f32(0)
        taken = 0
        for sample in range(TILE_SAMPLES):
            x, y = samples[0, tile, sample], samples[1, tile, sample]
            if x < left or x >= right or y < top or y >= bottom:
                continue
            i, j = u64(y * columns + x), u64((y + iy) * columns + x + ix)
            upper = earlier[j] + fx * (earlier[j + one] - earlier[j])
            lower = earlier[j + down] + fx * (earlier[j + down + one] - earlier[j + down])
            value = now[i]
            residual = abs(value - gain * (upper + fy * (lower - upper)) - offset)
            edge = f32(0.5) * (abs(now[i + one] - now[i - one]) + abs(now[i + down] - now[i - down]))
            total, leaked, edges = (
                total + min(residual, f32(30)),
                leaked + residual * edge,
                edges + edge * edge,
            )
            values, squares, taken = values + value, squares + value * value, taken + 1
            if residual < 0.5 and (value < 20 or value > 250):
                clipped += 1  # black bars and burnt-out sky have no noise to measure
            else:
                counts[u64(min(f32(255), f32(4) * residual))] += 1
        seen += taken
        misfit[tile] = unsmoothed * total / taken if taken else -1
        # Sorted as they come, for the median below.
        leak, place = leaked / (edges + f32(50 * TILE_SAMPLES)), tile
        while place > 0 and leaks[place - 1] > leak:
            leaks[place] = leaks[place - 1]
            place -= 1
        leaks[place] = leak
    if clipped > 0.75 * seen:
        counts[0] += clipped
    typical = quantile(counts, 0.5) / 4
    contrast = np.sqrt(max(squares / max(seen, 1) - (values / max(seen, 1)) ** 2, 0.0))
    return typical, float(leaks[TILES * 6 // 10]), typical / (contrast + 10)


@kernel
def whole_frame_agrees(still: np.ndarray, moved: np.ndarray, margin: float) -> bool:
    """Whether a shift fits better across the frame's width. If only in one part, that part is a mover."""
    better = worse = 0
    first, last = TILES_ACROSS, 0
    for tile in range(TILES):
        if moved[tile] < 0:
            continue
        if moved[tile] < (1 - margin) * still[tile] - margin:
            better += 1
            first, last = min(first, tile % TILES_ACROSS), max(last, tile % TILES_ACROSS)
        elif still[tile] < (1 - margin) * moved[tile] - margin:
            worse += 1
    return better >= 5 and better > worse and last - first >= 5
