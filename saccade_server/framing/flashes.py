"""Hides flashes of light from the eye, which would take each for a cut and forget the scene."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.sources import TimedFrame

MAX_FLASH_S = 0.5
MIN_JUMP = 12.0  # grey levels, by which the mean must change from one frame to the next
RETURNED = 0.25  # the flash is over when this share of its peak is left
_SAMPLES = 24  # along each side


def without_flashes(frames: Iterable[TimedFrame]) -> Iterator[tuple[TimedFrame, Frame]]:
    """Each frame, and the picture to look at for it: its own, or in a flash the last one before.

    A flash is a jump in brightness that is soon undone. Frames are held back only while one may be going on.
    """
    source = ((timed, _brightness(timed.frame)) for timed in frames)
    held: deque[tuple[TimedFrame, float]] = deque()
    steady: tuple[TimedFrame, float] | None = None
    while now := held.popleft() if held else next(source, None):
        if steady and abs(now[1] - steady[1]) >= MIN_JUMP:
            held.appendleft(now)
            for _ in range(_flash_length(held, source, steady[1])):
                yield held.popleft()[0], steady[0].frame
            now = held.popleft()
        steady = now
        yield now[0], now[0].frame


def _flash_length(
    held: deque[tuple[TimedFrame, float]], source: Iterator[tuple[TimedFrame, float]], level: float
) -> int:
    """How many of the held frames pass before the brightness is back, or 0. It reads more as needed."""
    peak = 0.0
    count = 0
    while True:
        if count == len(held):
            if (more := next(source, None)) is None:
                return 0
            held.append(more)
        timed, brightness = held[count]
        if timed.t - held[0][0].t > MAX_FLASH_S or timed.frame.width != held[0][0].frame.width:
            return 0
        peak = max(peak, abs(brightness - level))
        if abs(brightness - level) < min(RETURNED * peak, MIN_JUMP):
            return count
        count += 1


def _brightness(frame: Frame) -> float:
    plane, _ = frame.reduced(max(1, frame.height / _SAMPLES))
    return float(np.mean(plane[:: max(1, len(plane) // _SAMPLES), :: max(1, plane.shape[1] // _SAMPLES)]))
