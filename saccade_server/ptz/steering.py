"""Goals for the servos: to follow, to widen, or to go to a pose, within the limits."""

import math
from collections.abc import Container, Sequence

from saccade_server.config import Config
from saccade_server.ptz.aim import Track
from saccade_server.ptz.head import AXES, PAN, TILT, ZOOM, Speeds
from saccade_server.ptz.odometry import Odometry, Pose
from saccade_server.ptz.response import Response
from saccade_server.ptz.servo import Goal, Servo

# In picture widths. The head is never sent further past a sighting, so a loss cannot leave it far off.
MOST_LEAD, MOST_OVERRUN = 0.2, 0.28
EXACT = (0.012, 0.012, 0.03)  # the slack of a move to a pose
ZOOM_SLACK, ZOOM_SPEED = 0.2, 0.5  # in e-folds
ZOOMED_DRIFT = 0.2  # picture widths that a subject may cover before the head can answer
OFF_CENTRE = 0.3  # of the picture; zooming in on a subject further out would push it over the edge


class Steering:
    def __init__(self, response: Response, odometry: Odometry) -> None:
        self._response, self._odometry = response, odometry
        self._servos = {
            index: Servo(axis, response.delay_s) for index, axis in enumerate(response.axes) if axis
        }

    def follow(self, track: Track, config: Config) -> list[Goal | None]:
        odometry, goals = self._odometry, []
        scale, ahead_s = odometry.scale, self._response.delay_s + odometry.t - track.seen_at
        left, right, up, down = config.ptz_travel
        for index, extent, low, high in ((PAN, 1.0, -left, right), (TILT, odometry.aspect, -down, up)):
            place, velocity, reach = track.place[index], track.velocity[index], extent / scale
            lead = min(max(velocity * ahead_s, -MOST_LEAD * reach), MOST_LEAD * reach)
            near = [min(max(place + way * MOST_OVERRUN * reach, low), high) for way in (-1, 1)]
            goals.append(Goal(place + lead, config.ptz_dead_zone / 2 * reach, velocity, lead, *near))
        return [*goals, self._zoom_for(track, config)]

    def go_to(self, pose: Pose, axes: Container[int] = AXES) -> list[Goal | None]:
        worth = self._odometry.magnifications
        return [Goal(pose[each], EXACT[each] / worth[each]) if each in axes else None for each in AXES]

    def drive(
        self, goals: Sequence[Goal | None], config: Config, blocked: Container[tuple[int, int]]
    ) -> Speeds:
        """The speeds toward these goals. `blocked` holds each axis and way that must not be driven."""
        odometry, commands = self._odometry, [0.0, 0.0, 0.0]
        t, zoom = odometry.t, odometry.pose[ZOOM]
        bound_for = self._response.bound_for(odometry.pose, t)
        for index, servo in self._servos.items():
            axis, goal, worth = self._response.axes[index], goals[index], odometry.magnifications[index]
            assert axis
            if goal:
                most = ZOOM_SPEED if index == ZOOM else config.ptz_speed / worth
                servo.step(t, odometry.interval_s, goal, bound_for[index], most, zoom, worth)
            if not goal or (index, 1 if servo.command * axis.sign > 0 else -1) in blocked:
                servo.rest(t)
            commands[axis.motor] = servo.command
        return Speeds(*commands)

    def moving(self) -> set[int]:
        return {index for index, servo in self._servos.items() if servo.command}

    def rest(self) -> None:
        for servo in self._servos.values():
            servo.rest(self._odometry.t)

    def _zoom_for(self, track: Track, config: Config) -> Goal:
        if config.ptz_zoom == 1:
            return Goal(0.0, ZOOM_SLACK)
        odometry = self._odometry
        pan, tilt, zoom = odometry.pose
        drift = math.hypot(track.velocity[0], track.velocity[1] / odometry.aspect) * (
            self._response.delay_s + 0.5
        )
        off = max(abs(track.place[0] - pan), abs(track.place[1] - tilt) / odometry.aspect)
        wanted = min(config.ptz_subject_size / track.size, ZOOMED_DRIFT / max(drift, 1e-6))
        most = math.log(config.ptz_zoom)
        place = math.log(min(wanted, OFF_CENTRE / max(off, 1e-6)))
        if off * odometry.scale > OFF_CENTRE / 2:
            place = min(place, zoom)
        return Goal(place, min(ZOOM_SLACK, most / 2), low=0.0, high=most)
