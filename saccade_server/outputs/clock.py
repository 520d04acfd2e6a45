"""High-resolution Unix time. Before Python 3.13, `time.time` on Windows advances in steps of 15.6 ms."""

import time
from collections.abc import Callable

from saccade_server.numeric import clamp

Clock = Callable[[], float]
_TICK_S = time.get_clock_info("time").resolution


class FineClock:
    """Interpolates the `coarse` clock with the `fine` one, staying within the coarse clock's tick."""

    def __init__(self, coarse: Clock, fine: Clock, tick_s: float) -> None:
        self._coarse = coarse
        self._fine = fine
        self._tick_s = tick_s
        self._offset = coarse() - fine()

    def __call__(self) -> float:
        fine = self._fine()
        min_offset = self._coarse() - fine
        offset = self._offset = clamp(self._offset, min_offset, min_offset + self._tick_s)
        return fine + offset


unix_time: Clock = FineClock(time.time, time.perf_counter, _TICK_S) if _TICK_S > 1e-4 else time.time
