"""Unix time that is fine on every system. Before Python 3.13, Windows gives it in steps of 15.6 ms."""

import time
from collections.abc import Callable

from saccade_server.numeric import clamp

_TICK_S = time.get_clock_info("time").resolution


class FineClock:
    """Counts on with the `fine` clock, but never leaves the tick that the `coarse` one is in."""

    def __init__(self, coarse: Callable[[], float], fine: Callable[[], float], tick_s: float) -> None:
        self._coarse, self._fine, self._tick_s = coarse, fine, tick_s
        self._offset = coarse() - fine()

    def __call__(self) -> float:
        fine = self._fine()
        least = self._coarse() - fine
        offset = self._offset = clamp(self._offset, least, least + self._tick_s)
        return fine + offset


unix_time: Callable[[], float] = (
    FineClock(time.time, time.perf_counter, _TICK_S) if _TICK_S > 1e-4 else time.time
)
