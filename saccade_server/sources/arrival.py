"""Times for the frames of a live device, whose own stamps may be missing or invented."""

import time

_LEAST_STEP_S = 1e-4  # frames that were buffered arrive all at once
_MOST_DRIFT_S = 2.0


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
            believed = stamp > last and drift <= max(_MOST_DRIFT_S, abs(self._t - self._arrived))
            step = stamp - last if believed else arrived - self._arrived
        self._t, self._arrived = round(self._t + max(step, _LEAST_STEP_S), 6), arrived
        return self._t
