"""The horizontal cells of the periphery: they remember frames, and choose what counts as change."""

import math

import cv2
import numpy as np

from saccade_server.config import Config
from saccade_server.files.frame import Frame
from saccade_server.vision.egomotion.camera import STEADY
from saccade_server.vision.egomotion.field import STILL
from saccade_server.vision.egomotion.odometer import CameraMotionState, Odometer
from saccade_server.vision.egomotion.remap import warp
from saccade_server.vision.lattice import Lattice
from saccade_server.vision.retina.bipolars import REACH, SETTLED, rectify, survey

DELAY_S = 0.1  # of the horizontals. A fixed time, not a frame, so a mover looks the same at any rate
FAST_DELAY_S = 0.03  # while the camera travels fast, as parallax grows with the delay
SHAKEN_RELIGHT = 0.4  # shaking smears the edges by which a smooth thing is told from light
KEEP_EVERY_S = 0.025
NOISE_MARGIN = 2.5  # times the median residual
UNEXPLAINED = 0.6  # share of the noise floor that a change must pass once light is taken out
LEAK, GAIN_LEAK = 0.1, 3.0  # share of an edge's height that is let pass, and more as the exposure changes
BLUR = 0.6  # share of its finest detail that a moving camera's picture may lose
SHAKE_S = 0.5  # after its last move, for which a camera counts as moving
STEADY_AFTER_S = 30.0  # without moving, after which a camera is sampled the cheap way again
JOLT = 6.0  # grey levels of mean change, at which a frame cannot be passed over
SETTLE_S = 2.0  # what covers the background for this long becomes the background
DRIFT = 10.0  # grey levels a second by which a steady camera's background creeps toward what is seen
TRUST_S = 0.6  # a steady camera is measured this often, and whenever there is suddenly more change
HUNTING_S = 0.7  # an exposure that has changed is measured on every frame read for this long
SURVEYED = 400  # receptors


class _Snapshot:
    """What the horizontals held at one time."""

    def __init__(self, lattice: Lattice) -> None:
        self.sheets = np.zeros((3, lattice.rows, lattice.stride), np.uint8)
        # `covered` is for how long each receptor has differed from the background.
        self.receptors, self.background, self.covered = self.sheets
        self.t = 0.0
        self.since = STILL  # the camera's motion from then to now


