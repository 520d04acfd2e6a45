"""Horizontal and bipolar cells for the whole frame: what changed, beyond what the camera itself explains."""

import math
from dataclasses import dataclass

import numpy as np

from saccade_server.config import Config
from saccade_server.kernel import kernel
from saccade_server.vision.alignment import Aligner, Pose
from saccade_server.vision.lattice import Lattice

DELAY_S = 0.1  # of the horizontals. A fixed time, not a frame, so a mover looks the same at any rate
KEEP_EVERY_S = 0.025
NOISE_MARGIN = 3.5  # times the median residual
LEAK_MARGIN = 3.0
MOVING_LEAK = 0.2  # however well a moving camera is aligned, its sharpest edges alias
STEADY_AFTER_S = 30.0  # without moving, after which a camera is sampled the cheap way again
CORTEX_LEAK = 0.1
SHAKE_S = 0.5  # how long a badly aligned frame is remembered
CUT_MISMATCH = 0.4
DRIFT_PER_S = 10.0  # grey levels by which the background creeps toward what is seen
COVERING = 10.0  # grey levels, past twice the tolerance, at which the background counts as hidden
SETTLE_S = 2.0  # what covers the background for this long becomes the background
_SETTLED = 200  # that time, in the steps in which `covered` counts


@dataclass(eq=False)
class _Moment:
    """What the horizontals held at one time."""

    pyramid: np.ndarray
    receptors: np.ndarray  # the pyramid's lowest level
    background: np.ndarray
    covered: np.ndarray  # for how long each receptor has differed from the background
    t: float = 0.0


