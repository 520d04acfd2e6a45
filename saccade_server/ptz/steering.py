"""Gives each servo its goal, to follow the lead or to go to a pose, within the limits of travel and speed."""

import math
from collections.abc import Container, Sequence

from saccade_server.config import Config
from saccade_server.numeric import clamp
from saccade_server.ptz.aim import Aim
from saccade_server.ptz.head import AXES, PAN, TILT, ZOOM, Speeds
from saccade_server.ptz.odometry import Odometry, PerAxis
from saccade_server.ptz.presets import Limits
from saccade_server.ptz.response import Response
from saccade_server.ptz.servo import Goal, Servo
from saccade_server.tracking.scene import CameraPose

# In picture widths. The head is never sent further past the last sighting, so a loss cannot leave it far off.
MAX_PREDICTION = 0.2
MAX_OVERRUN = 0.28
HYSTERESIS = 0.1  # as a share of the dead zone
POSE_TOLERANCE = (0.012, 0.012, 0.03)
ZOOM_TOLERANCE = 0.2  # as a logarithm
ZOOM_PER_S = 0.5
MAX_DRIFT = 0.2  # picture widths that the lead may cover before the head can answer; this limits the zoom
MAX_OFF_CENTRE = 0.3  # of the picture; zooming in on a lead further out would push it over the edge


class Steering:
    def __init__(self, response: Response, odometry: Odometry) -> None:
        self._response = response
        self._odometry = odometry
        self._servos = {i: Servo(axis, response.delay_s) for i, axis in enumerate(response.axes) if axis}

    def follow(self, aim: Aim, config: Config, home: CameraPose, travel: Limits) -> list[Goal | None]:
        """Goals at where the lead will be when a command sent now takes effect."""
        odometry = self._odometry
        ahead_s = self._response.delay_s + odometry.t - aim.seen_t
        goals = []
        for index, extent in ((PAN, 1.0), (TILT, odometry.aspect)):
            position = aim.position[index]
            side = extent / odometry.scale  # of the present picture, in views
            prediction = clamp(aim.velocity[index] * ahead_s, -MAX_PREDICTION * side, MAX_PREDICTION * side)
            low, high = (clamp(position + way * MAX_OVERRUN * side, *travel[index]) for way in (-1, 1))
            dead_band = config.ptz_dead_zone / 2 * side
            velocity, hysteresis = aim.velocity[index], HYSTERESIS * dead_band
            goals.append(Goal(position + prediction, dead_band, velocity, prediction, low, high, hysteresis))
        return [*goals, self._zoom_for(aim, config, home.zoom)]

    def go_to(self, pose: PerAxis, axes: Container[int] = AXES) -> list[Goal | None]:
        scales = self._odometry.magnifications
        return [Goal(pose[i], POSE_TOLERANCE[i] / scales[i]) if i in axes else None for i in AXES]

    def drive(
        self,
        goals: Sequence[Goal | None],
        config: Config,
        stalls: Container[tuple[int, int]],
        shares: PerAxis | None = None,
    ) -> Speeds:
        """The speeds toward these goals. `stalls` holds each axis and direction that must not be driven.

        `shares` are those of its top speed that each axis may use.
        """
        odometry = self._odometry
        commands = [0.0, 0.0, 0.0]
        predicted = self._response.predicted_pose(odometry.pose, odometry.t)
        for index, servo in self._servos.items():
            axis = self._response.axes[index]
            assert axis
            if goal := goals[index]:
                scale = odometry.magnifications[index]
                limit = ZOOM_PER_S if index == ZOOM else config.ptz_speed / scale
                if shares:
                    limit = shares[index] * min(limit, axis.fastest(odometry.pose.zoom))
                servo.step(
                    odometry.t, odometry.interval_s, goal, predicted[index], limit, odometry.pose.zoom, scale
                )
            if not goal or (index, 1 if servo.command * axis.sign > 0 else -1) in stalls:
                servo.rest(odometry.t)
            commands[axis.motor] = servo.command
        return Speeds(*commands)

    def moving(self) -> set[int]:
        return {index for index, servo in self._servos.items() if servo.command}

    def rest(self, only: int | None = None) -> None:
        for index, servo in self._servos.items():
            if only in (None, index):
                servo.rest(self._odometry.t)

    def _zoom_for(self, aim: Aim, config: Config, widest: float) -> Goal:
        """Bring the lead to `ptz_subject_size`, or less if it is too fast or too far off centre for that."""
        if config.ptz_zoom == 1:
            return Goal(widest, ZOOM_TOLERANCE)
        odometry = self._odometry
        pan, tilt, zoom = odometry.pose
        speed = math.hypot(aim.velocity[0], aim.velocity[1] / odometry.aspect)
        drift = max(speed * (self._response.delay_s + 0.5), 1e-6)
        off_centre = max(abs(aim.position[0] - pan), abs(aim.position[1] - tilt) / odometry.aspect, 1e-6)
        wanted = math.log(
            min(config.ptz_subject_size / aim.size, MAX_DRIFT / drift, MAX_OFF_CENTRE / off_centre)
        )
        if off_centre * odometry.scale > MAX_OFF_CENTRE / 2:  # centre it before zooming in any further
            wanted = min(wanted, zoom)
        limit = math.log(config.ptz_zoom)
        return Goal(wanted, min(ZOOM_TOLERANCE, limit / 2), low=widest, high=widest + limit)
