"""The horizontal cells of the periphery: they remember frames, and choose what counts as change."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from saccade_server.config import Config
from saccade_server.files.frame import Frame
from saccade_server.vision.camera import STEADY
from saccade_server.vision.egomotion import Odometer
from saccade_server.vision.lattice import Lattice
from saccade_server.vision.retina.alignment import STILL, Aligner, Pose
from saccade_server.vision.retina.bipolars import SETTLED, rectify

DELAY_S = 0.1  # of the horizontals. A fixed time, not a frame, so a mover looks the same at any rate
KEEP_EVERY_S = 0.025
NOISE_MARGIN = 3.5  # times the median residual
LEAK_MARGIN = 3.0
MOVING_LEAK = 0.2  # however well a moving camera is aligned, its sharpest edges alias
ROUGH_LEAK = 0.35  # with this much, the camera probably moved even if no shift was found
STEADY_AFTER_S = 30.0  # without moving, after which a camera is sampled the cheap way again
CORTEX_LEAK = 0.1
SHAKE_S = 0.5  # how long a badly aligned frame is remembered
CUT_MISMATCH = 0.4
GLIMPSE, JOLT = 14, 6.0  # one receptor in so many each way; and their mean change, in grey levels
SETTLE_S = 2.0  # what covers the background for this long becomes the background
TRUST_S = 0.3  # a steady camera is aligned this often, and whenever there is suddenly more change


@dataclass(eq=False)
class _Moment:
    """What the horizontals held at one time."""

    receptors: np.ndarray
    background: np.ndarray
    covered: np.ndarray  # for how long each receptor has differed from the background
    t: float = 0.0


class ChangeDetector:
    """Writes into `change` by how many grey levels each receptor has changed, past its tolerance."""

    def __init__(self, lattice: Lattice) -> None:
        self._lattice = lattice
        self._aligner = Aligner(lattice.rows, lattice.stride)
        self._pyramids = self._aligner.new_pyramid(), self._aligner.new_pyramid()
        self.odometer, self.camera = Odometer(lattice), STEADY
        self.change = lattice.sheet(np.uint8)
        self.now = self._new_moment()
        self.shift = (0.0, 0.0)  # of the whole picture since the last frame, in receptors
        self.leak = 0.0  # the share of a still edge's height that alignment fails to cancel
        self.scene_s = 0.0  # since the last cut
        self._velocity = (0.0, 0.0)
        self._kept: list[_Moment] = []
        self._spare = [self.now]
        self._t = 0.0
        self._moved_t = self._rough_t = -math.inf
        self._usual_noise = self._trusted_until = self._expected = 0.0
        self._tolerance = (0.0, 0.0)
        self._two_rows = False

    def step(self, frame: Frame, dt: float, config: Config) -> bool:
        """Returns whether this frame starts a new scene."""
        kept = self._kept
        self._t += dt
        while len(kept) > 1 and self._t - kept[1].t >= 0.9 * DELAY_S:
            self._spare.append(kept.pop(0))
        now = self.now = self._spare.pop() if self._spare else self._new_moment()
        now.t = self._t
        two_rows = self._t - self._rough_t < STEADY_AFTER_S
        self._lattice.sample(frame, now.receptors, two_rows)
        resampled, self._two_rows = two_rows != self._two_rows, two_rows
        self.camera = self.odometer.see(now.receptors, dt)
        cut = not kept or not (resampled or self._compare(now, kept[0], dt, config))
        if cut or resampled:
            np.copyto(now.background, now.receptors)
            now.covered.fill(0)
            self.change.fill(0)
            self._spare += kept
            kept.clear()
            self._trusted_until = 0.0
        self.scene_s = 0.0 if cut else self.scene_s + dt
        if cut:
            self._velocity = (0.0, 0.0)
        self.shift = self._velocity[0] * dt, self._velocity[1] * dt
        (kept if not kept or now.t - kept[-1].t >= KEEP_EVERY_S else self._spare).append(now)
        return cut

    def jolted(self, frame: Frame) -> bool:
        """Whether a few receptors say that the whole picture has changed since the last frame read."""
        before = self.now.receptors[::GLIMPSE, : self._lattice.columns : GLIMPSE]
        glimpse = np.empty_like(before)
        self._lattice.sample(frame, glimpse, self._two_rows, GLIMPSE)
        return cv2.norm(glimpse, before, cv2.NORM_L1) > (JOLT + self._usual_noise) * glimpse.size

    def _compare(self, now: _Moment, then: _Moment, dt: float, config: Config) -> bool:
        """Returns False at a scene cut."""
        age = max(now.t - then.t, 1e-3)
        self.leak *= math.exp(-dt / SHAKE_S)
        if now.t < self._trusted_until and self._rectify(now, then, STILL, age, config) <= self._expected:
            return True

        for pyramid, moment in zip(self._pyramids, (now, then), strict=True):
            pyramid[: self.change.size] = moment.receptors.reshape(-1)
            self._aligner.shrink(pyramid)
        guess = self._velocity[0] * age, self._velocity[1] * age
        pose, noise, leak, mismatch = self._aligner.align(
            *self._pyramids, guess, config.cancel_camera_motion, config.cancel_exposure
        )
        usual, self._usual_noise = self._usual_noise, self._usual_noise + 0.2 * (noise - self._usual_noise)
        if mismatch > CUT_MISMATCH and noise > 3 * usual + 4:
            return False
        if config.cortex:  # snow reads as leak, and the tolerance would hide a mover before the cortex saw it
            leak = min(leak, CORTEX_LEAK)
        if pose[0] or pose[1]:
            self._moved_t = now.t
        if now.t - self._moved_t < SHAKE_S:
            leak = max(leak, MOVING_LEAK)
        self.leak = max(leak, self.leak)
        self._velocity = pose[0] / age, pose[1] / age
        self._tolerance = NOISE_MARGIN * noise, LEAK_MARGIN * leak
        if self._moved_t == now.t or leak > ROUGH_LEAK:
            self._rough_t = now.t
            if not self._two_rows:  # one row aliases under motion; the next frame is sampled from two
                self._tolerance = 255.0, 0.0
        self._expected = 1.3 * self._rectify(now, then, pose, age, config) + 30
        steady = leak <= 0.1 and abs(pose[2] - 1) < 0.01 and abs(pose[3]) < 2
        self._trusted_until = now.t + TRUST_S if steady else 0.0
        return True

    def _rectify(self, now: _Moment, then: _Moment, pose: Pose, age: float, config: Config) -> int:
        floor, leak = self._tolerance
        steps = min(max(round(age / SETTLE_S * SETTLED), 1), SETTLED + 1)
        earlier = then.receptors, then.background, then.covered
        later = now.background, now.covered, self.change
        return rectify(now.receptors, *earlier, pose, max(floor, config.noise_floor), leak, steps, *later)

    def _new_moment(self) -> _Moment:
        sheet = self._lattice.sheet
        return _Moment(sheet(np.uint8), sheet(np.uint8), sheet(np.uint8))
