"""The motion model of a track: a constant-velocity Kalman filter on its detections alone.

It never takes in a template's match, so a box that an occluder has dragged away does not mislead it.
"""

import math

from saccade_server.geometry import Box, Point
from saccade_server.numeric import ema_gain
from saccade_server.vision import CameraMotion

# Lengths are in sizes of the thing, which is the root of its box's area.
DETECTION_ERROR = 0.1
FIRST_SPEED = 1.2  # the standard deviation of a new track's speed, each second
COAST_S = 2.0  # the time constant with which an unseen thing is taken to slow down


class KalmanFilter:
    """Both axes have the same noise, so they share one covariance. Velocity is through the scene."""

    def __init__(self, box: Box, t: float, acceleration: float) -> None:
        """`acceleration` is how far the speed may wander in a second."""
        self.box = box  # at the last detection, and moved with the camera since
        self.vx = self.vy = 0.0
        self._t = t
        self._noise = acceleration**2
        self._covariance = DETECTION_ERROR**2, 0.0, FIRST_SPEED**2  # of position, of both, and of speed

    def warp(self, camera: CameraMotion) -> None:
        self.box = self.box.scaled(camera.zoom).at(*camera.warp_point(self.box.x, self.box.y))

    def position_at(self, t: float) -> Point:
        ahead_s = COAST_S * ema_gain(t - self._t, COAST_S)
        return self.box.x + self.vx * ahead_s, self.box.y + self.vy * ahead_s

    def spread_px(self, t: float) -> float:
        """The standard deviation of a detection at this time, about `position_at`."""
        return math.sqrt((self._predicted(t)[0] + DETECTION_ERROR**2) * self.box.area)

    def update(self, found: Box, t: float) -> None:
        position, both, speed = self._predicted(t)
        total = position + DETECTION_ERROR**2
        dt = t - self._t
        x = self.box.x + self.vx * dt
        y = self.box.y + self.vy * dt
        self.vx += both / total * (found.x - x)
        self.vy += both / total * (found.y - y)
        gain = position / total
        self.box = found.at(x + gain * (found.x - x), y + gain * (found.y - y))
        self._covariance = (1 - gain) * position, (1 - gain) * both, speed - both**2 / total
        self._t = t

    def _predicted(self, t: float) -> tuple[float, float, float]:
        dt = t - self._t
        position, both, speed = self._covariance
        return (
            position + 2 * dt * both + dt**2 * speed + self._noise * dt**3 / 3,
            both + dt * speed + self._noise * dt**2 / 2,
            speed + self._noise * dt,
        )