class ChangeDetector:
    """Writes into `change` by how many grey levels each receptor has changed, past its tolerance."""

    def __init__(self, lattice: Lattice) -> None:
        self._lattice = lattice
        self._aligner = Aligner(lattice.rows, lattice.stride)
        self.change = lattice.sheet(np.uint8)
        self.now = self._new_moment()
        self.shift = (0.0, 0.0)  # of the whole picture since the last frame, in receptors
        self.leak = 0.0  # the share of a still edge's height that alignment fails to cancel
        self._velocity = (0.0, 0.0)
        self._kept: list[_Moment] = []
        self._spare = [self.now]
        self._t, self._moved_t = 0.0, -math.inf
        self._usual_noise = 0.0
        self._two_rows = False

    def step(self, frame: np.ndarray, dt: float, config: Config) -> bool:
        """Returns whether this frame starts a new scene."""
        kept = self._kept
        self._t += dt
        while len(kept) > 1 and self._t - kept[1].t >= 0.9 * DELAY_S:
            self._spare.append(kept.pop(0))
        now = self.now = self._spare.pop() if self._spare else self._new_moment()
        now.t = self._t
        two_rows = self._t - self._moved_t < STEADY_AFTER_S
        self._lattice.sample(frame, now.receptors, two_rows)
        self._aligner.shrink(now.pyramid)
        resampled, self._two_rows = two_rows != self._two_rows, two_rows
        cut = not kept or not (resampled or self._compare(now, kept[0], dt, config))
        if cut or resampled:
            np.copyto(now.background, now.receptors)
            now.covered.fill(0)
            self.change.fill(0)
            self._spare += kept
            kept.clear()
        if cut:
            self._velocity = (0.0, 0.0)
        self.shift = self._velocity[0] * dt, self._velocity[1] * dt
        (kept if not kept or now.t - kept[-1].t >= KEEP_EVERY_S else self._spare).append(now)
        return cut

    def _compare(self, now: _Moment, then: _Moment, dt: float, config: Config) -> bool:
        age = max(now.t - then.t, 1e-3)
        guess = self._velocity[0] * age, self._velocity[1] * age
        pose, noise, leak, mismatch = self._aligner.align(
            now.pyramid, then.pyramid, guess, config.cancel_camera_motion, config.cancel_exposure
        )
        if config.cortex:  # snow reads as leak, and the tolerance would hide a mover before the cortex saw it
            leak = min(leak, CORTEX_LEAK)
        if pose[0] or pose[1]:
            self._moved_t = now.t
        if now.t - self._moved_t < SHAKE_S:
            leak = max(leak, MOVING_LEAK)
        self.leak = max(leak, self.leak * math.exp(-dt / SHAKE_S))
        usual, self._usual_noise = self._usual_noise, self._usual_noise + 0.2 * (noise - self._usual_noise)
        if mismatch > CUT_MISMATCH and noise > 3 * usual + 4:
            return False
        self._velocity = pose[0] / age, pose[1] / age
        tolerance = max(config.noise_floor, NOISE_MARGIN * noise), LEAK_MARGIN * leak
        steps = min(max(round(age / SETTLE_S * _SETTLED), 1), _SETTLED + 1)
        if self._moved_t == now.t and not self._two_rows:
            tolerance = 255.0, 0.0  # one row aliases under motion; the next frame is sampled from two
        earlier = then.receptors, then.background, then.covered
        rectify(now.receptors, *earlier, pose, *tolerance, steps, now.background, now.covered, self.change)
        return True

    def _new_moment(self) -> _Moment:
        pyramid, sheet = self._aligner.new_pyramid(), self._lattice.sheet
        receptors = pyramid[: self.change.size].reshape(self.change.shape)
        return _Moment(pyramid, receptors, sheet(np.float32), sheet(np.uint8))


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
) -> None:
    """A receptor has changed if it differs both from its earlier self and from the background.

    The second test drops the trail that a mover uncovers. The tolerance is `floor` plus `leak` times the
    local edge.
    """
    f32 = np.float32
    rows, columns = now.shape
    ix, iy = int(np.floor(-pose[0])), int(np.floor(-pose[1]))
    fx, fy, gain, offset = f32(-pose[0] - ix), f32(-pose[1] - iy), f32(pose[2]), f32(pose[3])
    left, right = max(1, -ix), columns - 1 - max(0, ix)
    top, bottom = max(1, -iy), rows - 1 - max(0, iy)
    if left < right and top < bottom:
        # One flat run over all rows vectorises without a tail for each; columns that wrap are mended below.
        first, flat = top * columns + left, now.reshape(-1)
        count, origin = (bottom - 1) * columns + right - first, first + iy * columns + ix
        here, west, east = flat[first:], flat[first - 1 :], flat[first + 1 :]
        north, south = flat[first - columns :], flat[first + columns :]
        a, b = then.reshape(-1)[origin:], background_then.reshape(-1)[origin:]
        a_below, b_below = a[columns:], b[columns:]
        ages = covered_then.reshape(-1)[origin + int(fy + 0.5) * columns + int(fx + 0.5) :]
        new_background, new_ages = background.reshape(-1)[first:], covered.reshape(-1)[first:]
        out = change.reshape(-1)[first:]
        between = fx != 0 or fy != 0
        drift = f32(DRIFT_PER_S * SETTLE_S / _SETTLED * steps)
        for i in range(count):
            value = here[i]
            before, usual = a[i], b[i]
            if between:  # the compiler makes a loop for each case, and a steady camera gets the cheap one
                before = _interpolated(before, a[i + 1], a_below[i], a_below[i + 1], fx, fy)
                usual = _interpolated(usual, b[i + 1], b_below[i], b_below[i + 1], fx, fy)
            before, usual = _relit(before, gain, offset, value), _relit(usual, gain, offset, value)
            across = max(abs(value - west[i]), abs(value - east[i]))
            tolerance = f32(floor) + f32(leak) * max(
                across, max(abs(value - north[i]), abs(value - south[i]))
            )
            excess = min(abs(value - before), abs(value - usual)) - tolerance
            out[i] = np.uint8(np.int32(min(max(excess, f32(0)), f32(255))))
            age = f32(ages[i]) + f32(steps)
            differs = abs(value - usual) > f32(2) * tolerance + f32(COVERING)
            # Only something that arrived can hide the background; a slow mismatch just corrects it.
            hidden = differs & (age <= f32(_SETTLED)) & ((ages[i] > 0) | (excess > f32(0)))
            new_ages[i] = np.uint8(np.int32(age if hidden else f32(0)))
            crept = min(max(value, usual - drift), usual + drift)
            new_background[i] = value if age > f32(_SETTLED) else usual if hidden else crept
    for row in range(rows):
        seen = top <= row < bottom and left < right
        for start, end in ((0, left if seen else columns), (right if seen else columns, columns)):
            for column in range(start, end):
                change[row, column], covered[row, column], background[row, column] = 0, 0, now[row, column]


@kernel
def _interpolated(a: float, b: float, c: float, d: float, fx: float, fy: float) -> float:
    top, bottom = a + fx * (b - a), c + fx * (d - c)
    return top + fy * (bottom - top)


@kernel
def _relit(before: float, gain: float, offset: float, value: float) -> float:
    """An earlier level under as much of the change in exposure as best explains `value`.

    Clipped colours and overlays follow the exposure only in part.
    """
    relit = gain * before + offset
    return min(max(value, min(before, relit)), max(before, relit))
