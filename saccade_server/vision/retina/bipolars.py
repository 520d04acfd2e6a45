"""The bipolar cells of the periphery, and the background that they are measured against."""

from typing import Any

import numpy as np

from saccade_server.jit import kernel
from saccade_server.vision.retina.alignment import Pose

DRIFT = 0.1  # grey levels by which the background creeps toward what is seen, in each step of age
COVERING = 10.0  # grey levels, past twice the tolerance, at which the background counts as hidden
SETTLED = 200  # the age at which whatever hides the background becomes it
_RUN = 32  # receptors that are passed over together if all are quiet


@kernel
def rectify(
    now: np.ndarray,
    then: np.ndarray,
    background_then: np.ndarray,
    covered_then: np.ndarray,
    pose: Pose,
    floor: float,
    leak: float,
    steps: int,
    background: np.ndarray,
    covered: np.ndarray,
    change: np.ndarray,
) -> int:
    """A receptor has changed if it differs both from its earlier self and from the background.

    The second test drops the trail that a mover uncovers. The tolerance is `floor` plus `leak` times the
    local edge. `covered` ages by `steps` wherever the background stays hidden. Returns the summed change.
    """
    f32: Any = np.float32
    u64 = np.uint64  # unsigned indices spare numba a check for negative ones, which would stop vectorising
    rows, columns = now.shape
    ix, iy = int(np.floor(-pose[0])), int(np.floor(-pose[1]))
    fx, fy, gain, offset = f32(-pose[0] - ix), f32(-pose[1] - iy), f32(pose[2]), f32(pose[3])
    left, right = max(1, -ix), columns - 1 - max(0, ix)
    top, bottom = max(1, -iy), rows - 1 - max(0, iy)
    here, a, b, ages = (
        now.reshape(-1),
        then.reshape(-1),
        background_then.reshape(-1),
        covered_then.reshape(-1),
    )
    new_background, new_ages, out = background.reshape(-1), covered.reshape(-1), change.reshape(-1)
    steady = pose[0] == 0 and pose[1] == 0 and gain == 1 and offset == 0
    drift, slight = max(int(DRIFT * steps + 0.5), 1), np.uint8(min(floor, 255))
    one, down, back = u64(1), u64(columns), iy * columns + ix
    nearest = u64(int(fy + 0.5) * columns + int(fx + 0.5))
    # Flat runs over all rows vectorise without a tail for each; columns that wrap are mended below.
    end = (bottom - 1) * columns + right if left < right and top < bottom else 0
    run, total = _RUN if steady else here.size, 0
    for start in range(top * columns + left, end, run):
        if steady and start + _RUN <= end:
            stirring = np.uint8(0)
            for k in range(_RUN):
                i = u64(start + k)
                stirring = np.uint8(
                    stirring | ages[i] | (np.uint8(max(here[i], a[i]) - min(here[i], a[i])) > slight)
                )
            if not stirring:
                for k in range(_RUN):
                    i = u64(start + k)
                    lowest, highest = np.int16(b[i] - drift), np.int16(b[i] + drift)
                    new_background[i] = min(max(np.int16(here[i]), lowest), highest)
                    out[i] = new_ages[i] = 0
                continue
        changed = np.int32(0)
        for k in range(min(run, end - start)):
            i, j = u64(start + k), u64(start + back + k)
            value = f32(here[i])
            before = _interpolated(a[j], a[j + one], a[j + down], a[j + down + one], fx, fy)
            usual = _interpolated(b[j], b[j + one], b[j + down], b[j + down + one], fx, fy)
            before, usual = _relit(before, gain, offset, value), _relit(usual, gain, offset, value)
            across = max(abs(value - here[i - one]), abs(value - here[i + one]))
            edge = max(across, max(abs(value - here[i - down]), abs(value - here[i + down])))
            tolerance = f32(floor) + f32(leak) * edge
            excess = min(abs(value - before), abs(value - usual)) - tolerance
            level = np.int32(min(max(excess, f32(0)), f32(255)))
            out[i], changed = level, np.int32(changed + level)
            was_hidden = ages[j + nearest]
            age = f32(was_hidden) + f32(steps)
            differs = abs(value - usual) > f32(2) * tolerance + f32(COVERING)
            # Only something that arrived can hide the background; a slow mismatch just corrects it.
            hidden = differs & (age <= f32(SETTLED)) & ((was_hidden > 0) | (excess > f32(0)))
            new_ages[i] = np.int32(age if hidden else f32(0))
            crept = min(max(value, usual - f32(drift)), usual + f32(drift))
            new_background[i] = np.int32(
                f32(0.5) + (value if age > f32(SETTLED) else usual if hidden else crept)
            )
        total += int(changed)
    start = 0
    for row in range(top, bottom + 1 if end else top + 1):  # from the end of one seen stretch to the next
        stop = row * columns + left if end and row < bottom else here.size
        for k in range(stop - start):
            i = u64(start + k)
            out[i], new_ages[i], new_background[i] = 0, 0, here[i]
        start = row * columns + right
    return total


@kernel
def _interpolated(a: Any, b: Any, c: Any, d: Any, fx: float, fy: float) -> float:
    top, bottom = a + fx * (np.float32(b) - a), c + fx * (np.float32(d) - c)
    return top + fy * (bottom - top)


@kernel
def _relit(before: float, gain: float, offset: float, value: float) -> float:
    """An earlier level under as much of the change in exposure as best explains `value`.

    Clipped colours and overlays follow the exposure only in part.
    """
    relit = gain * before + offset
    return min(max(value, min(before, relit)), max(before, relit))
