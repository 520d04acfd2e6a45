"""What every source of frames offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np


class TimedFrame(NamedTuple):
    image: np.ndarray  # uint8 grey or BGR, upright; never written again
    t: float  # seconds, from 0 at open(), rising


class Source(ABC):
    """Timed frames from a device, a file or a generator. It may be opened again after it was closed."""

    live: bool = False  # True if read() waits for a device, False if it is as fast as it is asked
    fps: float | None = None
    frame_count: int | None = None  # a hint
    pixel_aspect: float = 1.0  # a pixel's width over its height, as a player shows it
    warning: str | None = None  # something amiss that did not stop the reading

    @abstractmethod
    def open(self) -> None:
        """Get ready to read from the start, or raise SourceError."""

    @abstractmethod
    def read(self) -> TimedFrame | None:
        """The next frame, None at the end, or SourceError on a fault."""

    def close(self) -> None:  # noqa: B027
        """Let go of whatever open() took."""

    def __enter__(self) -> Self:
        self.open()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[TimedFrame]:
        while (frame := self.read()) is not None:
            yield frame
