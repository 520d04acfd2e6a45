"""Turns what an eye does into numbered events. Each is built only when someone reads it."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any

from saccade_server.events import Cause, Fixation, Lock, Recognition, Saccade
from saccade_server.eye.glance import Moment, Pending

if TYPE_CHECKING:
    from saccade_server.targets.hopfield import Match
    from saccade_server.targets.lock.target_lock import Sighting

_Point = tuple[float, float]


class Journal:
    """Keeps the counters that rise for as long as a source lives, and the current frame's events."""

    def __init__(self) -> None:
        self.gaze: _Point = (0.0, 0.0)  # as last reported
        self._unrounded: _Point | None = None
        self._seq = self.fixations = 0
        self.cause: Cause = "start"  # of the current fixation
        self._landed_t = 0.0
        self.sightings: dict[str, Sighting] = {}  # until the eye takes them
        self._pending: list[Pending] = []

    def land(
        self,
        moment: Moment,
        x: float,
        y: float,
        cause: Cause,
        strength: float,
        direction_deg: float | None,
        subject: int | None,
    ) -> None:
        """A fixation, after the saccade that led to it."""
        before = self.gaze
        self._move(x, y)
        if cause != "start":
            self._pending.append(partial(_saccade, moment, before, self.gaze, moment.t - self._landed_t))
        self._pending.append(
            partial(_fixation, moment, self.gaze, direction_deg, self.fixations, strength, cause, subject)
        )
        self.fixations, self._landed_t, self.cause = self.fixations + 1, moment.t, cause

    def sight(self, moment: Moment, name: str, sighting: "Sighting") -> None:
        self.sightings[name] = sighting
        self._pending.append(partial(_lock, moment, name, sighting))

    def recognise(self, moment: Moment, match: "Match") -> None:
        self._pending.append(partial(_recognition, moment, match))

    def close_frame(self, x: float, y: float) -> tuple[list[Pending], int]:
        """The frame's events so far, and the first one's number. The `gaze` takes the number after them."""
        if (x, y) != self._unrounded:
            self._move(x, y)
        pending, first = self._pending, self._seq
        self._pending, self._seq = [], first + len(pending) + 1
        return pending, first

    def _move(self, x: float, y: float) -> None:
        self._unrounded, self.gaze = (x, y), (round(x, 2), round(y, 2))


def _saccade(moment: Moment, start: _Point, end: _Point, duration_s: float, seq: int) -> Saccade:
    return Saccade(
        **moment.stamp(seq),
        from_x=start[0],
        from_y=start[1],
        x=end[0],
        y=end[1],
        amplitude_px=round(math.dist(start, end), 2),
        fixation_duration_s=round(duration_s, 6),
    )


def _fixation(
    moment: Moment,
    at: _Point,
    direction_deg: float | None,
    number: int,
    strength: float,
    cause: Cause,
    subject: int | None,
    seq: int,
) -> Fixation:
    looking = moment.looking(*at, direction_deg, subject)
    return Fixation(**moment.stamp(seq), **looking, id=number, strength=round(strength, 3), cause=cause)


def _lock(moment: Moment, name: str, sighting: "Sighting", seq: int) -> Lock:
    measures = _rounded(sighting, "x", "y", "width", "height")
    return Lock(**moment.stamp(seq), **measures, target=name, state=sighting.state)


def _recognition(moment: Moment, match: "Match", seq: int) -> Recognition:
    return Recognition(**moment.stamp(seq), **_rounded(match, "x", "y"), label=str(match.label))


def _rounded(finding: "Sighting | Match", *pixel_fields: str) -> dict[str, Any]:
    pixels = {name: round(float(getattr(finding, name)), 2) for name in pixel_fields}
    return {**pixels, "confidence": round(float(finding.confidence), 3)}
