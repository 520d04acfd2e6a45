"""Turns what an eye does into numbered events."""

import math
from typing import TYPE_CHECKING, Any

from saccade_server.events import Cause, Fixation, Lock, Recognition, Saccade
from saccade_server.glance import GlanceEvent, Moment

if TYPE_CHECKING:
    from saccade_server.targets.lock import Sighting
    from saccade_server.targets.recognizer import Match


class Journal:
    """Keeps the counters that rise for as long as a source lives, and the current frame's events."""

    def __init__(self) -> None:
        self.x = self.y = 0.0  # the gaze as last reported
        self._unrounded: tuple[float, float] | None = None
        self._seq = self._fixations = 0
        self._landed_t = 0.0
        self._events: list[GlanceEvent] = []

    def land(
        self, moment: Moment, x: float, y: float, cause: Cause, strength: float, direction_deg: float | None
    ) -> None:
        """A fixation, after the saccade that led to it."""
        x, y = round(x, 2), round(y, 2)
        if cause != "start":
            self._events.append(
                Saccade(
                    **self._stamp(moment),
                    from_x=self.x,
                    from_y=self.y,
                    x=x,
                    y=y,
                    amplitude_px=round(math.hypot(x - self.x, y - self.y), 2),
                    fixation_duration_s=round(moment.t - self._landed_t, 6),
                )
            )
        self._events.append(
            Fixation(
                **self._stamp(moment),
                **moment.looking(x, y, direction_deg),
                id=self._fixations,
                strength=round(strength, 3),
                cause=cause,
            )
        )
        self.x, self.y, self._landed_t = x, y, moment.t
        self._fixations, self._unrounded = self._fixations + 1, None

    def sight(self, moment: Moment, name: str, sighting: "Sighting") -> None:
        box: dict[str, Any] = {
            key: round(float(getattr(sighting, key)), 2) for key in ("x", "y", "width", "height")
        }
        confidence = round(float(sighting.confidence), 3)
        self._events.append(
            Lock(**self._stamp(moment), **box, target=name, state=sighting.state, confidence=confidence)
        )

    def recognise(self, moment: Moment, label: str, match: "Match") -> None:
        x, y, confidence = (
            round(float(match.x), 2),
            round(float(match.y), 2),
            round(float(match.confidence), 3),
        )
        self._events.append(Recognition(**self._stamp(moment), label=label, x=x, y=y, confidence=confidence))

    def close_frame(self, x: float, y: float) -> tuple[list[GlanceEvent], int]:
        """The frame's events so far, and the number kept for its `gaze`."""
        if (x, y) != self._unrounded:
            self._unrounded, self.x, self.y = (x, y), round(x, 2), round(y, 2)
        events, self._events = self._events, []
        self._seq += 1
        return events, self._seq - 1

    def _stamp(self, moment: Moment) -> dict[str, Any]:
        self._seq += 1
        return moment.stamp(self._seq - 1)
