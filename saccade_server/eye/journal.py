"""Turns what an eye does into numbered events. Each is built only when someone reads it."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any

from saccade_server.events import Cause, Fixation, Lock, Recognition, Saccade
from saccade_server.eye.glance import Moment, Pending
from saccade_server.geometry import Point
from saccade_server.vision import Bid

if TYPE_CHECKING:
    from saccade_server.targets.hopfield import Match
    from saccade_server.targets.lock import Sighting


class Journal:
    """Keeps the current frame's events, and the counters that rise for as long as a source lives."""

    def __init__(self) -> None:
        self.gaze: Point = (0.0, 0.0)  # rounded, as it was last reported
        self.cause: Cause = "start"  # of the current fixation
        self.fixations = self._seq = 0
        self._unrounded: Point | None = None
        self._landed_t = 0.0
        self._pending: list[Pending] = []

    def land(self, moment: Moment, at: Point, bid: Bid, direction: float | None, subject: int | None) -> None:
        """Add a fixation, after the saccade that led to it."""
        before = self.gaze
        self._move(*at)
        if bid.cause != "start":
            self._pending.append(partial(_saccade, moment, before, self.gaze, moment.t - self._landed_t))
        self._pending.append(
            partial(_fixation, moment, (*self.gaze, direction, subject), self.fixations, bid)
        )
        self.fixations += 1
        self.cause = bid.cause
        self._landed_t = moment.t

    def sight(self, moment: Moment, sightings: list[tuple[str, "Sighting"]]) -> None:
        self._pending += [partial(_lock, moment, name, sighting) for name, sighting in sightings]

    def recognise(self, moment: Moment, match: "Match") -> None:
        self._pending.append(partial(_recognition, moment, match))

    def close_frame(self, x: float, y: float) -> tuple[list[Pending], int]:
        """The frame's events so far, and the first one's number. The `gaze` takes the number after them."""
        if (x, y) != self._unrounded:
            self._move(x, y)
        closed = self._pending, self._seq
        self._seq += len(self._pending) + 1
        self._pending = []
        return closed

    def _move(self, x: float, y: float) -> None:
        self._unrounded = x, y
        self.gaze = round(x * 100) / 100, round(y * 100) / 100  # several times quicker than `round(x, 2)`


def _saccade(moment: Moment, start: Point, end: Point, duration_s: float, seq: int) -> Saccade:
    return Saccade(
        **moment.stamp(seq),
        from_x=start[0],
        from_y=start[1],
        x=end[0],
        y=end[1],
        amplitude_px=round(math.dist(start, end), 2),
        fixation_duration_s=round(duration_s, 6),
    )


def _fixation(moment: Moment, gaze: tuple[Any, ...], number: int, bid: Bid, seq: int) -> Fixation:
    fields = moment.stamp(seq) | moment.looking(*gaze)
    return Fixation(**fields, id=number, strength=round(bid.strength, 3), cause=bid.cause)


def _lock(moment: Moment, name: str, sighting: "Sighting", seq: int) -> Lock:
    measures = _rounded(sighting, "x", "y", "width", "height")
    return Lock(**moment.stamp(seq), **measures, target=name, state=sighting.state)


def _recognition(moment: Moment, match: "Match", seq: int) -> Recognition:
    return Recognition(**moment.stamp(seq), **_rounded(match, "x", "y"), label=str(match.label))


def _rounded(finding: "Sighting | Match", *pixel_fields: str) -> dict[str, Any]:
    pixels = {name: round(float(getattr(finding, name)), 2) for name in pixel_fields}
    return {**pixels, "confidence": round(float(finding.confidence), 3)}
