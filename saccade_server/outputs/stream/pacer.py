"""Places a source's frames in a stream of constant rate, which goes on while the source is silent."""

import math

HOLD_S = 0.5  # after this long without a frame, the last one is repeated
CATCH_UP_S = 1.0  # how long a source that has stalled gets to deliver its backlog
MAX_JUMP_S = 5.0  # a longer leap in time, as after the machine slept, is not filled
# In frames. It is over a half, so that jitter does not repeat and drop frames by turns.
MAX_ERROR = 0.6


class Pacer:
    """A slot is a frame's number in the stream. `t` is on the source's clock, and `now` on the wall's."""

    def __init__(self, fps: float, t: float, arrived: float, now: float) -> None:
        """The frame that `arrived` last has slot 0."""
        if now - arrived > HOLD_S:  # the source is down, and its clock has run on
            t += now - arrived
            arrived = now
        self.next_slot = 0  # the caller advances this
        self.offset_s = -t  # from the source's clock to the stream's, for the sound as well
        self._fps = fps
        self._last_position = 0.0  # of the last frame that came in time, in slots
        self._last_arrival = arrived
        self._late_since: float | None = None

    def slot_of(self, t: float, now: float) -> int | None:
        """None if the frame's slot is taken."""
        position = (t + self.offset_s) * self._fps
        if position < self.next_slot - 2:
            if self._late_since is None:
                self._late_since = now
            if now - self._late_since < CATCH_UP_S:
                return None
            position = self._shift(t, max(self.next_slot, round(self._position_at(now))))
        if position > self.next_slot + MAX_JUMP_S * self._fps:
            position = self._shift(t, self.next_slot)
        self._late_since = None
        self._last_position = position
        self._last_arrival = now
        if position < self.next_slot - MAX_ERROR:
            return None
        return self.next_slot if position <= self.next_slot + MAX_ERROR else round(position)

    def is_overdue(self, now: float) -> bool:
        """Whether the next slot has waited too long for its frame."""
        if self._position_at(now) > self.next_slot + MAX_JUMP_S * self._fps:
            self._last_position = self.next_slot
            self._last_arrival = now
        return math.floor(self._position_at(now - HOLD_S)) >= self.next_slot

    def _position_at(self, now: float) -> float:
        return self._last_position + (now - self._last_arrival) * self._fps

    def _shift(self, t: float, slot: int) -> int:
        self.offset_s = slot / self._fps - t
        return slot
