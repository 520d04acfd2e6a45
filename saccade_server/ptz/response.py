"""How a head answers its commands, and so how far it will yet move."""

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from saccade_server.numeric import clamp
from saccade_server.ptz.head import AXES, Speeds

MEMORY_S = 12.0
ZOOM_PRIOR = 4.0  # an error met while zoomed is more likely the zoom's doing than the head's


class Axis:
    """The speed for each step of one motor. Speeds are in units of the pose, per second."""

    def __init__(self, motor: int, sign: int, steps: int, measured: Mapping[int, float]) -> None:
        self.motor, self.sign, self.steps = motor, sign, steps
        self.measured = sorted(measured)
        self.least_step = self.measured[0]
        known = np.log(self.measured)
        speeds = np.log(np.maximum.accumulate([measured[step] for step in self.measured]))
        slope = (speeds[-1] - speeds[-2]) / (known[-1] - known[-2]) if len(known) > 1 else 1.0
        every = np.log(np.arange(self.least_step, steps + 1))
        beyond = np.maximum(every - known[-1], 0) * min(slope, 2.0)
        self._speeds: list[float] = np.exp(np.interp(every, known, speeds) + beyond).tolist()
        # Some heads slow down by themselves as they zoom in: their `slowing` is 1.
        self._log_gain = self._slowing = 0.0

    def gain(self, zoom: float) -> float:
        return math.exp(self._log_gain - self._slowing * zoom)

    def slowest(self, zoom: float) -> float:
        return self._speeds[0] * self.gain(zoom)

    def fastest(self, zoom: float) -> float:
        return self._speeds[-1] * self.gain(zoom)

    def speed(self, command: float, zoom: float) -> float:
        index = round(abs(command) * self.steps) - self.least_step
        return 0.0 if index < 0 else math.copysign(self._speeds[index] * self.gain(zoom), command * self.sign)

    def command(self, speed: float, most: float, zoom: float) -> float:
        """The step nearest to a speed, of those within `most`. The slowest is always allowed."""
        speeds, gain = self._speeds, self.gain(zoom)
        wanted = min(abs(speed), most) / gain
        index = min(bisect_left(speeds, wanted), len(speeds) - 1)
        if index and (wanted - speeds[index - 1] < speeds[index] - wanted or speeds[index] * gain > most):
            index -= 1
        return math.copysign((index + self.least_step) / self.steps, speed * self.sign)

    def adapt(self, ratio: float, zoom: float, rate: float) -> None:
        """Learn from a move that went `ratio` times as far as expected (normalised least mean squares)."""
        error = rate * math.log(ratio) / (1 + ZOOM_PRIOR * zoom**2)
        slowing = clamp(self._slowing - error * ZOOM_PRIOR * zoom, 0.0, 1.0)
        unexplained = rate * math.log(ratio) + (slowing - self._slowing) * zoom
        self._log_gain, self._slowing = clamp(self._log_gain + unexplained, -3.0, 3.0), slowing


class Response:
    """The axes of the picture, with None for one that does not move, and the commands sent of late.

    `delay_s` is the mean time from a command to its effect on the video, so it includes the head's inertia.
    """

    def __init__(self, axes: Sequence[Axis | None], delay_s: float) -> None:
        self.axes, self.delay_s = tuple(axes), delay_s
        self._sent: deque[tuple[float, Speeds]] = deque()

    def record(self, t: float, speeds: Speeds) -> None:
        self._sent.append((t, speeds))
        while len(self._sent) > 1 and self._sent[1][0] < t - MEMORY_S:
            self._sent.popleft()

    def spells(self, index: int, start: float, end: float, zoom: float) -> list[tuple[float, float]]:
        """Each speed that an axis was told between two times, and for how long."""
        axis, found = self.axes[index], []
        for t, speeds in reversed(self._sent) if axis else ():
            if axis and t < end:
                found.append((axis.speed(speeds[axis.motor], zoom), end - max(t, start)))
                end = t
            if t <= start:
                break
        return found

    def travel(self, index: int, start: float, end: float, zoom: float) -> float:
        """How far the commands between two times move an axis."""
        return sum(speed * span_s for speed, span_s in self.spells(index, start, end, zoom))

    def bound_for(self, pose: Sequence[float], t: float) -> list[float]:
        """Where the head would come to rest if it were stopped now: the Smith predictor."""
        return [pose[index] + self.travel(index, t - self.delay_s, t, pose[2]) for index in AXES]
