"""Turns the timestamps of files and live devices into times that start at 0 and always rise."""

import statistics
import time
from collections.abc import Sequence
from itertools import pairwise

DEFAULT_FPS = 30.0  # for pictures that carry no times
_MIN_FILE_STEP_S = 1e-5
_RESTART_FRAMES = 8  # a stamp this far behind belongs to a new clock, as in files that were joined
_MIN_ARRIVAL_STEP_S = 1e-4  # frames that were buffered arrive all at once
_MAX_DRIFT_S = 2.0


def frame_rate(stamps: Sequence[float], hint: float) -> float:
    """The rate that the stamps show. The file's own claim is more exact, so it is kept if it agrees."""
    steps = [after - before for before, after in pairwise(stamps) if after > before]
    if not steps:
        return hint if 0.001 <= hint < 1000 else DEFAULT_FPS
    median = statistics.median_low(steps)
    measured = 1 / statistics.mean(step for step in steps if median / 1.5 <= step <= median * 1.5)
    return round(hint, 6) if 0.75 < hint / measured < 1.33 else float(f"{measured:.4g}")


class FileClock:
    """Gives each frame its own time, counted from the first frame, and an estimate where that is unusable."""

    def __init__(self, fps: float) -> None:
        self._period = max(1 / fps, 2 * _MIN_FILE_STEP_S)
        self._origin: float | None = None
        self._t: float | None = None

    def time_of(self, stamp: float | None) -> float:
        if self._t is None:
            self._origin, self._t = stamp, 0.0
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
        elif step < _MIN_FILE_STEP_S:
            step = self._period / 2  # half, so that the file's own times catch up
        self._t += step
        return round(self._t, 6)


class ArrivalClock:
    """Seconds since the first frame, always rising."""

    def __init__(self) -> None:
        self._start: float | None = None
        self._t = self._arrived = 0.0
        self._stamp: float | None = None

    def now(self) -> float:
        return self.time_of(None)

    def time_of(self, stamp: float | None) -> float:
        """Stamps are free of the network's jitter, so they are believed while they keep near the clock."""
        now = time.perf_counter()  # monotonic() ticks at 16 ms on Windows before Python 3.13
        last, self._stamp = self._stamp, stamp
        if self._start is None:
            self._start = now
            return 0.0
        arrived = now - self._start
        step = arrived - self._t
        if stamp is not None and last is not None:
            drift = abs(self._t + stamp - last - arrived)
            trusted = stamp > last and drift <= max(_MAX_DRIFT_S, abs(self._t - self._arrived))
            step = stamp - last if trusted else arrived - self._arrived
        self._t, self._arrived = round(self._t + max(step, _MIN_ARRIVAL_STEP_S), 6), arrived
        return self._t