class ChangeDetector:
    """Writes into `change` by how many grey levels each receptor has changed, past its tolerance."""

    def __init__(self, lattice: Lattice) -> None:
        self._lattice = lattice
        self.odometer, self.motion_state, self.camera = (
            Odometer(lattice),
            CameraMotionState(lattice.axes[2]),
            STEADY,
        )
        self.change = lattice.sheet(np.uint8)
        self.now = _Snapshot(lattice)
        self._warped = np.zeros_like(self.now.sheets)
        self.scene_s = 0.0  # since the last cut
        self._kept: list[_Snapshot] = []
        self._spare = [self.now]
        # Scattered, so that the samples cannot fall in step with a regular texture.
        rows, columns = np.random.default_rng(0).random((2, SURVEYED))
        columns *= max(lattice.columns - REACH, 0)
        self._places = np.sort((rows * lattice.rows).astype(int) * lattice.stride + columns.astype(int))
        self._t = self._noise = self._trusted_until = self._expected = self._unmeasured_s = 0.0
        self._hunting_until, self._two_rows = 0.0, True
        self._sifting = False
        self.moving = False  # whether the camera has moved of late

    def step(self, frame: Frame, dt: float, config: Config, may_skip: bool) -> bool:
        """Returns whether `change` was written. With `may_skip`, a moving camera is only followed."""
        kept, odometer = self._kept, self.odometer
        self._sifting = config.cortex
        self._t, self._unmeasured_s = self._t + dt, self._unmeasured_s + dt
        delay_s = FAST_DELAY_S if self.motion_state.fast else DELAY_S
        while len(kept) > 1 and self._t - kept[1].t >= 0.9 * delay_s:
            self._spare.append(kept.pop(0))
        now = self.now = self._spare.pop() if self._spare else _Snapshot(self._lattice)
        now.t, now.since = self._t, STILL
        self._lattice.sample(frame, now.receptors, self._two_rows)

        self.camera, self.scene_s = self.camera.unmeasured(), self.scene_s + dt
        trusted = now.t < self._trusted_until and not config.cortex  # which needs each step on its own frame
        if not trusted or self._rectify(kept[0].sheets, 1.0, config) > self._expected:
            self.camera = odometer.see(self._landmarks(), self._unmeasured_s)
            self._unmeasured_s, self.moving = 0.0, odometer.rest_s < SHAKE_S
            if self.camera.cut:
                self.change.fill(0)
                self.motion_state.stop()
                self.scene_s = 0.0
                self._restart(frame, True)
            elif self._follow(dt, config) and may_skip:
                now.background[:], now.covered[:] = now.receptors, 0
                (kept if self.motion_state.fast else self._spare).append(now)
                return False
            else:
                self._compare(config)
                if self._two_rows != (odometer.rest_s < STEADY_AFTER_S):
                    if self.moving:  # one row has aliased
                        self.change.fill(0)
                    self._restart(frame, self.moving)
        (kept if not kept or now.t - kept[-1].t >= KEEP_EVERY_S else self._spare).append(now)
        return True

    def jolted(self, frame: Frame) -> bool:
        """Whether a few receptors say that the whole picture has changed since the last frame read."""
        return self._lattice.glimpse(frame, self.now.receptors, self._two_rows) > JOLT + self._noise

    def _landmarks(self) -> np.ndarray:
        """For the odometer. The cortex is meant for snow, whose flakes would pass for the camera's motion."""
        return cv2.medianBlur(self.now.receptors, 5) if self._sifting else self.now.receptors

    def _restart(self, frame: Frame, two_rows: bool) -> None:
        """Forget earlier frames, and sample this way from now on."""
        now, self._two_rows = self.now, two_rows
        self._lattice.sample(frame, now.receptors, two_rows)
        self.odometer.anchor(self._landmarks())
        now.background[:], now.covered[:] = now.receptors, 0
        self._spare += self._kept
        self._kept.clear()
        self._trusted_until = 0.0

    def _follow(self, dt: float, config: Config) -> bool:
        """Add the camera's step to its motion since each kept frame. Returns whether it is moving."""
        step = self.odometer.step
        if not self.moving:
            self.motion_state.stop()
        elif config.cancel_camera_motion:
            self.motion_state.add(step, dt)
            for moment in self._kept if step is not STILL else ():
                moment.since = step if moment.since is STILL else moment.since + step
        return self.moving

    def _compare(self, config: Config) -> None:
        lattice, now, then = self._lattice, self.now, self._kept[0]
        sheets = then.sheets
        if then.since is not STILL:
            sheets = self._warped
            warp(then.sheets, then.since, lattice.axes, lattice.columns, now.receptors, sheets)
        gain, self._noise = survey(now.sheets, sheets, self._places)
        self._expected = 1.3 * self._rectify(sheets, gain if config.cancel_exposure else 1.0, config) + 30
        if abs(gain - 1) > 0.01:
            self._hunting_until = now.t + HUNTING_S
        self._trusted_until = 0.0 if self.moving or now.t < self._hunting_until else now.t + TRUST_S

    def _rectify(self, then: np.ndarray, gain: float, config: Config) -> float:
        age, noise, floor = self._t - self._kept[0].t, NOISE_MARGIN * self._noise, config.noise_floor
        # A background that is moved again and again would blur, so under a moving camera it keeps up.
        blur, drift = (BLUR, 255.0) if self.moving else (0.0, float(max(round(DRIFT * age), 1)))
        leak = LEAK + GAIN_LEAK * abs(math.log(gain))  # clipped colours follow the exposure only in part
        tolerances = max(noise, floor), max(noise, UNEXPLAINED * floor), leak, blur
        steps = max(age / SETTLE_S * SETTLED, 1.0)
        relight = config.cancel_exposure * (SHAKEN_RELIGHT if self.motion_state.shaking else 1.0)
        now, columns = self.now.sheets, self._lattice.columns
        return rectify(now, then, columns, gain, relight, *tolerances, steps, drift, self.change)
