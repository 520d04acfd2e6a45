"""Asks the recogniser about each fixation, and bids to centre the gaze on what it names."""

import math
from typing import TYPE_CHECKING

from saccade_server.files.frame import Frame
from saccade_server.vision import Bid, Claim, Motor

if TYPE_CHECKING:
    from saccade_server.targets.hopfield import Match, Recognizer

RETRY_S = 0.25


class Patterns:
    """Names each fixation once, and keeps trying while it finds nothing."""

    def __init__(self, recognizer: "Recognizer") -> None:
        self.recognizer = recognizer
        self._named: int | None = None  # the number of the fixation last asked about
        self._retry_at = 0.0

    def match(self, frame: Frame, t: float, motor: Motor, fixation: int) -> "Match | None":
        if fixation == self._named and t < self._retry_at:
            return None
        match = self.recognizer.recognize(frame.pixels, motor.x, motor.y)
        self._named, self._retry_at = fixation, t + RETRY_S
        return None if match.label is None else match

    def settle(self, fixation: int) -> None:
        """This fixation has its name."""
        self._named, self._retry_at = fixation, math.inf


def centring(match: "Match", motor: Motor) -> Bid | None:
    if math.hypot(match.x - motor.x, match.y - motor.y) < 1:
        return None
    return Bid(float(match.x), float(match.y), "pattern", Claim.PATTERN, strength=float(match.confidence))
