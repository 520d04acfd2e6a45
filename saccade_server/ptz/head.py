"""What the loop needs of a pan-tilt head: to be told a speed for each axis."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, NamedTuple

from saccade_server.errors import OutputError

if TYPE_CHECKING:
    from saccade_server.sources import Source

PAN, TILT, ZOOM = AXES = (0, 1, 2)
Steps = tuple[int, int, int]
FINE_STEPS: Steps = (100, 100, 100)


class Speeds(NamedTuple):
    """Each from -1 to 1. Which way that turns, and how fast, is for calibration to find."""

    pan: float = 0.0
    tilt: float = 0.0
    zoom: float = 0.0


STOP = Speeds()


class HeadError(OutputError):
    """A head cannot be used just now."""


class RefusalError(HeadError):
    """A head answers, but refuses the command."""


class LoginError(HeadError):
    """A head refuses the user name or password."""


class Head(ABC):
    """Motors that carry the camera. Only `move` is required.

    One thread makes every call, and they may block. After any exception the head is closed and opened again.
    """

    address = "your head"  # as users are shown it, so without a password
    steps = FINE_STEPS  # how many speeds each axis has; commands are multiples of 1 / steps
    source: "Source | None" = None  # the picture, if the head makes its own

    def open(self) -> None:  # noqa: B027
        """Connect."""

    @abstractmethod
    def move(self, speeds: Speeds) -> None:
        """Turn at these speeds until told otherwise. While they last, they are repeated."""

    def stop(self) -> None:
        """Halt every axis."""
        self.move(STOP)

    def check(self) -> None:  # noqa: B027
        """Raise if the head no longer answers. It is asked every few seconds at rest, and must not move."""

    def close(self) -> None:  # noqa: B027
        """Let go of whatever open() took, even if that failed."""
