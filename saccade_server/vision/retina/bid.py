"""How a stage asks for the gaze."""

from enum import Enum, IntEnum, auto
from typing import NamedTuple

from saccade_server.events import Cause


class Claim(IntEnum):
    """A bid is granted unless a higher claim holds the gaze."""

    REFLEX = auto()
    HOLD = auto()  # the start, a command, or the place where a target vanished
    PATTERN = auto()
    LOCK = auto()


class Move(Enum):
    GLIDE = auto()  # close on the place smoothly
    TRACK = auto()  # be there at once, within the same fixation
    SACCADE = auto()  # be there at once, and start a fixation


class Bid(NamedTuple):
    x: float
    y: float
    cause: Cause
    claim: Claim
    move: Move = Move.SACCADE
    strength: float = 0.0
    hold_s: float = 0.0  # for which the reflex is then kept away
    interrupts: bool = False  # whether the reflex must drop what it follows, and its evidence
    owner: object = None  # lets a stage know on the next frame that it still has the gaze
    subject: int | None = None  # the id of the one that it is for
