"""Estimates where the lead is and how it moves, in the head's own coordinates. It chooses nobody."""

import math
from collections import deque

from saccade_server.geometry import Box, Point
from saccade_server.numeric import clamp, ema, fit_line
from saccade_server.ptz.odometry import Odometry
from saccade_server.tracking.scene import Scene, Track

FIT_S = 0.7  # the window of the line fit that gives position and velocity
RIDGE_S2 = 0.001
SIZE_S = 1.0  # the time constant of the size's filter,
SETTLE_S = 0.3  # which starts after this long
# The head stops for a lead that is unseen for as long as it takes to cross this share of the picture's width,
UNSEEN_TRAVEL = 0.04
UNSEEN_RANGE_S = (0.25, 0.6)  # but within these times.
FORGET_S = 1.5


class Aim:
    """A position is the pan and tilt that would centre the lead, so the head's motion is no part of it."""

    def __init__(self, odometry: Odometry) -> None:
        self.position: Point = (0.0, 0.0)
        self.velocity: Point = (0.0, 0.0)
        self.size = 0.0  # the larger of the lead's shares of the first view's width and height
        self.seen_t = self._first_t = -math.inf
        self._odometry = odometry
        self._id = 0
        self._samples: deque[tuple[float, float, float]] = deque()  # t, pan and tilt

    def is_idle(self, t: float) -> bool:
        return t - self.seen_t > FORGET_S

    def step(self, scene: Scene, lead: Track) -> bool:
        """Whether the lead was measured recently enough to be followed."""
        # A mover has no `last_t` until flow has shown that it travels, so the head never turns for a flag.
        if lead.last_t == scene.t:
            self._add(scene, lead)
        speed = max(math.hypot(*self.velocity) * self._odometry.scale, 1e-6)
        return lead.id == self._id and scene.t - self.seen_t <= clamp(UNSEEN_TRAVEL / speed, *UNSEEN_RANGE_S)

    def continues(self, scene: Scene, lead: Track) -> bool:
        """Whether the lead is what was just followed, perhaps under a new id."""
        return self._is_continuous(scene, lead.box, self._odometry.pose_at(scene, lead.box.x, lead.box.y))

    def _add(self, scene: Scene, lead: Track) -> None:
        odometry, samples, t = self._odometry, self._samples, scene.t
        position = odometry.pose_at(scene, lead.box.x, lead.box.y)
        if lead.id != self._id or not self._is_continuous(scene, lead.box, position):
            samples.clear()
            self._id = lead.id
            self._first_t = t
        size = max(lead.box.width / scene.width, lead.box.height / scene.height, 1e-3) / odometry.scale
        self.size = size if t < self._first_t + SETTLE_S else ema(self.size, size, t - self.seen_t, SIZE_S)
        self.seen_t = t
        samples.append((t, *position))
        while samples[0][0] < t - max(FIT_S, 3 * odometry.interval_s):
            samples.popleft()
        times, pans, tilts = zip(*samples, strict=True)
        mean_t, pan, pan_speed = fit_line(times, pans, RIDGE_S2)
        _, tilt, tilt_speed = fit_line(times, tilts, RIDGE_S2)
        self.position = pan + pan_speed * (t - mean_t), tilt + tilt_speed * (t - mean_t)
        self.velocity = pan_speed, tilt_speed

    def _is_continuous(self, scene: Scene, box: Box, position: Point) -> bool:
        """Whether the lead is near its predicted position. A jump must not be fitted as a velocity."""
        unseen_s = scene.t - self.seen_t
        gate = (0.06 + max(box.width, box.height) / scene.width / 2) / self._odometry.scale
        predicted = [
            at + speed * unseen_s / 2 for at, speed in zip(self.position, self.velocity, strict=True)
        ]
        return (
            unseen_s <= FORGET_S
            and math.dist(predicted, position) < gate + math.hypot(*self.velocity) * unseen_s
        )
