"""The two usual ways to steer a head. Both see what the pilot sees, and are told the head's directions."""

import math

from saccade_server.eye import Glance
from saccade_server.ptz import STOP, Speeds
from saccade_server.ptz.aim import Aim
from saccade_server.ptz.demo import Build
from saccade_server.ptz.odometry import Odometry

DEAD_ZONE = 0.1  # either side of the middle, as the pilot's


class _Peer:
    _dead_zone = DEAD_ZONE

    def __init__(self, build: Build) -> None:
        self._build, self._speeds = build, STOP
        self._odometry = Odometry()
        self._aim = Aim(self._odometry)

    def step(self, glance: Glance) -> Speeds | None:
        odometry = self._odometry
        odometry.step(glance.scene)
        glance.request_flow()
        errors = [0.0, 0.0]
        if (lead := glance.focus.lead) and self._aim.step(glance.scene, lead):
            for axis, extent in enumerate((1.0, odometry.aspect)):
                error = self._aim.position[axis] - odometry.pose[axis]
                errors[axis] = error if abs(error) > self._dead_zone * extent else 0.0
        commands = zip(self._commands(glance.t, errors), self._build.top_speeds, strict=False)
        speeds = Speeds(*(round(max(-1, min(1, each)) * math.copysign(1, top), 2) for each, top in commands))
        before, self._speeds = self._speeds, speeds
        return None if speeds == before else speeds

    def _commands(self, t: float, errors: list[float]) -> list[float]:
        raise NotImplementedError


class Proportional(_Peer):
    """Each command is the subject's offset, in widths of the picture, times one gain."""

    _dead_zone = 0.0

    def __init__(self, build: Build, gain: float) -> None:
        super().__init__(build)
        self._gain = gain

    def _commands(self, t: float, errors: list[float]) -> list[float]:
        return [self._gain * error for error in errors]


class MoveAndWait(_Peer):
    """Turns by the offset, and waits until the video shows it. It is told the true speeds and delay."""

    def __init__(self, build: Build, fps: float) -> None:
        super().__init__(build)
        self._fps = fps
        self._move, self._ends_at, self._shown_at = [0.0, 0.0], 0.0, 0.0

    def _commands(self, t: float, errors: list[float]) -> list[float]:
        build = self._build
        if t >= self._shown_at and any(errors):
            shares = [error / abs(top) for error, top in zip(errors, build.top_speeds, strict=False)]
            span_s = math.ceil(max(*map(abs, shares), *map(abs, errors)) * self._fps) / self._fps
            self._move = [math.copysign(abs(share / span_s) ** (1 / build.curve), share) for share in shares]
            self._ends_at = t + span_s - 1e-6
            self._shown_at = self._ends_at + build.delay_s + 2 * build.inertia_s
        return self._move if t < self._ends_at else [0.0, 0.0]
