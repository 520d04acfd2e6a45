"""The interface that every source of frames implements."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from saccade_server.files.frame import Frame

if TYPE_CHECKING:
    import av

    from saccade_server.sources.decoding.extras import Extras


class TimedFrame:
    """A frame and its time, in seconds since the first frame. It unpacks as `image, t`."""

    __slots__ = ("frame", "t")

    def __init__(self, picture: np.ndarray | Frame, t: float) -> None:
        """An array must be uint8 grey or BGR, upright, and never written again."""
        if isinstance(picture, np.ndarray):
            picture = np.ascontiguousarray(picture)
            picture.setflags(write=False)
            picture = Frame(picture)
        self.frame = picture
        self.t = t

    @property
    def image(self) -> np.ndarray:
        """The whole picture. For a video this costs a colour conversion, which passing on `frame` avoids."""
        return self.frame.pixels

    def __iter__(self) -> Iterator[Any]:
        return iter((self.image, self.t))


class DecodeOptions(NamedTuple):
    fps: float | None  # for frames that carry no timestamps
    threads: int  # of the decoder; 0 means one for each core
    sound: bool  # whether to keep the audio for `take_sound`
    lazy: bool = False  # whether a JPEG may go undecoded, and so unchecked, until it is read
    extras: bool = False  # whether to keep every track for `take_tracks`
    deinterlace: bool = False  # the pictures that are written, and not those that the eye sees


def fps_not_used(name: str) -> str:
    return f"--fps does not apply to {name}, whose frames carry their own times"


class Source(ABC):
    """Timed frames from a device, a file or a generator. It may be opened again after it was closed."""

    live: bool = False  # True if read() waits for a device; False if frames come as fast as they are read
    fps: float | None = None
    frame_count: int | None = None  # an estimate
    pixel_aspect: float = 1.0  # a pixel's width over its height, as a player shows it
    warning: str | None = None  # a problem that did not stop the reading
    broken_frames: int = 0  # that were skipped; reopening does not reset it
    repeats: bool = True  # False if it cannot be reopened after its end, as with a pipe
    usual_duration_s: float | None = None  # the default duration for analysing a live source, if it has one
    sound: "av.AudioStream | None" = None  # set if sound was requested and there is any
    extras: "Extras | None" = None  # set if they were requested and the source is a video

    @abstractmethod
    def open(self) -> None:
        """Get ready to read from the start, or raise SourceError."""

    @abstractmethod
    def read(self) -> TimedFrame | None:
        """The next frame, None at the end, or SourceError on a fault."""

    def take_sound(self) -> "list[av.Packet[av.AudioStream]]":
        """The audio packets read since the last call, with timestamps shifted to the frames' clock."""
        return []

    def take_tracks(self) -> "Iterator[av.Packet]":
        """Like `take_sound`, but for all of `extras.tracks`. Use one or the other."""
        return iter(())

    def _count_broken_frame(self) -> None:
        self.broken_frames += 1

    def close(self) -> None:  # noqa: B027
        """Release whatever open() acquired."""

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
