"""The interface of every output, and the base class of those that write a file."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import BinaryIO, Self

from saccade_server.events import EVENT_TYPES, Event
from saccade_server.files.atomic import writing
from saccade_server.files.frame import Frame

# Opens a file that the caller will close: in place for a recording, under a hidden name for an analysis.
Create = Callable[[Path], BinaryIO]


class Sink(ABC):
    """Takes events inside a `with` block, from one thread at a time. A failure is an OutputError."""

    types: Sequence[str] = EVENT_TYPES  # those that a server sends it; `hello` and `gap` always come

    def open(self) -> None:  # noqa: B027
        """Acquire files and connections, so that a bad setting fails before any work is done."""

    @abstractmethod
    def write(self, events: Sequence[Event]) -> None:
        """Write the next events, usually one frame's. A source's `hello` precedes its other events."""

    def close(self) -> None:  # noqa: B027
        """Finish, and release whatever open() acquired."""

    def __enter__(self) -> Self:
        self.open()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class FileSink(Sink):
    """Subclasses fill in `_start`, `_write` and `_finish`. `_finish` is skipped if the run has failed."""

    def __init__(self, path: Path, create: Create) -> None:
        self.path = path
        self._create = create
        self.warnings: list[str] = []  # each names something that the file could not hold

    def open(self) -> None:
        with writing(self.path):
            self._file = self._create(self.path)
            self._start()

    def see(self, frame: Frame) -> None:
        """Take the frame that the next events describe, for sinks that draw or crop it."""
        self._frame = frame

    def write(self, events: Sequence[Event]) -> None:
        with writing(self.path):
            self._write(events)

    def flush(self) -> None:
        """Flush to the operating system, leaving a file that is readable even if the process is killed."""
        with writing(self.path):
            self._flush()

    def close(self) -> None:
        with writing(self.path):
            self._finish()
            self._flush()

    def __exit__(self, *failure: object) -> None:
        if failure[0] is None:
            self.close()

    def _start(self) -> None: ...

    @abstractmethod
    def _write(self, events: Sequence[Event]) -> None: ...

    def _flush(self) -> None:
        self._file.flush()

    def _finish(self) -> None: ...


def compact_json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))
