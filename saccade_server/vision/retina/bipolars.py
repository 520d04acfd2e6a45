"""The test for change at each receptor (the paper's bipolar cells), and the background model's update."""

import numpy as np

from saccade_server.jit import arrays, kernel
from saccade_server.jit.lanes import WIDTH, any_differ, any_nonzero, counting, load, spread, store, total
from saccade_server.vision.lattice import BLOCK

FOREGROUND_MARGIN = 10.0  # grey levels beyond twice the tolerance at which a receptor becomes foreground
ABSORB_AGE = 200  # the age at which foreground becomes background
REACH = 3  # radius, in receptors, of the surround from which a local change of lighting is estimated
RESIDUAL_GAIN = 3.0  # boosts what lighting cannot explain, since most of a smooth object looks like light
_LINES = BLOCK // 2 + REACH + 1  # every other row of a block and its surround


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
    steep: float,
    ageing: float,
    drift: float,
    change: np.ndarray,
) -> float:
    """Write the change that lighting cannot explain and that differs from the background. Returns its sum.

    `now` and `then` each stack the receptors, the background and the foreground's age; the last two of `now`
    are written. The test against the background drops the ghost that a mover leaves behind.
    Lighting may have stayed, changed by the global `gain`, or changed by `relight` times the surround's
    change. A change must exceed `floor`, and is measured from `noise` plus `leak` times the local gradient.
    `blur` is the share of the Laplacian that `then` may have lost. What the gradient has beyond `steep`
    is taken off the change. The background moves by at most `drift`.
    """
    rows, stride = change.shape
    background = rows * stride  # the offset of that layer
    covered = 2 * background
    lines = arrays.empty((2, _LINES, WIDTH), np.float32)  # sums across the surround, of now and of then
    summed = zero = spread(0)
    slack = drift + 255 * (ageing > ABSORB_AGE)
    limit = int(min(floor, 255.0))
    for top in range(0, rows, BLOCK):
        for left in range(0, stride, WIDTH):
            first, end = top * stride + left, min(top + BLOCK, rows) * stride
            # Skip a tile with no change and no foreground.
            busy = False
            for at in range(first, end, stride):
                busy |= any_differ(now, then, at, limit) | any_nonzero(then, covered + at)
            if not busy or rows < 3:
                for at in range(first, end, stride):
                    store(now, background + at, load(now, at))
                    store(now, covered + at, zero)
                    store(change, at, zero)
                continue

            # Sum the receptors that show only lighting.
            later = spread(gain)
            earlier = spread(1)
            for at in range(first, end, stride):
                value = load(now, at)
                before = load(then, at)
                bare = 0.2 * value + 4 > abs(value - gain * before) + 256 * load(then, covered + at)
                later += bare * value
                earlier += bare * before
            background_gain = 1 + relight * (total(later) / total(earlier) - 1)

            column = counting() + left
            west, east = column > 0, column < stride - 1
            far_west, far_east = column > 2, column < stride - 3
            whole = 4 / (far_west + west + east + far_east)  # makes up for taps beyond the border
            for line in range(_LINES):
                at = min(max(top + 2 * line - REACH, 1), rows - 2) * stride + left
                later = far_west * load(now, at - 3) + west * load(now, at - 1)
                later += east * load(now, at + 1) + far_east * load(now, at + 3)
                earlier = far_west * load(then, at - 3) + west * load(then, at - 1)
                earlier += east * load(then, at + 1) + far_east * load(then, at + 3)
                store(lines, line * WIDTH, whole * (later - earlier))
                store(lines, (_LINES + line) * WIDTH, whole * earlier)

            for line, at in enumerate(range(first, end, stride)):
                value = load(now, at)
                expected = min(background_gain * load(then, background + at), 255)
                if not (any_differ(now, then, at, limit) or any_nonzero(then, covered + at)):
                    store(change, at, zero)
                    store(now, covered + at, zero)
                    store(now, background + at, min(max(value, expected - slack), expected + slack) + 0.5)
                    continue
                # The surround samples every other row, so odd rows interpolate between two sets of them.
                start = (line >> 1) * WIDTH
                half = 0.5 * (line & 1)
                added = earlier = zero
                for step in range(5):
                    share = (1 - half if step == 0 else half if step == 4 else 1.0) / 16
                    added += share * load(lines, start + step * WIDTH)
                    earlier += share * load(lines, start + (_LINES + step) * WIDTH)
                before = load(then, at)
                rise = value - before
                # Lighting explains any rise between none, a local offset, a local gain and the global gain.
                added = relight * added
                scaled = added * before / (earlier + 4)
                exposed = before * (gain - 1)
                most = max(max(added, scaled), max(exposed, 0))
                least = min(min(added, scaled), min(exposed, 0))

                above = load(now, at - stride) if at >= stride else value
                below = load(now, at + stride) if at + stride < background else value
                a, b = value - load(now, max(at - 1, 0)), value - load(now, at + 1)
                c, d = value - above, value - below
                gradient = max(max(abs(a), abs(b)), max(abs(c), abs(d)))
                tolerance = noise + leak * gradient
                detail = blur / 4 * (a + b + c + d)
                unexplained = max(rise - most - max(detail, 0), least + min(detail, 0) - rise)
                contrast = abs(value - expected)
                excess = min(RESIDUAL_GAIN * (unexplained - tolerance), min(abs(rise), contrast) - tolerance)
                excess -= max(gradient - steep, 0)
                excess = max(excess, 0) * (abs(rise) > floor) * (column < columns)
                store(change, at, excess + 0.5)
                summed += excess

                # Only a change can start foreground; a slow mismatch just corrects the background.
                last_age = load(then, covered + at)
                age = last_age + ageing
                absorbed = age > ABSORB_AGE
                distinct = contrast > 2 * max(tolerance, floor) + FOREGROUND_MARGIN
                hidden = distinct * (last_age + excess > 0) * (1 - absorbed)
                store(now, covered + at, hidden * age)
                creep = (1 - hidden) * (drift + 255 * absorbed)
                store(now, background + at, min(max(value, expected - creep), expected + creep) + 0.5)
    return total(summed)


@kernel
def gain_and_noise(now: np.ndarray, then: np.ndarray, samples: np.ndarray) -> tuple[float, float]:
    """The global gain between two frames, and the noise in grey levels. Both are robust medians."""
    counts = arrays.zeros((2, 256), np.int32)
    counts[0, 64] = 1
    for at in samples:
        counts[0, min(255, int(64 * (now.flat[at] + 1) / (then.flat[at] + 1) + 0.5))] += 1
    gain = max(_median(counts[0]), 16) / 64
    clipped = 0
    for at in samples:
        value = now.flat[at]
        # Subtract a neighbour's change, so that a change of light is not taken for noise.
        residual = abs(value - gain * then.flat[at] - now.flat[at + REACH] + gain * then.flat[at + REACH])
        if residual < 0.5 and (value < 20 or value > 250):
            clipped += 1  # black bars and burnt-out sky have no noise to measure
        else:
            counts[1, min(255, int(4 * 0.707 * residual))] += 1
    counts[1, 0] += clipped * (clipped > 0.75 * samples.size)
    return gain, _median(counts[1]) / 4


@kernel
def _median(counts: np.ndarray) -> int:
    """The median bin of a histogram."""
    left = 0
    for count in counts:
        left += count
    index = 0
    while left > 2 * counts[index]:
        left -= 2 * counts[index]
        index += 1
    return index
