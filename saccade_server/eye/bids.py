"""Who gets the gaze. Nothing else moves the motor."""

import math

from saccade_server.events import Mode
from saccade_server.eye.glance import Moment
from saccade_server.eye.journal import Journal
from saccade_server.files.frame import Frame
from saccade_server.tracking.scene import Subject, subject_at
from saccade_server.vision import Attention, Bid, Claim, Move

# Looking a member up on its enum would be a fair part of a step.
REFLEX, HOLD, LOCK, GLIDE, SACCADE = Claim.REFLEX, Claim.HOLD, Claim.LOCK, Move.GLIDE, Move.SACCADE


class Arbiter:
    """Takes each frame's bids in turn, as a later stage may look from where an earlier one sent the gaze."""

    _moment: Moment
    _frame: Frame
    _attention: Attention

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._held_until = -math.inf
        self._claim = REFLEX
        self.is_free = True  # whether a reflex would be granted
        self._dt = 0.0
        self._gliding = False
        self.winner: Bid | None = None  # of this frame, so far
        self.last_owner: object = None  # who had the gaze before it
        self.landed = False
        self.subjects: tuple[Subject, ...] = ()  # known on this frame

    def open(self, moment: Moment, frame: Frame, dt: float, attention: Attention) -> None:
        """Start a frame."""
        self.is_free = moment.t >= self._held_until
        self._claim = REFLEX if self.is_free else HOLD
        self.last_owner = self.winner.owner if self.winner and attention is self._attention else None
        self._moment, self._frame, self._dt, self._attention = moment, frame, dt, attention
        self.winner, self.landed, self._gliding = None, False, False

    def choose(self, bid: Bid | None) -> None:
        """Give the gaze to this bid, unless a higher claim has it."""
        if bid is None or bid.claim < self._claim:
            return
        moment, attention, motor = self._moment, self._attention, self._attention.motor
        self.winner, self._claim, self.is_free = bid, bid.claim, bid.claim is REFLEX
        if bid.hold_s:
            self._held_until = moment.t + bid.hold_s
        if bid.interrupts:
            attention.interrupt()
        if bid.move is GLIDE:
            self._gliding = motor.glide(bid.x, bid.y, self._dt, moment.config.dead_zone_px)
        else:
            motor.jump(bid.x, bid.y)
        attention.moved(self._frame)
        if bid.move is SACCADE:
            how = bid.cause, bid.strength, attention.direction(), self.subject
            self._journal.land(moment, motor.x, motor.y, *how)
            self.landed = bid.cause != "start"

    def end_hold(self) -> None:
        self._held_until = -math.inf

    @property
    def subject(self) -> int | None:
        """The one that the winning bid was for, or else the one under the gaze."""
        if self.winner and self.winner.subject is not None:
            return self.winner.subject
        motor = self._attention.motor
        under = subject_at(self.subjects, motor.x, motor.y) if self.subjects else None
        return under and under.id

    @property
    def mode(self) -> Mode:
        if self._claim is LOCK:
            return "lock"
        if self.landed:
            return "saccade"
        return "pursuit" if self._gliding else "hold"
