"""Turns the time stamps of a video file, which may be missing, repeated or restarted, into rising times."""

import statistics
from collections.abc import Sequence
from itertools import pairwise

USUAL_FPS = 30.0  # for pictures that carry no times
_LEAST_STEP_S = 1e-5
_RESTART_FRAMES = 8  # a stamp this far behind belongs to a new clock, as in files that were joined


def frame_rate(stamps: Sequence[float], hint: float) -> float:
    """The rate that the stamps show. The file's own claim is more exact, so it is kept if it agrees."""
    steps = [after - before for before, after in pairwise(stamps) if after > before]
    if not steps:
        return hint if 0.001 <= hint < 1000 else USUAL_FPS
    usual = statistics.median_low(steps)
    measured = 1 / statistics.mean(step for step in steps if usual / 1.5 <= step <= usual * 1.5)
    return round(hint, 6) if 0.75 < hint / measured < 1.33 else float(f"{measured:.4g}")


class Timeline:
    """Gives each frame its own time, counted from the first frame, and an estimate where that is unusable."""

    def __init__(self, fps: float) -> None:
        self._period = max(1 / fps, 2 * _LEAST_STEP_S)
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
        elif step < _LEAST_STEP_S:
            step = self._period / 2  # half, so that the file's own times catch up
        self._t += step
        return round(self._t, 6)
