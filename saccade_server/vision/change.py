"""Horizontal and bipolar cells for the whole frame: what changed, beyond what the camera itself explains."""

from dataclasses import dataclass, field

import numpy as np

from saccade_server.config import Config
from saccade_server.kernel import kernel
from saccade_server.vision.alignment import STILL, Aligner, Pose, chain
from saccade_server.vision.lattice import Lattice

DELAY_S = 0.1  # of the horizontals. A fixed time, not a frame, so a mover looks the same at any rate
KEEP_EVERY_S = 0.025
NOISE_MARGIN = 3.5  # times the median residual
LEAK_MARGIN = 2.5
CUT_MISMATCH = 0.3


@dataclass(eq=False)
class _Moment:
    """A kept frame, and how it lay against its own reference."""

    pyramid: np.ndarray
    receptors: np.ndarray
    t: float = 0.0
    reference: "_Moment | None" = field(default=None, repr=False)
    pose: Pose = STILL


class ChangeDetector:
    """Writes into `change` how many grey levels each receptor differs by, past its tolerance."""

    def __init__(self, lattice: Lattice) -> None:
        self._lattice = lattice
        self._aligner = Aligner(lattice.rows, lattice.stride)
        self.change = lattice.sheet(np.uint8)
        self.receptors = lattice.sheet(np.float32)
        self.velocity = (0.0, 0.0)  # of the whole picture, in receptors a second
        self.shift = (0.0, 0.0)  # of the whole picture since the last frame
        self._kept: list[_Moment] = []
        self._spare: _Moment | None = None
        self._t = 0.0
        self._usual_noise = 0.0

    def step(self, frame: np.ndarray, dt: float, config: Config) -> bool:
        """Returns whether the scene was cut."""
        self._t += dt
        now = self._spare or self._new_moment()
        now.t, now.reference, self.receptors = self._t, None, now.receptors
        self._lattice.sample(frame, now.receptors)
        self._aligner.shrink(now.pyramid)
        cut = bool(self._kept) and not self._compare(now, config)
        if cut:
            self.change.fill(0)
            self._kept.clear()
            self.velocity = (0.0, 0.0)
        self.shift = self.velocity[0] * dt, self.velocity[1] * dt
        self._keep(now)
        return cut

    def _compare(self, now: _Moment, config: Config) -> bool:
        near = self._kept[0]
        for moment in self._kept:
            if now.t - moment.t < 0.9 * DELAY_S:
                break
            near = moment
        age = max(now.t - near.t, 1e-3)
        guess = self.velocity[0] * age, self.velocity[1] * age
        pose, noise, leak, mismatch = self._aligner.align(
            now.pyramid, near.pyramid, guess, config.cancel_camera_motion, config.cancel_exposure
        )
        self.debug = pose, noise, leak, mismatch
        usual, self._usual_noise = self._usual_noise, self._usual_noise + 0.2 * (noise - self._usual_noise)
        if mismatch > CUT_MISMATCH and noise > 3 * usual + 4:
            return False
        now.reference, now.pose = near, pose
        self.velocity = pose[0] / age, pose[1] / age
        # What differs from two earlier moments is where a mover is now, not where it was.
        far, far_pose = (near.reference, chain(pose, near.pose)) if near.reference else (near, pose)
        floor = max(config.noise_floor, NOISE_MARGIN * noise)
        rectify(
            now.receptors,
            near.receptors,
            pose,
            far.receptors,
            far_pose,
            floor,
            LEAK_MARGIN * leak,
            self.change,
        )
        return True

    def _keep(self, now: _Moment) -> None:
        self._spare = now
        if not self._kept or now.t - self._kept[-1].t >= KEEP_EVERY_S:
            self._kept.append(now)
            # Later frames reach no further back than this one did.
            oldest = now.reference and (now.reference.reference or now.reference)
            self._spare = self._kept.pop(0) if oldest and self._kept[0] is not oldest else None

    def _new_moment(self) -> _Moment:
        pyramid = self._aligner.new_pyramid()
        return _Moment(pyramid, pyramid[: self.change.size].reshape(self.change.shape))


@kernel
def rectify(
    now: np.ndarray,
    near: np.ndarray,
    near_pose: Pose,
    far: np.ndarray,
    far_pose: Pose,
    floor: float,
    leak: float,
    change: np.ndarray,
) -> None:
    """The smaller difference from two aligned earlier frames, less `floor` and `leak` times the local edge."""
    f32 = np.float32
    rows, columns = now.shape
    nx, ny = int(np.floor(-near_pose[0])), int(np.floor(-near_pose[1]))
    fx, fy = int(np.floor(-far_pose[0])), int(np.floor(-far_pose[1]))
    left, right = max(1, -nx, -fx), columns - 1 - max(0, nx, fx)
    top, bottom = max(1, -ny, -fy), rows - 1 - max(0, ny, fy)
    if left < right and top < bottom:
        # One flat run over all rows vectorises without a tail for each; columns that wrap are cleared below.
        first, flat = top * columns + left, now.reshape(-1)
        here, out = flat[first:], change.reshape(-1)[first:]
        west, east, north, south = (
            flat[first - 1 :],
            flat[first + 1 :],
            flat[first - columns :],
            flat[first + columns :],
        )
        a, b = near.reshape(-1)[first + ny * columns + nx :], far.reshape(-1)[first + fy * columns + fx :]
        a_below, b_below = a[columns:], b[columns:]
        ax, ay, a_gain, a_offset = (
            f32(-near_pose[0] - nx),
            f32(-near_pose[1] - ny),
            f32(near_pose[2]),
            f32(near_pose[3]),
        )
        bx, by, b_gain, b_offset = (
            f32(-far_pose[0] - fx),
            f32(-far_pose[1] - fy),
            f32(far_pose[2]),
            f32(far_pose[3]),
        )
        for i in range((bottom - 1) * columns + right - first):
            value = here[i]
            from_near = _beyond(value, a[i], a[i + 1], a_below[i], a_below[i + 1], ax, ay, a_gain, a_offset)
            from_far = _beyond(value, b[i], b[i + 1], b_below[i], b_below[i + 1], bx, by, b_gain, b_offset)
            edge = max(
                max(abs(value - west[i]), abs(value - east[i])),
                max(abs(value - north[i]), abs(value - south[i])),
            )
            excess = min(from_near, from_far) - f32(floor) - f32(leak) * edge
            out[i] = np.uint8(np.int32(min(max(excess, f32(0)), f32(255))))
    for row in range(rows):
        seen = top <= row < bottom and left < right
        for column in range(left if seen else columns):
            change[row, column] = 0
        for column in range(right if seen else columns, columns):
            change[row, column] = 0


@kernel
def _beyond(
    value: float, a: float, b: float, c: float, d: float, fx: float, fy: float, gain: float, offset: float
) -> float:
    """How far a value lies outside the span from an earlier one to the same relit.

    Anything between is allowed, since clipped colours and overlays follow the exposure only in part.
    """
    top, bottom = a + fx * (b - a), c + fx * (d - c)
    before = top + fy * (bottom - top)
    relit = gain * before + offset
    return max(min(before, relit) - value, value - max(before, relit))
