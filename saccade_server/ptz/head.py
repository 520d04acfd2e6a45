"""The interface to a pan-tilt-zoom head: the motors that turn a camera, commanded by one speed per axis."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, NamedTuple

from saccade_server.errors import OutputError

if TYPE_CHECKING:
    from saccade_server.sources import Source

PAN, TILT, ZOOM = AXES = (0, 1, 2)
Steps = tuple[int, int, int]  # how many distinct speeds each motor has in one direction
FINE_STEPS: Steps = (100, 100, 100)
Position = dict[str, Any]  # in a camera's own terms: see `PresetHead`


class Speeds(NamedTuple):
    """A command for each motor, from -1 to 1. Calibration measures the resulting direction and real speed."""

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
    """Motors that carry the camera. A subclass needs only `move`.

    One thread makes every call, and calls may block. After any exception the head is closed and reopened.
    """

    address = "your head"  # shown to users, so it must hold no password
    steps = FINE_STEPS  # commands are multiples of 1 / steps
    source: "Source | None" = None  # the video, if the head supplies its own

    def open(self) -> None:  # noqa: B027
        """Connect."""

    @abstractmethod
    def move(self, speeds: Speeds) -> None:
        """Turn at these speeds until told otherwise. The call is repeated for as long as the move lasts."""

    def stop(self) -> None:
        """Halt every axis."""
        self.move(STOP)

    def check(self) -> None:  # noqa: B027
        """Raise if the head no longer answers. Called every few seconds at rest; must not move the head."""

    def close(self) -> None:  # noqa: B027
        """Release whatever open() acquired. Also called after open() has failed."""


class PresetHead(Head):
    """A head that can find a position again by itself, which is quicker and surer than by the picture.

    A position is whatever the head needs to get back there, and must survive being stored as JSON.
    """

    @abstractmethod
    def save_position(self, may_store: bool) -> Position | None:
        """Where it points now, or None if this camera cannot go back there.

        Only if it `may_store` does it take up a preset in the camera, and then never one of the user's.
        """

    @abstractmethod
    def go_to(self, position: Position) -> None:
        """Set off, without waiting to arrive. `move` and `stop` cut it short. May raise RefusalError."""

    def drop_position(self, position: Position) -> None:
        """Free whatever `save_position` took up in the camera. It never drops one of `user_presets`."""

    def user_presets(self) -> dict[str, Position]:
        """The presets that the user has stored in the camera by other means, by name."""
        return {}
