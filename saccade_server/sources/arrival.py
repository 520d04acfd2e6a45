"""Times for the frames of a live device, whose own timestamps may be missing or invented."""

import time

_LEAST_STEP_S = 1e-4  # frames that were buffered arrive all at once


class ArrivalClock:
    """Seconds since the first call of `now`, always rising."""

    def __init__(self) -> None:
        self._start: float | None = None
        self._t = 0.0

    def now(self) -> float:
        if self._start is None:
            self._start = time.monotonic()
        else:
            self._t = max(time.monotonic() - self._start, self._t + _LEAST_STEP_S)
        return self._t
