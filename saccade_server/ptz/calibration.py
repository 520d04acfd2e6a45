"""System identification of a pan-tilt head: pulses each motor, and measures how the picture moves.

A probe pulse gives each motor's axis and direction, and a first estimate of the video's delay. A sweep of
faster and slower pulses fills each motor's speed table. Last, least squares fits one delay to all the moves.
Moves are in widths of the present picture (for zoom, in log magnification). `Odometry` counts widths of the
first view, so its poses are scaled on the way in, and the speeds on the way out.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from saccade_server.numeric import clamp
from saccade_server.ptz.head import AXES, PAN, STOP, TILT, ZOOM, Speeds, Steps
from saccade_server.ptz.odometry import Odometry
from saccade_server.ptz.presets import Limits
from saccade_server.ptz.response import Axis, Response

# Commands to try until one moves the picture. They alternate, as the head may be at an end stop, and sum to
# zero, so that a head which was paired with the wrong video is left where it was.
PROBES = (0.15, -0.35, 0.7, -1.0, 0.5)
BRIEF_PROBES = (0.5, -0.5)  # once the first motor has had no effect
PULSE_S = 0.28
SLOW_PULSE_S = 0.48
MAX_DELAYS_S = (2.0, 5.0, 5.0)  # the longest video delay to wait for, at each attempt
SWEEP_DEADLINE_S = 12.0  # from the start of calibration; it leaves time to return home
MAX_DELAY_ERROR_S = 0.4  # between the probe's estimate of the delay and the final fit
MIN_MOVE = 0.004  # a smaller move is noise
SLOW_ENOUGH = 0.04  # per second: the sweep looks for no lower speed
FAST_ENOUGH = (0.5, 0.5, 0.25)  # nor, on each axis, for a higher one
TRAVEL_MARGIN = 1.6  # a pulse at an untried speed may go this many times as far as expected
MAX_RESIDUAL = 0.5  # the share of the squared motion that the fitted delay may leave unexplained

Result = TypeVar("Result")
Script = Generator[Speeds, None, Result]  # yields one command per frame; the odometry advances in between


class UnmovedError(Exception):
    """No pulse moved the picture."""


class MisfitError(Exception):
    """The picture moved, but no single delay explains its motion by the pulses."""


class Pulse(NamedTuple):
    speeds: Speeds
    start: float
    end: float


@dataclass
class SpeedTable:
    """One motor's measured speeds, and which step to try next. Step `n` is the command `n / steps`."""

    motor: int
    axis: int  # of the picture, which this motor moves
    sign: int  # of the motion that a positive command gives
    steps: int  # how many speeds the motor has
    free_side: float  # the sign of the probe that worked: there is room to move that way from the start
    speeds: dict[int, float]  # by step
    tried: set[int]  # includes the steps that gave no speed
    offset: float  # estimated distance from the start, toward the free side
    room: tuple[float, float]  # the least and greatest offset that the limits of travel allow

    def faster_step(self, top_speed: float) -> int | None:
        enough = FAST_ENOUGH[ZOOM] if self.axis == ZOOM else min(FAST_ENOUGH[self.axis], top_speed)
        fastest = max(self.speeds.values())
        if max(self.tried) == self.steps or fastest > 0.8 * enough:
            return None
        return min(math.ceil(max(self.tried) * clamp(enough / fastest, 1.4, 2.2)), self.steps)

    def slower_step(self) -> int | None:
        """Bisects for the edge of the motor's dead band: the lowest step that overcomes friction."""
        moving = min(self.speeds)
        still = max((step for step in self.tried if step < moving), default=0)
        if moving - still <= max(1, 0.15 * moving) or self.speeds[moving] < SLOW_ENOUGH:
            return None
        return round((moving + still) / 2) if still else max(round(moving / 2.5), 1)

    def expected_speed(self, step: int) -> float:
        nearest = min(self.speeds, key=lambda known: abs(math.log(known / step)))
        return self.speeds[nearest] * step / nearest

    def plan_pulse(self, step: int, span_s: float) -> float:
        """Book a pulse, and give its command, or 0 if the limits leave no room for it.

        It heads back to the start if that is far enough, to keep off the end stops.
        """
        travel = self.expected_speed(step) * span_s
        self.tried.add(step)
        for direction in (-1, 1) if self.offset > 0.7 * travel else (1, -1):
            limit = self.room[direction > 0]
            if direction * (limit - self.offset) >= TRAVEL_MARGIN * travel:
                self.offset += direction * travel
                return direction * self.free_side * step / self.steps
        return 0.0

    def record(self, command: float, span_s: float, moved: float, min_move: float) -> None:
        step = round(abs(command) * self.steps)
        speed = moved * self.sign * np.sign(command) / span_s
        surplus = max(speed, 0) - self.expected_speed(step)
        self.offset += np.sign(command) * self.free_side * surplus * span_s
        slower = [known for lower, known in self.speeds.items() if lower < step]
        # No move means the dead band, and one much slower than a lower step's means an end stop.
        if speed * span_s > min_move and speed > 0.7 * max(slower, default=0):
            self.speeds[step] = float(speed)


