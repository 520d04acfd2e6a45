"""A feed's measured rates. One thread writes them and any may read."""

import statistics
import time
from bisect import bisect_left
from collections import deque

BUCKETS_S = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0)
WINDOW = 64
MIN_SPAN_S = 0.5


class DurationHistogram:
    """A histogram over the whole run, and the latest values."""

    def __init__(self) -> None:
        self.counts = [0] * (len(BUCKETS_S) + 1)
        self.total_s = 0.0
        self._recent: deque[float] = deque(maxlen=WINDOW)

    def add(self, seconds: float) -> None:
        self.counts[bisect_left(BUCKETS_S, seconds)] += 1
        self.total_s += seconds
        self._recent.append(seconds)

    def median_ms(self) -> float | None:
        recent = self._recent.copy()
        return round(1000 * statistics.median(recent), 3) if recent else None


class FeedStats:
    def __init__(self) -> None:
        self.frames = 0
        self.step = DurationHistogram()
        self.latency = DurationHistogram()
        self._read_at: deque[float] = deque(maxlen=WINDOW)

    def add_frame(self, read_at: float, step_s: float) -> None:
        """Note a frame whose events have just gone out."""
        self.frames += 1
        self.step.add(step_s)
        self.latency.add(time.perf_counter() - read_at)
        self._read_at.append(read_at)

    def reset_fps(self) -> None:
        self._read_at.clear()

    def fps(self) -> float | None:
        """Frames that reach the eye in a second. What a source claims is often 0, 25 or 1000."""
        times = self._read_at.copy()
        if len(times) < 2 or (times[-1] - times[0] < MIN_SPAN_S and len(times) < WINDOW):
            return None
        return round((len(times) - 1) / (times[-1] - times[0]), 2)
