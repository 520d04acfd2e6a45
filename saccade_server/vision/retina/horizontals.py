"""Change detection: differences each frame with one 0.1 s older, after compensating the camera's motion.

This file keeps the earlier frames, as the paper's horizontal cells do, and sets the thresholds. The test
on each receptor is in `bipolars`.

A jerk of the camera blurs and misaligns the frame. Only the change on the watched mover then counts, as in
saccadic suppression, so a new mover is not noticed until the jerk is over.
"""

import math

import cv2
import numpy as np

from saccade_server.config import Config
from saccade_server.files.frame import Frame
from saccade_server.numeric import clamp, ema
from saccade_server.vision.egomotion.camera import STEADY
from saccade_server.vision.egomotion.field import STILL, added, warp
from saccade_server.vision.egomotion.odometer import Odometer
from saccade_server.vision.egomotion.state import CameraMotionState
from saccade_server.vision.lattice import Lattice
from saccade_server.vision.retina.bipolars import ABSORB_AGE, REACH, gain_and_noise, rectify

DELAY_S = 0.1  # a fixed time rather than one frame, so that a mover looks the same at any frame rate
MAX_TRAVEL = 3.0  # receptors that a travelling camera may cover in the delay, as parallax grows with that
MIN_DELAY_S = 0.03
KEEP_EVERY_S = 0.025  # the shortest interval between stored frames
SHAKEN_RELIGHT = 0.4  # less lighting compensation while shaking blurs the edges that tell objects from light
NOISE_MARGIN = 2.5  # times the median residual
RELIT_FLOOR = 0.6  # share of the noise floor that a change must exceed after lighting compensation
LEAK = 0.1  # share of the local gradient that is tolerated
GAIN_LEAK = 3.0  # added to LEAK per unit of log gain, as clipped colours follow the exposure only in part
BLUR = 0.6  # share of its finest detail that a moving camera's picture may lose
STEEP = 110.0  # grey levels per receptor; a steeper edge, as of a white car, aliases when the camera moves
MOVING_S = 0.5  # the camera counts as moving for this long after its last move
STEADY_AFTER_S = 30.0  # after this long at rest, receptors go back to reading one row of pixels
JOLT = 6.0  # grey levels of mean change at which a frame may not be skipped
ABSORB_S = 2.0  # foreground that stays this long becomes background
DRIFT = 10.0  # grey levels a second by which a steady camera's background moves toward the frame
RECHECK_S = 0.6  # a steady camera's motion is measured this often, and whenever change suddenly grows
HUNTING_S = 0.7  # after the exposure changes, it is measured on every frame read for this long
SURGE = 2.0  # in a jerk, this many times the usual change is put down to blur and misalignment
MIN_SURGE = 200.0  # plus this many grey levels, summed over the frame
USUAL_S = 0.3  # time constant of the usual change
NOISE_SAMPLES = 400  # receptors from which gain and noise are estimated


class _Snapshot:
    """The receptors and the background model at one time."""

    def __init__(self, lattice: Lattice) -> None:
        self.layers = np.zeros((3, lattice.rows, lattice.stride), np.uint8)
        self.receptors, self.background, self.covered = self.layers  # `covered` is the foreground's age
        self.t = 0.0
        self.motion = STILL  # of the camera since then


