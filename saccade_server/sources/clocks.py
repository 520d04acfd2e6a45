"""Turns the timestamps of files and live devices into times that start at 0 and always rise."""

import statistics
import time
from collections.abc import Callable, Sequence
from itertools import pairwise

DEFAULT_FPS = 30.0  # for pictures without timestamps
MAX_GAP_S = 10.0  # as in FFmpeg's own tool, a longer gap is a jump, in a format whose stamps may jump
MAX_SKEW_S = 2.0  # a file may store sound this far from its picture
_MIN_FILE_STEP_S = 1e-5
_RESTART_FRAMES = 8  # a timestamp this far behind means that the clock restarted, as in joined files
_MIN_ARRIVAL_STEP_S = 1e-4  # buffered frames arrive in a burst, but their times must still differ
_MAX_DRIFT_S = 2.0


def frame_rate(stamps: Sequence[float], stated: float) -> float:
    """The frame rate measured from timestamps. The `stated` rate is more exact, so it wins if they agree."""
    steps = [after - before for before, after in pairwise(stamps) if after > before]
    if not steps:
        return stated if 0.001 <= stated < 1000 else DEFAULT_FPS
    median = statistics.median_low(steps)
    measured = 1 / statistics.mean(step for step in steps if median / 1.5 <= step <= median * 1.5)
    return round(stated, 6) if 0.75 < stated / measured < 1.33 else float(f"{measured:.4g}")


class FileClock:
    """Times from a file's timestamps. A missing, repeated or restarted timestamp is estimated instead.

    Long gaps are closed if `pause_s` is given. It takes the stamp after a gap and the gap's length, and
    says how much of that to keep.
    """

    def __init__(self, fps: float, pause_s: Callable[[float, float], float] | None = None) -> None:
        self._pause_s = pause_s
        self._period = max(1 / fps, 2 * _MIN_FILE_STEP_S)
        self._origin: float | None = None  # the timestamp that corresponds to t = 0
        self._t: float | None = None

    @property
    def offset(self) -> float | None:
        """What is now added to a stamp to give its time."""
        return None if self._origin is None else -self._origin

    def time_of(self, stamp: float | None) -> float:
        if self._t is None:
            self._origin = stamp
            self._t = 0.0
            return 0.0
        if stamp is None or self._origin is None:
            self._t += self._period
            if stamp is not None:
                self._origin = stamp - self._t
            return round(self._t, 6)
        step = stamp - self._origin - self._t
        if step < -_RESTART_FRAMES * self._period:
            step = self._period
            self._origin = stamp - self._t - step
        elif self._pause_s and step > max(MAX_GAP_S, _RESTART_FRAMES * self._period):
            step = max(self._pause_s(stamp, step), self._period)
            self._origin = stamp - self._t - step
        elif step < _MIN_FILE_STEP_S:
            step = self._period / 2  # only half, so that the file's own timestamps can catch up
        self._t += step
        return round(self._t, 6)


class ArrivalClock:
    """Times for a live device, whose timestamps may be missing or wrong."""

    def __init__(self) -> None:
        self._start: float | None = None
        self._t = self._arrived = 0.0
        self._stamp: float | None = None

    @property
    def offset(self) -> float | None:
        """What is now added to a stamp to give its time."""
        return None if self._stamp is None else self._t - self._stamp

    def now(self) -> float:
        return self.time_of(None)

    def time_of(self, stamp: float | None) -> float:
        """Timestamps have no network jitter, so they are used while they stay close to the arrival times."""
        now = time.perf_counter()  # monotonic() ticks at 16 ms on Windows before Python 3.13
        last_stamp, self._stamp = self._stamp, stamp
        if self._start is None:
            self._start = now
            return 0.0
        arrived = now - self._start
        step = arrived - self._t
        if stamp is not None and last_stamp is not None:
            drift = abs(self._t + stamp - last_stamp - arrived)
            trusted = stamp > last_stamp and drift <= max(_MAX_DRIFT_S, abs(self._t - self._arrived))
            step = stamp - last_stamp if trusted else arrived - self._arrived
        self._t = round(self._t + max(step, _MIN_ARRIVAL_STEP_S), 6)
        self._arrived = arrived
        return self._t
