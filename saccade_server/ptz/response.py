"""The plant model of a pan-tilt head: the speed that each command gives, and the delay before it is seen.

Positions are `Odometry` poses: pan and tilt in widths of the first view, and `zoom` as log magnification.
"""

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from saccade_server.numeric import clamp
from saccade_server.ptz.head import AXES, ZOOM, Speeds

HISTORY_S = 12.0
ZOOM_PRIOR = 4.0  # when zoomed in, a speed error is blamed mostly on the zoom and less on the overall gain


class Axis:
    """Converts between a motor's command, from -1 to 1 in `steps` steps each way, and pose units a second.

    The `measured` speeds, by step, are interpolated log-log. Steps below the lowest measured do not move.
    """

    def __init__(self, motor: int, sign: int, steps: int, measured: Mapping[int, float]) -> None:
        self.motor = motor
        self.sign = sign  # of the motion that a positive command gives
        self.steps = steps
        self.table = {step: float(speed) for step, speed in measured.items()}
        self.measured = sorted(measured)
        self.min_step = self.measured[0]
        log_steps = np.log(self.measured)
        log_speeds = np.log(np.maximum.accumulate([measured[step] for step in self.measured]))
        slope = np.diff(log_speeds)[-1] / np.diff(log_steps)[-1] if len(measured) > 1 else 1.0
        every = np.log(np.arange(self.min_step, steps + 1))
        extrapolated = np.maximum(every - log_steps[-1], 0) * min(slope, 2.0)
        self._speeds: list[float] = np.exp(np.interp(every, log_steps, log_speeds) + extrapolated).tolist()
        self._log_gain = 0.0
        self._slowing = 0.0  # 1 for a head that divides its own speed by the magnification

    def gain(self, zoom: float) -> float:
        """The factor that `adapt` has learned for all the measured speeds."""
        return math.exp(self._log_gain - self._slowing * zoom)

    def slowest(self, zoom: float) -> float:
        return self._speeds[0] * self.gain(zoom)

    def fastest(self, zoom: float) -> float:
        return self._speeds[-1] * self.gain(zoom)

    def speed(self, command: float, zoom: float) -> float:
        index = round(abs(command) * self.steps) - self.min_step
        return 0.0 if index < 0 else math.copysign(self._speeds[index] * self.gain(zoom), command * self.sign)

    def command(self, speed: float, max_speed: float, zoom: float) -> float:
        """The command nearest to a speed, and no faster than `max_speed`, unless even the slowest step is."""
        speeds = self._speeds
        gain = self.gain(zoom)
        wanted = min(abs(speed), max_speed) / gain
        index = min(bisect_left(speeds, wanted), len(speeds) - 1)
        if index and (
            wanted - speeds[index - 1] < speeds[index] - wanted or speeds[index] * gain > max_speed
        ):
            index -= 1
        return math.copysign((index + self.min_step) / self.steps, speed * self.sign)

    def adapt(self, ratio: float, zoom: float, rate: float) -> None:
        """Learn from a move that went `ratio` times as far as predicted (normalised least mean squares)."""
        error = rate * math.log(ratio) / (1 + ZOOM_PRIOR * zoom**2)
        slowing = clamp(self._slowing - error * ZOOM_PRIOR * zoom, 0.0, 1.0)
        unexplained = rate * math.log(ratio) + (slowing - self._slowing) * zoom
        self._log_gain = clamp(self._log_gain + unexplained, -3.0, 3.0)
        self._slowing = slowing


class Response:
    """Predicts the picture's motion from the recent commands. An `index` is PAN, TILT or ZOOM."""

    def __init__(self, axes: Sequence[Axis | None], delay_s: float) -> None:
        self.axes = tuple(axes)  # None for one that does not move
        self.delay_s = delay_s  # dead time from a command to its effect on the video, including inertia
        self._sent: deque[tuple[float, Speeds]] = deque()

    def record(self, t: float, speeds: Speeds) -> None:
        self._sent.append((t, speeds))
        while len(self._sent) > 1 and self._sent[1][0] < t - HISTORY_S:
            self._sent.popleft()

    def segments(self, index: int, start: float, end: float, zoom: float) -> list[tuple[float, float]]:
        """Each speed commanded on an axis between two times, with its duration, newest first."""
        if not (axis := self.axes[index]):
            return []
        found = []
        for t, speeds in reversed(self._sent):
            if t < end:
                found.append((axis.speed(speeds[axis.motor], zoom), end - max(t, start)))
                end = t
            if t <= start:
                break
        return found

    def travel(self, index: int, start: float, end: float, zoom: float) -> float:
        """How far the commands between two times move an axis."""
        return sum(speed * span_s for speed, span_s in self.segments(index, start, end, zoom))

    def predicted_pose(self, pose: Sequence[float], t: float, after_s: float = 0.0) -> list[float]:
        """The Smith predictor: the pose seen at `t`, plus the travel that the video has yet to show."""
        return [pose[i] + self.travel(i, t - self.delay_s, t + after_s, pose[ZOOM]) for i in AXES]
