"""The bipolar cells of the periphery, and the background that they are measured against."""

import numpy as np

from saccade_server.jit import arrays, kernel
from saccade_server.jit.lanes import WIDTH, counting, largest, load, spread, store, total
from saccade_server.vision.lattice import BLOCK

COVERING = 10.0  # grey levels, past twice the tolerance, at which the background counts as hidden
SETTLED = 200  # the age at which whatever hides the background becomes it
REACH = 3  # receptors, each way, of the surround whose light is taken out
_LINES = BLOCK // 2 + REACH + 1
UNEXPLAINED_GAIN = (
    3.0  # each grey level that light cannot explain lets this many count, as a smooth thing looks like light
)


@kernel
def rectify(
    now: np.ndarray,
    then: np.ndarray,
    columns: int,
    gain: float,
    relight: float,
    floor: float,
    noise: float,
    leak: float,
    blur: float,
    steps: float,
    drift: float,
    change: np.ndarray,
) -> float:
    """A receptor has changed if no light explains it from its earlier self, and it is not the background.

    `now` and `then` each hold the receptors, the background, and for how long that has been hidden; the last
    two of `now` are written. The light may have stayed, or changed by the frame's `gain`, or by the share
    `relight` of the surround's change. The test against the background drops the trail that a mover uncovers.
    A change must pass `floor`, and counts from `noise` plus `leak` times the local edge. `blur` is the share
    of a receptor's difference from its neighbours that `then` may have lost. Returns the summed change.
    """
    rows, stride = change.shape
    background, covered = rows * stride, 2 * rows * stride
    lines = arrays.empty((2, _LINES, WIDTH), np.float32)  # sums across the surround, of now and of then
    summed = zero = spread(0)
    for top in range(0, rows, BLOCK):
        for left in range(0, stride, WIDTH):
            first, end = top * stride + left, min(top + BLOCK, rows) * stride
            stir, later, earlier = zero, spread(gain), spread(1)
            for at in range(first, end, stride):
                value, before, hidden = load(now, at), load(then, at), load(then, covered + at) > 0
                stir = max(stir, abs(value - before) + 256 * hidden)
                bare = 0.2 * value + 4 > abs(value - gain * before) + 256 * hidden
                later, earlier = later + bare * value, earlier + bare * before
            if largest(stir) <= floor or rows < 3:
                for at in range(first, end, stride):
                    store(now, background + at, load(now, at))
                    store(now, covered + at, zero)
                    store(change, at, zero)
                continue
            lit = 1 + relight * (total(later) / total(earlier) - 1)  # for the background, seen or not

            column = counting() + left
            far_west, west, east, far_east = column > 2, column > 0, column < stride - 1, column < stride - 3
            whole = 4 / (far_west + west + east + far_east)
            for line in range(_LINES):
                at = min(max(top + 2 * line - REACH, 1), rows - 2) * stride + left
                later = far_west * load(now, at - 3) + west * load(now, at - 1)
                later += east * load(now, at + 1) + far_east * load(now, at + 3)
                earlier = far_west * load(then, at - 3) + west * load(then, at - 1)
                earlier += east * load(then, at + 1) + far_east * load(then, at + 3)
                store(lines, line * WIDTH, whole * (later - earlier))
                store(lines, (_LINES + line) * WIDTH, whole * earlier)

            line, value = 0, load(now, first)
            above = load(now, first - stride) if top else value
            for at in range(first, end, stride):
                # The surround's rows are every other one, so for an odd row it lies between two sets of them.
                start, half = (line >> 1) * WIDTH, 0.5 * (line & 1)
                added = earlier = zero
                for step in range(5):
                    share = (1 - half if step == 0 else half if step == 4 else 1.0) / 16
                    added += share * load(lines, start + step * WIDTH)
                    earlier += share * load(lines, start + (_LINES + step) * WIDTH)
                before, added = load(then, at), relight * added
                scaled, exposed, rise = added * before / (earlier + 4), before * (gain - 1), value - before
                most, least = (
                    max(max(added, scaled), max(exposed, 0)),
                    min(min(added, scaled), min(exposed, 0)),
                )

                below = load(now, at + stride) if at + stride < background else value
                a, b, c, d = (
                    value - load(now, max(at - 1, 0)),
                    value - load(now, at + 1),
                    value - above,
                    value - below,
                )
                tolerance = noise + leak * max(max(abs(a), abs(b)), max(abs(c), abs(d)))
                detail = blur / 4 * (a + b + c + d)
                unexplained = max(rise - most - max(detail, 0), least + min(detail, 0) - rise)
                usual = min(lit * load(then, background + at), 255)
                strange = abs(value - usual)
                excess = min(
                    UNEXPLAINED_GAIN * (unexplained - tolerance), min(abs(rise), strange) - tolerance
                )
                excess = max(excess, 0) * (abs(rise) > floor) * (column < columns)
                store(change, at, excess + 0.5)
                summed += excess

                # Only something that arrived can hide the background; a slow mismatch just corrects it.
                was_hidden = load(then, covered + at)
                age = was_hidden + steps
                settled = age > SETTLED
                hidden = (
                    (strange > 2 * max(tolerance, floor) + COVERING)
                    * (was_hidden + excess > 0)
                    * (1 - settled)
                )
                store(now, covered + at, hidden * age)
                creep = (1 - hidden) * (drift + 255 * settled)
                store(now, background + at, min(max(value, usual - creep), usual + creep) + 0.5)
                line, above, value = line + 1, value, below
    return total(summed)


@kernel
def survey(now: np.ndarray, then: np.ndarray, places: np.ndarray) -> tuple[float, float]:
    """The frame's gain, and the noise in grey levels: medians, which movers cannot sway."""
    counts = arrays.zeros((2, 256), np.int32)
    counts[0, 64] = 1
    for at in places:
        counts[0, min(255, int(64 * (now.flat[at] + 1) / (then.flat[at] + 1) + 0.5))] += 1
    gain = max(_median(counts[0]), 16) / 64
    clipped = 0
    for at in places:
        value = now.flat[at]
        # Against a neighbour's change, so that a change of light is not taken for noise.
        residual = abs(value - gain * then.flat[at] - now.flat[at + REACH] + gain * then.flat[at + REACH])
        if residual < 0.5 and (value < 20 or value > 250):
            clipped += 1  # black bars and burnt-out sky have no noise to measure
        else:
            counts[1, min(255, int(4 * 0.707 * residual))] += 1
    counts[1, 0] += clipped * (clipped > 0.75 * places.size)
    return gain, _median(counts[1]) / 4


@kernel
def _median(counts: np.ndarray) -> int:
    left = 0
    for count in counts:
        left += count
    index = 0
    while left > 2 * counts[index]:
        left, index = left - 2 * counts[index], index + 1
    return index
