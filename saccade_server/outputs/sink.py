"""The one interface behind every table, picture and integration."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

from saccade_server.events import Event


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
