"""Learns what a camera can really do, since many lack, ignore or fake the commands for positions."""

import time
from collections.abc import Callable
from typing import TypeVar

from saccade_server.ptz.head import HeadError

RETRY_S = 600.0

T = TypeVar("T")


class Capability:
    """A command that a camera may lack. Its failure never drops the head, and is not repeated at once."""

    def __init__(self) -> None:
        self.worked = False  # at the last attempt
        self._retry_at = 0.0

    @property
    def is_missing(self) -> bool:
        return time.monotonic() < self._retry_at

    def attempt(self, command: Callable[[], T]) -> T | None:
        """The command's result, or None. One that has just worked is forgiven a single failure."""
        if self.is_missing:
            return None
        try:
            result = command()
        except HeadError:
            if not self.worked:
                self._retry_at = time.monotonic() + RETRY_S
            self.worked = False
            return None
        self.worked = True
        return result


class Feedback:
    """Whether a reported position follows the motors. Many cameras report a constant."""

    def __init__(self) -> None:
        self.is_live: bool | None = None  # None until there are readings from before and after a move
        self._reading: object = None
        self._has_moved = False
        self._must_differ = False

    def note_move(self, may_return: bool = False) -> None:
        """`may_return` marks a move that often ends at exactly the last reading, such as zooming out."""
        self._has_moved = True
        self._must_differ = not may_return

    def note_jump(self) -> None:
        """A change across an absolute move proves nothing: some cameras only repeat its target."""
        self._reading = None

    def note_reading(self, reading: object) -> None:
        differs = reading != self._reading
        if self._has_moved and self._reading is not None and (differs or self._must_differ):
            self.is_live = differs
        self._reading = reading
        self._has_moved = False
