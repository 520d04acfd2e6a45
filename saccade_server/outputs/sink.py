"""The one interface behind every table, picture and integration."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import BinaryIO, Self

from saccade_server.events import Event
from saccade_server.files.atomic import writing
from saccade_server.files.frame import Frame


class Sink(ABC):
    """Takes events inside a `with` block, from one thread at a time. A failure is an OutputError."""

    def open(self) -> None:  # noqa: B027
        """Take what writing needs, so that a mistake shows before any work is done."""

    @abstractmethod
    def write(self, events: Sequence[Event]) -> None:
        """Take the next events, usually those of one frame. A source's `hello` comes before its others."""

    def close(self) -> None:  # noqa: B027
        """Finish, and let go of whatever open() took."""

    def __enter__(self) -> Self:
        self.open()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


# Opens a file that the caller will close: in place for a recording, under a hidden name for an analysis.
Create = Callable[[Path], BinaryIO]


class FileSink(Sink):
    """Names its file in errors, and skips the finishing work when the run has failed."""

    def __init__(self, path: Path, create: Create) -> None:
        self.path = path
        self._create = create

    def open(self) -> None:
        with writing(self.path):
            self._file = self._create(self.path)
            self._start()

    def see(self, frame: Frame) -> None:
        """Take the frame that the next events are about. Only pictures need it."""

    def write(self, events: Sequence[Event]) -> None:
        with writing(self.path):
            self._write(events)

    def flush(self) -> None:
        """Hand all that was written to the system, in a form that can be read if the process is killed."""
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
