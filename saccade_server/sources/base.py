"""What every source of frames offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from saccade_server.files.frame import Frame

if TYPE_CHECKING:
    import av


class TimedFrame:
    """A frame and its time: seconds from 0 at open(), rising. It unpacks as `image, t`."""

    __slots__ = ("frame", "t")

    def __init__(self, picture: np.ndarray | Frame, t: float) -> None:
        """An array must be uint8 grey or BGR, upright, and never written again."""
        if isinstance(picture, np.ndarray):
            picture = np.ascontiguousarray(picture)
            picture.setflags(write=False)
            picture = Frame(picture)
        self.frame, self.t = picture, t

    @property
    def image(self) -> np.ndarray:
        """Every pixel. For a video that costs a conversion, which handing on `frame` does not."""
        return self.frame.pixels

    def __iter__(self) -> Iterator[Any]:
        return iter((self.image, self.t))


class DecodeOptions(NamedTuple):
    fps: float | None  # for frames that carry no timestamps
    threads: int  # of the decoder; 0 means one for each core
    sound: bool  # whether to keep the audio for `take_sound`


def fps_not_used(name: str) -> str:
    return f"--fps does not apply to {name}, whose frames carry their own times"


class Source(ABC):
    """Timed frames from a device, a file or a generator. It may be opened again after it was closed."""

    live: bool = False  # True if read() waits for a device, False if it is as fast as it is asked
    fps: float | None = None
    frame_count: int | None = None  # a hint
    pixel_aspect: float = 1.0  # a pixel's width over its height, as a player shows it
    warning: str | None = None  # something amiss that did not stop the reading
    repeats: bool = True  # False if there is nothing to open again after the end, as with a pipe
    usual_duration_s: float | None = None  # how much to analyse of a live source, if that need not be said
    sound: "av.AudioStream | None" = None  # if it was asked for and there is any

    @abstractmethod
    def open(self) -> None:
        """Get ready to read from the start, or raise SourceError."""

    @abstractmethod
    def read(self) -> TimedFrame | None:
        """The next frame, None at the end, or SourceError on a fault."""

    def take_sound(self) -> "list[av.Packet[av.AudioStream]]":
        """The sound read since the last call, still encoded, with its stamps moved to the frames' clock."""
        return []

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


class IteratorSource(Source):
    """A source whose open() sets `_frames`."""

    _frames: Iterator[TimedFrame] = iter(())

    def read(self) -> TimedFrame | None:
        return next(self._frames, None)

    def close(self) -> None:
        self._frames = iter(())  # dropping a generator closes it, and any file that it has open
