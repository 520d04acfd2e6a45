"""Hides flashes of light from the eye, which would take each for a cut and forget the scene."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.sources import TimedFrame

MAX_FLASH_S = 0.5
MAX_HELD_PIXELS = 1 << 26  # half a second of 1080p at 60 frames a second
MIN_JUMP = 12.0  # grey levels, by which the mean must change from one frame to the next
RETURNED = 0.25  # the flash is over when this share of its peak is left
# A short cutaway also comes and goes. Unlike one, a frame of a flash
MIN_NCC = 0.5  # still shows the scene,
MAX_CONTRAST = 0.35  # or is washed out to this share of the scene's contrast,
BLINK_S = 0.11  # or comes this soon, as a rolling shutter may light only a band of it.
_SAMPLES = 24  # along each side


class Thumbnail(NamedTuple):
    timed: TimedFrame
    samples: np.ndarray
    mean: float


def without_flashes(frames: Iterable[TimedFrame]) -> Iterator[tuple[TimedFrame, Frame]]:
    """Each frame, and the picture to look at for it: its own, or in a flash the last one before.

    A flash is a jump in brightness that is soon undone. Frames are held back only while one may be going on.
    """
    source = map(_thumbnail, frames)
    held: deque[Thumbnail] = deque()
    steady: Thumbnail | None = None
    while now := held.popleft() if held else next(source, None):
        if steady and abs(now.mean - steady.mean) >= MIN_JUMP:
            held.appendleft(now)
            for _ in range(_flash_length(held, source, steady)):
                yield held.popleft().timed, steady.timed.frame
            now = held.popleft()
        steady = now
        yield now.timed, now.timed.frame


def _flash_length(held: deque[Thumbnail], source: Iterator[Thumbnail], steady: Thumbnail) -> int:
    """How many of the held frames pass before the brightness is back, or 0. It reads more as needed."""
    size = steady.timed.frame.width, steady.timed.frame.height
    peak = 0.0
    for count in range(MAX_HELD_PIXELS // (size[0] * size[1]) + 1):
        if count == len(held):
            if (more := next(source, None)) is None:
                break
            held.append(more)
        now = held[count]
        since_s = now.timed.t - held[0].timed.t
        if since_s > MAX_FLASH_S or (now.timed.frame.width, now.timed.frame.height) != size:
            break
        change = abs(now.mean - steady.mean)
        peak = max(peak, change)
        if change < min(RETURNED * peak, MIN_JUMP):
            return count
        if since_s > BLINK_S and not _is_relit(now, steady):
            break
    return 0


def _is_relit(now: Thumbnail, steady: Thumbnail) -> bool:
    """Whether a frame could be the steady one's scene in another light."""
    if now.samples.shape != steady.samples.shape:
        return False
    new, old = now.samples - now.mean, steady.samples - steady.mean
    washed_out = new.std() <= MAX_CONTRAST * old.std()
    return bool(washed_out or (new * old).mean() >= MIN_NCC * new.std() * old.std())


def _thumbnail(timed: TimedFrame) -> Thumbnail:
    plane, _ = timed.frame.reduced(max(1, timed.frame.height / _SAMPLES))
    samples = plane[:: max(1, len(plane) // _SAMPLES), :: max(1, plane.shape[1] // _SAMPLES)]
    return Thumbnail(timed, samples, int(samples.sum()) / samples.size)
