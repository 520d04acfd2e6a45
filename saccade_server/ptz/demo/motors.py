"""The mechanics of a simulated head. Pan and tilt are in views, and zoom in e-folds, as in `odometry`."""

import math
from collections import deque
from dataclasses import dataclass

from saccade_server.ptz.head import AXES, FINE_STEPS, STOP, ZOOM, Speeds, Steps


@dataclass(frozen=True)
class Build:
    """All that the loop has to find out for itself."""

    delay_s: float = 0.3  # of the video
    inertia_s: float = 0.08  # the time constant of a change of speed
    top_speeds: tuple[float, float, float] = (1.2, 0.8, 0.7)  # a second; negative if the axis is reversed
    least_command: float = 0.04  # a smaller one does not overcome friction
    curve: float = 1.3  # speed grows as this power of the command
    steps: Steps = FINE_STEPS
    slows_with_zoom: bool = False
    ends: tuple[tuple[float, float], ...] = ((-math.inf, math.inf), (-0.35, 0.35), (0.0, math.log(8)))


class Motors:
    """Commands may be given ahead of the time that was last asked about, which must keep rising."""

    def __init__(self, build: Build) -> None:
        self.build = build
        self.pose, self.velocity = [0.0, 0.0, 0.0], [0.0, 0.0, 0.0]
        self._t, self._speeds = -math.inf, STOP
        self._coming: deque[tuple[float, Speeds]] = deque()

    def command(self, t: float, speeds: Speeds) -> None:
        self._coming.append((t, speeds))

    def advance(self, t: float) -> None:
        while self._coming and self._coming[0][0] <= t:
            then, speeds = self._coming.popleft()
            self._run(then)
            self._speeds = speeds
        self._run(t)

    def _run(self, t: float) -> None:
        build, dt = self.build, max(t - self._t, 0.0) if self._t > -math.inf else 0.0
        self._t, kept = max(t, self._t), math.exp(-dt / build.inertia_s)
        for axis in AXES:
            command = round(self._speeds[axis] * build.steps[axis]) / build.steps[axis]
            goal = math.copysign(abs(command) ** build.curve, command) * build.top_speeds[axis]
            goal *= abs(command) >= build.least_command
            if build.slows_with_zoom and axis != ZOOM:
                goal /= math.exp(self.pose[ZOOM])
            excess = self.velocity[axis] - goal
            place = self.pose[axis] + goal * dt + excess * build.inertia_s * (1 - kept)
            self.pose[axis] = min(max(place, build.ends[axis][0]), build.ends[axis][1])
            self.velocity[axis] = goal + excess * kept if self.pose[axis] == place else 0.0
