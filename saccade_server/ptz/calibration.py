"""Finds how a head moves the picture, by a few short pulses.

One pulse of each motor gives its direction and the delay. A ladder of pulses then climbs to the speeds that
following needs, and searches downward for the least that moves. Each step is a generator that yields the
speeds for one frame.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from saccade_server.numeric import clamp
from saccade_server.ptz.head import AXES, PAN, STOP, TILT, ZOOM, Speeds, Steps
from saccade_server.ptz.odometry import Odometry
from saccade_server.ptz.response import Axis, Response

# Each is tried until one moves the picture. They alternate, as the head may be at the end of its travel,
# and add up to nothing, as it may be another camera's.
PROBES = (0.15, -0.35, 0.7, -1.0, 0.5)
LAST_PROBES = (0.5, -0.5)
LISTEN_S, PULSE_S, SLOW_PULSE_S, SETTLED_S = 0.6, 0.28, 0.48, 0.3
PATIENCE_S = (2.0, 5.0, 5.0)  # for the video to show a move, at each attempt
SWEEP_DEADLINE_S = 12.0  # which leaves time to go back
MIN_MOVE = 0.004  # views
SLOW_ENOUGH, FAST_ENOUGH, FAST_ZOOM = 0.04, 0.5, 0.25  # per second
MAX_RESIDUAL = 0.5

Result = TypeVar("Result")
Script = Generator[Speeds, None, Result]


class UnmovedError(Exception):
    """No pulse moved the picture."""


class MisfitError(Exception):
    """The picture moved, but not as any one delay explains."""


class Pulse(NamedTuple):
    speeds: Speeds
    start: float
    end: float


@dataclass
class SpeedTable:
    """What is known of one motor: the axis that it moves, and the speed of each step that was tried."""

    motor: int
    axis: int
    sign: int
    steps: int
    free_side: float  # of the start, as a sign of commands
    speeds: dict[int, float] = field(default_factory=dict)
    tried: set[int] = field(default_factory=set)
    offset: float = 0.0  # toward the free side, as far as is known

    def higher(self, enough: float) -> int | None:
        top = max(self.tried)
        fastest = max(self.speeds.values())
        if top == self.steps or fastest > 0.8 * enough:
            return None
        return min(math.ceil(top * clamp(enough / fastest, 1.4, 2.2)), self.steps)

    def lower(self) -> int | None:
        least = min(self.speeds)
        still = max((step for step in self.tried if step < least), default=0)
        if least - still <= max(1, 0.15 * least) or self.speeds[least] < SLOW_ENOUGH:
            return None
        return round((least + still) / 2) if still else max(round(least / 2.5), 1)

    def expected(self, step: int) -> float:
        nearest = min(self.speeds, key=lambda known: abs(math.log(known / step)))
        return self.speeds[nearest] * step / nearest

    def command(self, step: int, span_s: float) -> float:
        """Back toward the start if there is room, so that the head stays near it and off its end stop."""
        way = -1 if self.offset > 0.7 * self.expected(step) * span_s else 1
        self.offset += way * self.expected(step) * span_s
        self.tried.add(step)
        return way * self.free_side * step / self.steps

    def learn(self, command: float, span_s: float, moved: float, least_move: float) -> None:
        step, speed = round(abs(command) * self.steps), moved * self.sign * np.sign(command) / span_s
        self.offset += np.sign(command) * self.free_side * (max(speed, 0) - self.expected(step)) * span_s
        slower = [known for lower, known in self.speeds.items() if lower < step]
        if speed * span_s > least_move and speed > 0.7 * max(slower, default=0):  # else it met an end stop
            self.speeds[step] = float(speed)


class Calibration:
    """`patience_s` is the longest delay that is waited for, and `top_speed` the fastest that is of use.

    `call_s` is how long the head takes to accept a command: a shorter pulse would not be as long as it seems.
    """

    def __init__(
        self,
        odometry: Odometry,
        steps: Steps,
        motors: Sequence[int],
        top_speed: float,
        patience_s: float,
        call_s: float,
    ) -> None:
        self._odometry, self._steps, self._motors = odometry, steps, motors
        self._top_speed, self._patience_s, self._call_s = top_speed, patience_s, call_s
        self._trace: list[tuple[float, ...]] = []  # t, then the pose
        self._pulses: list[Pulse] = []
        self._worth = np.array(odometry.magnifications)
        self._delay_s: float | None = None
        self._early_s, self._late_s = 0.1, 0.2  # how far inertia spreads a move about its delay
        self.least_move = MIN_MOVE

    def run(self) -> Script[Response]:
        began = self._odometry.t
        yield from self._hold(STOP, LISTEN_S)
        shake = np.std(np.diff(self._poses()[1], axis=0), axis=0).max() if len(self._trace) > 2 else 0.0
        self.least_move = max(MIN_MOVE, 3 * float(shake))
        tables: list[SpeedTable] = []
        for motor in self._motors:
            probes = PROBES if tables or motor == self._motors[0] else LAST_PROBES
            if motor != ZOOM or tables or motor == self._motors[0]:
                ladder = yield from self._probe(motor, probes)
                if ladder and all(ladder.axis != other.axis for other in tables):
                    tables.append(ladder)
        if not tables:
            raise UnmovedError
        yield from self._sweep(tables, max(began + SWEEP_DEADLINE_S, self._odometry.t + 2))
        axes: list[Axis | None] = [None, None, None]
        for each in tables:
            speeds = {step: speed / self._worth[each.axis] for step, speed in each.speeds.items()}
            axes[each.axis] = Axis(each.motor, each.sign, each.steps, speeds)
        return Response(axes, self._fit_delay(axes))

    def _hold(self, speeds: Speeds, span_s: float) -> Script[None]:
        """For at least a frame."""
        odometry = self._odometry
        end = odometry.t + span_s
        while True:
            self._trace.append((odometry.t, *odometry.pose))
            yield speeds
            if odometry.t >= end:
                return

    def _pulse(self, speeds: Speeds, span_s: float) -> Script[Pulse]:
        start = self._odometry.t
        yield from self._hold(speeds, max(span_s, 1.2 * self._call_s))
        self._pulses.append(Pulse(speeds, start, self._odometry.t))
        return self._pulses[-1]

    def _poses(self) -> tuple[np.ndarray, np.ndarray]:
        """The times so far, and the poses in widths of the picture."""
        trace = np.array([*self._trace, (self._odometry.t, *self._odometry.pose)])
        return trace[:, 0], trace[:, 1:] * self._worth

    def _moved(self, start: float, end: float) -> np.ndarray:
        times, poses = self._poses()
        return np.array([np.diff(np.interp([start, end], times, poses[:, axis]))[0] for axis in AXES])

    def _probe(self, motor: int, probes: Sequence[float]) -> Script[SpeedTable | None]:
        steps, odometry = self._steps[motor], self._odometry
        candidates = [ZOOM] if motor == ZOOM else [PAN, TILT]  # a camera on its side pans the picture upward
        for probe in probes:
            step = math.ceil(abs(probe) * steps - 1e-9)
            command = math.copysign(step / steps, probe)
            pulse = yield from self._pulse(Speeds(*(command * (each == motor) for each in AXES)), PULSE_S)
            wait_s = self._patience_s if self._delay_s is None else self._delay_s + self._late_s
            while True:
                yield from self._hold(STOP, 0)
                moved = self._moved(pulse.start, odometry.t)
                axis = max(candidates, key=lambda each: abs(moved[each]))
                seen = abs(moved[axis]) > 1.5 * self.least_move
                lately = abs(self._moved(odometry.t - SETTLED_S, odometry.t)[axis])
                settled = lately < max(0.06 * abs(moved[axis]), self.least_move / 2)
                waited_s = odometry.t - pulse.end
                if (seen and settled) or waited_s > wait_s + 2 * seen:
                    break
            if seen:
                if self._delay_s is None:
                    self._time(pulse, axis, moved[axis])
                    if len(self._pulses) > 1:
                        yield from self._rule_out_an_earlier_pulse(moved)
                speed, sign = abs(moved[axis]) / (pulse.end - pulse.start), int(np.sign(moved[axis] * probe))
                side = math.copysign(1, probe)
                return SpeedTable(motor, axis, sign, steps, side, {step: speed}, {step}, abs(moved[axis]))
        return None

    def _rule_out_an_earlier_pulse(self, moved: np.ndarray) -> Script[None]:
        """If the move was an earlier pulse's, in very late video, then the last one's is still to come."""
        start = self._odometry.t
        yield from self._hold(STOP, self._patience_s)
        if abs(self._moved(start, self._odometry.t)).max() > max(0.5 * abs(moved).max(), self.least_move):
            yield from self._hold(STOP, PATIENCE_S[-1])
            raise MisfitError

    def _time(self, pulse: Pulse, axis: int, moved: float) -> None:
        times, poses = self._poses()
        after = times >= pulse.start
        share = (poses[after, axis] - poses[after, axis][0]) / moved
        begun, half, done = np.interp([0.1, 0.5, 0.9], np.maximum.accumulate(share), times[after]).tolist()
        self._delay_s = delay_s = max(half - (pulse.start + pulse.end) / 2, 0.0)
        self._early_s += clamp(pulse.start + delay_s - begun, 0, 0.3)
        self._late_s += clamp(2 * (done - pulse.end - delay_s), 0, 0.6)

    def _sweep(self, tables: list[SpeedTable], deadline: float) -> Script[None]:
        """Fast and slow pulses take turns, so that one is made while the other's video is on its way."""
        unread: dict[bool, Pulse] = {}
        going = True
        while going:
            going = False
            for upward in (True, False):
                if upward in unread:
                    yield from self._read(unread.pop(upward), tables)
                span_s, commands = PULSE_S if upward else SLOW_PULSE_S, [0.0, 0.0, 0.0]
                for each in tables if self._odometry.t < deadline else ():
                    enough = FAST_ZOOM if each.axis == ZOOM else min(FAST_ENOUGH, self._top_speed)
                    if step := each.higher(enough) if upward else each.lower():
                        commands[each.motor] = each.command(step, span_s)
                if any(commands):
                    unread[upward], going = (yield from self._pulse(Speeds(*commands), span_s)), True
                    yield from self._hold(
                        STOP, max(self._early_s + self._late_s * (2 if upward else 1), 2.4 * self._call_s)
                    )

    def _read(self, pulse: Pulse, tables: list[SpeedTable]) -> Script[None]:
        delay_s = self._delay_s or 0.0
        start, end = pulse.start + delay_s - self._early_s, pulse.end + delay_s + self._late_s
        if self._odometry.t < end:
            yield from self._hold(STOP, end - self._odometry.t)
        moved, before = self._moved(start, end), self._moved(start - 1, start)
        for each in tables:
            if command := pulse.speeds[each.motor]:
                least_move = self.least_move + 0.02 * abs(before[each.axis])  # the last move's tail
                each.learn(command, pulse.end - pulse.start, moved[each.axis], least_move)

    def _fit_delay(self, axes: list[Axis | None]) -> float:
        """The delay that best explains all the moves together."""
        times, poses = self._poses()
        delays = np.arange(0, self._patience_s + 1, 0.01)
        ends = np.arange(times[0], times[-1], 0.1)
        misfits, total = np.zeros(len(delays)), 1e-12
        for index, axis in enumerate(axes):
            if axis is None:
                continue
            knots, path = [times[0] - 1], [0.0]
            for speeds, start, end in self._pulses:
                knots += [start, end]
                path += [path[-1], path[-1] + axis.speed(speeds[axis.motor], 0) * (end - start)]
            seen = np.interp(ends, times, poses[:, index])
            told = np.interp(ends - delays[:, None], knots, path) * self._worth[index]
            seen, told = seen[5:] - seen[:-5], told[:, 5:] - told[:, :-5]
            misfits, total = misfits + ((told - seen) ** 2).sum(1), total + (seen**2).sum()
        best = float(delays[misfits.argmin()])
        if misfits.min() > MAX_RESIDUAL * total or abs(best - (self._delay_s or 0)) > 0.4:
            raise MisfitError
        return best
