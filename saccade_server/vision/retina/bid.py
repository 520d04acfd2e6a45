"""A request to move the gaze."""

from enum import Enum, auto
from typing import NamedTuple

from saccade_server.events import Cause


class Move(Enum):
    GLIDE = auto()  # smooth pursuit
    TRACK = auto()  # a jump within the same fixation
    SACCADE = auto()  # a jump that starts a new fixation


class Bid(NamedTuple):
    x: float
    y: float
    cause: Cause
    move: Move = Move.SACCADE
    strength: float = 0.0
    interrupts: bool = False  # whether the colliculus must drop its evidence, and the mover that it pursues