class ChangeDetector:
    """Writes into `change` by how many grey levels each receptor has changed, beyond its tolerance."""

    def __init__(self, lattice: Lattice) -> None:
        self._lattice = lattice
        self.odometer = Odometer(lattice)
        self.motion_state = CameraMotionState(lattice.axes[2])
        self.camera = STEADY
        self.moving = False  # whether the camera has moved in the last MOVING_S
        self.misaligned = False  # whether a jerk has spoilt `change`
        self.change = lattice.zeros(np.uint8)
        self.now = _Snapshot(lattice)
        self.scene_s = 0.0  # since the last cut
        self._warped = np.zeros_like(self.now.layers)
        self._history: list[_Snapshot] = []  # oldest first
        self._spare = [self.now]
        # Scattered, so that the samples cannot fall in step with a regular texture.
        rows, columns = np.random.default_rng(0).random((2, NOISE_SAMPLES))
        columns *= max(lattice.columns - REACH, 0)
        self._samples = np.sort((rows * lattice.rows).astype(int) * lattice.stride + columns.astype(int))
        self._t = self._steady_until = self._hunting_until = self._unmeasured_s = 0.0
        self._noise = self._expected_change = self._usual_change = self._compared_t = 0.0
        self._two_rows = True

    def step(self, frame: Frame, dt: float, config: Config, may_skip: bool) -> bool:
        """Returns whether `change` was written. With `may_skip`, a moving camera is only measured."""
        history = self._history
        self._t += dt
        self._unmeasured_s += dt
        self.scene_s += dt
        delay_s = clamp(MAX_TRAVEL / (self.motion_state.travel_speed + 1e-9), MIN_DELAY_S, DELAY_S)
        while len(history) > 1 and self._t - history[1].t >= 0.9 * delay_s:
            self._spare.append(history.pop(0))
        now = self.now = self._spare.pop() if self._spare else _Snapshot(self._lattice)
        now.t = self._t
        now.motion = STILL
        self._lattice.sample(frame, now.receptors, self._two_rows)

        self.camera = self.camera.unmeasured()
        self.misaligned = False
        # Odometry is skipped under a steady camera, unless the cortex needs each step on its own frame.
        steady = now.t < self._steady_until and not config.cortex
        if not steady or self._rectify(history[0].layers, 1.0, config) > self._expected_change:
            self._measure_camera(dt, config)
            if self.camera.cut:
                self.change.fill(0)
                self.scene_s = 0.0
                self._restart(frame, True, config)
            elif self.moving and may_skip:
                now.background[:] = now.receptors
                now.covered.fill(0)
                (history if delay_s < DELAY_S else self._spare).append(now)
                return False
            else:
                self._compare(config)
                if self._two_rows != (self.odometer.rest_s < STEADY_AFTER_S):
                    if self.moving:  # sampling one row has aliased
                        self.change.fill(0)
                    self._restart(frame, self.moving, config)
        (history if not history or now.t - history[-1].t >= KEEP_EVERY_S else self._spare).append(now)
        return True

    def jolted(self, frame: Frame) -> bool:
        """Whether a few receptors say that the whole picture has changed since the last frame read."""
        if frame.seems_unchanged:
            return False
        return self._lattice.glimpse(frame, self.now.receptors, self._two_rows) > JOLT + self._noise

    def _odometer_input(self, config: Config) -> np.ndarray:
        """The cortex is meant for snow, whose flakes would pass for camera motion without a median filter."""
        return cv2.medianBlur(self.now.receptors, 5) if config.cortex else self.now.receptors

    def _restart(self, frame: Frame, two_rows: bool, config: Config) -> None:
        """Forget earlier frames and the background, and sample one or two rows from now on."""
        self._two_rows = two_rows
        self._lattice.sample(frame, self.now.receptors, two_rows)
        self.odometer.restart(self._odometer_input(config))
        self.now.background[:] = self.now.receptors
        self.now.covered[:] = 0
        self._spare += self._history
        self._history.clear()
        self._steady_until = 0.0

    def _measure_camera(self, dt: float, config: Config) -> None:
        """Run the odometer, and add its step to the motion since each stored frame."""
        self.camera = self.odometer.see(self._odometer_input(config), self._unmeasured_s)
        self._unmeasured_s = 0.0
        was_moving = self.moving
        self.moving = self.odometer.rest_s < MOVING_S  # never after a cut
        step = self.odometer.step
        if was_moving and not self.moving:
            self.motion_state.stop()
        elif self.moving and config.cancel_camera_motion:
            self.motion_state.add(step, dt)
            for snapshot in self._history if step is not STILL else ():
                snapshot.motion = step if snapshot.motion is STILL else added(snapshot.motion, step)

    def _compare(self, config: Config) -> None:
        """Align the oldest stored frame with this one, estimate gain and noise, and write `change`."""
        then = self._history[0]
        aligned = then.layers
        if then.motion is not STILL:
            aligned = self._warped
            lattice = self._lattice
            warp(then.layers, then.motion, lattice.axes, lattice.columns, self.now.receptors, aligned)
        gain, self._noise = gain_and_noise(self.now.layers, aligned, self._samples)
        total = self._rectify(aligned, gain if config.cancel_exposure else 1.0, config)
        self._expected_change = 1.3 * total + 30
        jerked = self.motion_state.jerking or (self.moving and not self.camera.trusted)
        settled = self.scene_s > 2 * USUAL_S
        self.misaligned = jerked and settled and total > SURGE * self._usual_change + MIN_SURGE
        self._usual_change = ema(self._usual_change, total, self._t - self._compared_t, USUAL_S)
        self._compared_t = self._t
        if abs(gain - 1) > 0.01:
            self._hunting_until = self._t + HUNTING_S
        self._steady_until = 0.0 if self.moving or self._t < self._hunting_until else self._t + RECHECK_S

    def _rectify(self, then: np.ndarray, gain: float, config: Config) -> float:
        delay_s = self._t - self._history[0].t
        noise = NOISE_MARGIN * self._noise
        floor = config.noise_floor
        leak = LEAK + GAIN_LEAK * abs(math.log(gain))
        tolerances = max(noise, floor), max(noise, RELIT_FLOOR * floor), leak
        edges = (BLUR, STEEP) if self.moving else (0.0, 255.0)
        relight = config.cancel_exposure * (SHAKEN_RELIGHT if self.motion_state.shaking else 1.0)
        ageing = max(delay_s / ABSORB_S * ABSORB_AGE, 1.0)
        # Repeated warping would blur the background, so under a moving camera it follows the frame at once.
        drift = 255.0 if self.moving else float(max(round(DRIFT * delay_s), 1))
        columns = self._lattice.columns
        now = self.now.layers
        return rectify(now, then, columns, gain, relight, *tolerances, *edges, ageing, drift, self.change)