@dataclass
class Calibration:
    """One attempt. `run` returns the head's `Response`, or raises UnmovedError or MisfitError."""

    odometry: Odometry
    steps: Steps
    motors: Sequence[int]
    top_speed: float  # the fastest pan or tilt that following may use, in picture widths a second
    patience_s: float  # the longest delay to wait for: one of MAX_DELAYS_S
    call_s: float  # how long the head takes to accept a command, which limits how short a pulse can be
    limits: Limits  # they hold from each motor's second move, as the first shows where it goes

    def __post_init__(self) -> None:
        self.noise_floor = MIN_MOVE  # `run` raises it if the camera shakes
        self._trace: list[tuple[float, ...]] = []  # each frame's t, pan, tilt and zoom
        self._pulses: list[Pulse] = []
        self._widths_per_unit = np.array(self.odometry.magnifications)
        self._delay_s: float | None = None
        self._early_s = 0.1  # inertia makes a move show this much before its delayed start,
        self._late_s = 0.2  # and this much after its delayed end

    def run(self) -> Script[Response]:
        deadline = self.odometry.t + SWEEP_DEADLINE_S
        yield from self._hold(STOP, 0.6)  # to measure the shake at rest
        shake = np.std(np.diff(self._poses()[1], axis=0), axis=0).max() if len(self._trace) > 2 else 0.0
        self.noise_floor = max(MIN_MOVE, 3 * float(shake))
        tables: list[SpeedTable] = []
        for motor in self.motors:
            head_seems_dead = not tables and motor != self.motors[0]
            if not (head_seems_dead and motor == ZOOM):
                table = yield from self._probe(motor, BRIEF_PROBES if head_seems_dead else PROBES)
                if table and all(table.axis != other.axis for other in tables):
                    tables.append(table)
        if not tables:
            raise UnmovedError
        yield from self._sweep(tables, max(deadline, self.odometry.t + 2))
        axes: list[Axis | None] = [None, None, None]
        for table in tables:
            speeds = {step: speed / self._widths_per_unit[table.axis] for step, speed in table.speeds.items()}
            axes[table.axis] = Axis(table.motor, table.sign, table.steps, speeds)
        return Response(axes, self._fit_delay(axes))

    def _hold(self, speeds: Speeds, span_s: float) -> Script[None]:
        """Command these speeds for this long, and for at least one frame."""
        end = self.odometry.t + span_s
        while True:
            self._trace.append((self.odometry.t, *self.odometry.pose))
            yield speeds
            if self.odometry.t >= end:
                return

    def _pulse(self, speeds: Speeds, span_s: float) -> Script[Pulse]:
        start = self.odometry.t
        yield from self._hold(speeds, max(span_s, 1.2 * self.call_s))
        self._pulses.append(Pulse(speeds, start, self.odometry.t))
        return self._pulses[-1]

    def _poses(self) -> tuple[np.ndarray, np.ndarray]:
        """The frame times so far, and the pose at each in picture widths."""
        trace = np.array([*self._trace, (self.odometry.t, *self.odometry.pose)])
        return trace[:, 0], trace[:, 1:] * self._widths_per_unit

    def _moved(self, start: float, end: float) -> np.ndarray:
        times, poses = self._poses()
        return np.array([np.diff(np.interp([start, end], times, poses[:, axis]))[0] for axis in AXES])

    def _probe(self, motor: int, probes: Sequence[float]) -> Script[SpeedTable | None]:
        """Pulse a motor until the picture moves, and start its table with that measurement."""
        steps = self.steps[motor]
        candidates = [ZOOM] if motor == ZOOM else [PAN, TILT]  # a camera on its side pans the picture upward
        for probe in probes:
            step = math.ceil(abs(probe) * steps - 1e-9)
            side = math.copysign(1, probe)
            command = side * step / steps
            pulse = yield from self._pulse(Speeds(*(command * (each == motor) for each in AXES)), PULSE_S)
            wait_s = self.patience_s if self._delay_s is None else self._delay_s + self._late_s
            while True:  # until the move has shown and settled, or is overdue
                yield from self._hold(STOP, 0)
                now = self.odometry.t
                moved = self._moved(pulse.start, now)
                axis = max(candidates, key=lambda each: abs(moved[each]))
                distance = abs(moved[axis])
                seen = distance > 1.5 * self.noise_floor
                settled = abs(self._moved(now - 0.3, now)[axis]) < max(0.06 * distance, self.noise_floor / 2)
                if (seen and settled) or now - pulse.end > wait_s + (2 if seen else 0):
                    break
            if seen:
                if self._delay_s is None:
                    self._estimate_delay(pulse, axis, moved[axis])
                    if len(self._pulses) > 1:
                        yield from self._rule_out_an_earlier_pulse(moved)
                speeds = {step: distance / (pulse.end - pulse.start)}
                sign = int(np.sign(moved[axis] * probe))
                start = self.odometry.pose[axis] * self._widths_per_unit[axis] - moved[axis]
                low, high = sorted(
                    sign * side * (at * self._widths_per_unit[axis] - start) for at in self.limits[axis]
                )
                return SpeedTable(motor, axis, sign, steps, side, speeds, {step}, distance, (low, high))
        return None

    def _rule_out_an_earlier_pulse(self, moved: np.ndarray) -> Script[None]:
        """In very late video, the move just seen may be an earlier pulse's. Another move then follows."""
        start = self.odometry.t
        yield from self._hold(STOP, self.patience_s)
        if abs(self._moved(start, self.odometry.t)).max() > max(0.5 * abs(moved).max(), self.noise_floor):
            yield from self._hold(STOP, MAX_DELAYS_S[-1])  # so that no late move spoils the next attempt
            raise MisfitError

    def _estimate_delay(self, pulse: Pulse, axis: int, moved: float) -> None:
        """The delay from the move's 50% point, and the spread due to inertia from its 10% and 90% points."""
        times, poses = self._poses()
        after = times >= pulse.start
        share = (poses[after, axis] - poses[after, axis][0]) / moved
        begun, half, done = np.interp([0.1, 0.5, 0.9], np.maximum.accumulate(share), times[after]).tolist()
        self._delay_s = delay_s = max(half - (pulse.start + pulse.end) / 2, 0.0)
        self._early_s += clamp(pulse.start + delay_s - begun, 0, 0.3)
        self._late_s += clamp(2 * (done - pulse.end - delay_s), 0, 0.6)

    def _sweep(self, tables: list[SpeedTable], deadline: float) -> Script[None]:
        """Fast and slow pulses alternate, so that one runs while the video of the other is on its way."""
        unmeasured: dict[str, Pulse] = {}
        while True:
            for kind, span_s, late_spans in (("fast", PULSE_S, 2), ("slow", SLOW_PULSE_S, 1)):
                if kind in unmeasured:
                    yield from self._measure(unmeasured.pop(kind), tables)
                commands = [0.0, 0.0, 0.0]
                for table in tables:
                    step = table.faster_step(self.top_speed) if kind == "fast" else table.slower_step()
                    if step and self.odometry.t < deadline:
                        commands[table.motor] = table.plan_pulse(step, span_s)
                if any(commands):
                    unmeasured[kind] = yield from self._pulse(Speeds(*commands), span_s)
                    settle_s = self._early_s + self._late_s * late_spans
                    yield from self._hold(STOP, max(settle_s, 2.4 * self.call_s))
            if not unmeasured:
                return

    def _measure(self, pulse: Pulse, tables: list[SpeedTable]) -> Script[None]:
        """Wait until the video has shown the whole pulse, and enter the speeds in the tables."""
        assert self._delay_s is not None
        start = pulse.start + self._delay_s - self._early_s
        end = pulse.end + self._delay_s + self._late_s
        if self.odometry.t < end:
            yield from self._hold(STOP, end - self.odometry.t)
        moved = self._moved(start, end)
        min_move = self.noise_floor + 0.02 * abs(self._moved(start - 1, start))  # the previous move's tail
        for table in tables:
            if command := pulse.speeds[table.motor]:
                table.record(command, pulse.end - pulse.start, moved[table.axis], min_move[table.axis])

    def _fit_delay(self, axes: list[Axis | None]) -> float:
        """Grid search for the delay at which commanded and seen moves, each over 0.5 s, differ least."""
        times, poses = self._poses()
        delays = np.arange(0, self.patience_s + 1, 0.01)
        grid = np.arange(times[0], times[-1], 0.1)
        residuals = np.zeros(len(delays))
        total = 1e-12
        for index, axis in enumerate(axes):
            if axis is None:
                continue
            knots = [times[0] - 1]
            path = [0.0]  # the commanded position at each knot
            for speeds, start, end in self._pulses:
                knots += [start, end]
                path += [path[-1], path[-1] + axis.speed(speeds[axis.motor], 0) * (end - start)]
            seen = np.interp(grid, times, poses[:, index])
            commanded = np.interp(grid - delays[:, None], knots, path) * self._widths_per_unit[index]
            seen_moves = seen[5:] - seen[:-5]
            residuals += ((commanded[:, 5:] - commanded[:, :-5] - seen_moves) ** 2).sum(1)
            total += (seen_moves**2).sum()
        best = float(delays[residuals.argmin()])
        if residuals.min() > MAX_RESIDUAL * total or abs(best - (self._delay_s or 0)) > MAX_DELAY_ERROR_S:
            raise MisfitError
        return best
