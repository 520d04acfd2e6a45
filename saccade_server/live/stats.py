"""A feed's frame rate, step time and latency. One thread writes them and any may read."""

import statistics
import time
from bisect import bisect_left
from collections import deque

BUCKETS_S = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0)
WINDOW = 64  # frames, for the medians and the frame rate
MIN_SPAN_S = 0.5  # the frame rate is unknown until its samples span this long or fill the window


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
        """Call just after the frame's events are published."""
        self.frames += 1
        self.step.add(step_s)
        self.latency.add(time.perf_counter() - read_at)
        self._read_at.append(read_at)

    def reset_fps(self) -> None:
        self._read_at.clear()

    def fps(self) -> float | None:
        """The measured rate at which frames reach the eye. A source's own figure is often wrong."""
        times = self._read_at.copy()
        if len(times) < 2 or (times[-1] - times[0] < MIN_SPAN_S and len(times) < WINDOW):
            return None
        return round((len(times) - 1) / (times[-1] - times[0]), 2)
