"""Moves the gaze: to the focus's glance, else to its lead, else where the colliculus bids."""

import math
from typing import TYPE_CHECKING

from saccade_server.events import Cause, Mode
from saccade_server.eye.glance import Moment
from saccade_server.eye.journal import Journal
from saccade_server.files.frame import Frame
from saccade_server.geometry import Point
from saccade_server.selection.focus import Focus
from saccade_server.tracking.scene import SUBJECT_KINDS, Scene, Track, subject_at
from saccade_server.vision import Attention, Bid, Move

if TYPE_CHECKING:
    from saccade_server.targets.hopfield import Recognizer

COMMAND_HOLD_S = 1.0  # the gaze stays where it was sent,
LOST_HOLD_S = 0.7  # and where a lock's target vanished, as it often comes back there
LINGER_S = 0.7  # before the gaze returns to a subject from a mover that the colliculus has lost
DEAD_ZONE = 0.12  # of a subject's size: it may sway this far under a resting gaze
RECOGNITION_RETRY_S = 0.25


class Fovea:
    """It chooses nobody, and nothing else moves the motor."""

    _moment: Moment
    _frame: Frame
    _scene: Scene
    _attention: Attention

    def __init__(self, journal: Journal) -> None:
        self.command: Point | None = None  # where the user has sent the gaze, until the next step
        self._held_until_t = self._targeted_t = -math.inf
        self.mode: Mode = "hold"
        self.target = 0  # the id of the lock or subject that has the gaze
        # The time of the colliculus's last bid, while that has drawn the gaze from a subject.
        self.motion_t: float | None = None
        self._journal = journal
        self._last_target = self._had_gaze = 0
        self._aim = (0.0, 0.0)  # the point of the subject that the gaze rests on
        self._dt = 0.0
        self.recognized = -1  # the number of the fixation that the recogniser last saw
        self._retry_t = 0.0

    def step(
        self,
        moment: Moment,
        frame: Frame,
        dt: float,
        attention: Attention,
        scene: Scene,
        focus: Focus,
        start: bool,
    ) -> None:
        """`start` says that this is the first frame of its size, or the first since a reset."""
        self._moment = moment
        self._frame = frame
        self._dt = dt
        self._attention = attention
        self._scene = scene
        self._had_gaze = 0 if start else self.target
        self.target = 0
        self.mode = "hold"
        if start:
            self._last_target = 0
            self.motion_t = None
            self._move(Bid(*attention.motor.start, "start"))
        if self.command:
            self._move(Bid(*self.command, "command", strength=1.0, interrupts=True))
            self.command = None
            self._held_until_t = moment.t + COMMAND_HOLD_S
        free = not start and moment.t >= self._held_until_t
        track = focus.glance or focus.lead
        if track is None or track.state == "lost":
            if free:
                self._explore(focus)
        elif free and focus.reflex == "always":
            self._explore(focus)
        elif free and not (focus.reflex == "motion" and self._follows_motion()):
            self.motion_t = None
            if track.kind in SUBJECT_KINDS:  # only the colliculus follows a mover
                self._follow_subject(track, arriving=track.id != self._had_gaze)

    def follow_lock(self, focus: Focus) -> None:
        """Call it after `step`: a lock that is in sight overrides whatever else moved the gaze."""
        track = focus.glance or focus.lead
        if track is None or track.kind != "lock" or track.state == "lost":
            return
        arriving = track.id != self._had_gaze
        self.target = track.id
        self._held_until_t = self._moment.t + LOST_HOLD_S
        move = Move.SACCADE if arriving else Move.TRACK
        self._move(Bid(track.box.x, track.box.y, "lock", move, track.confidence, interrupts=arriving))
        self.mode = "lock"

    def end_hold(self) -> None:
        self._held_until_t = -math.inf

    def recognize(self, recognizer: "Recognizer") -> None:
        """Name each fixation once, retrying while no pattern is found, and centre the gaze on the pattern."""
        journal, motor = self._journal, self._attention.motor
        if journal.fixations == self.recognized and self._moment.t < self._retry_t:
            return
        match = recognizer.recognize(self._frame.pixels, motor.x, motor.y)
        self._retry_t = self._moment.t + RECOGNITION_RETRY_S
        if match.label is not None:
            if self.mode != "lock" and math.hypot(match.x - motor.x, match.y - motor.y) >= 1:
                self.target = 0
                self._move(Bid(float(match.x), float(match.y), "pattern", strength=float(match.confidence)))
            journal.recognise(self._moment, match)
            self._retry_t = math.inf
        self.recognized = journal.fixations

    @property
    def subject(self) -> int | None:
        """The id of the subject that the gaze was sent to, or else of the one under it."""
        if self.target > 0:
            return self.target
        under = subject_at(self._scene.tracks, self._attention.motor.x, self._attention.motor.y)
        return under.id if under else None

    def _explore(self, focus: Focus) -> None:
        """With no subject or lock to look at: leave the gaze to the colliculus if allowed, or go home."""
        self.motion_t = None
        if focus.reflex == "never":
            config = self._moment.config
            motor = self._attention.motor
            home = motor.within(*(config.home or motor.start))
            waited = self._moment.t - self._targeted_t >= config.patience_s
            if config.when_still == "home" and waited and math.dist(home, (motor.x, motor.y)) >= 1:
                self._move(Bid(*home, "command"))
        elif bid := self._attention.bid(self._dt):
            on_subject = bid.cause == "jitter" and subject_at(self._scene.tracks, bid.x, bid.y)
            self._move(bid._replace(cause="pattern") if on_subject else bid)

    def _follows_motion(self) -> bool:
        """Let the colliculus have the gaze if it bids for motion, or has just done so."""
        t = self._moment.t
        bid = self._attention.bid(self._dt)
        if bid and bid.cause == "motion":
            self.motion_t = t
            self._move(bid)
        return self.motion_t is not None and t - self.motion_t < LINGER_S

    def _follow_subject(self, track: Track, arriving: bool) -> None:
        motor = self._attention.motor
        x, y, width, height = track.box
        cause: Cause = "motion" if track.moving else "pattern"
        self.target = track.id
        self._targeted_t = self._moment.t
        # A recognised pattern may have moved the gaze within the same subject, which needs no saccade back.
        if arriving and not (track.id == self._last_target and track.box.contains(motor.x, motor.y)):
            self._last_target = track.id
            self._aim = x, y
            self._move(Bid(x, y, cause, strength=track.confidence, interrupts=True))
            return
        distance = math.dist(self._aim, (x, y))
        slack = DEAD_ZONE * min(width, height)
        if distance > slack:
            self._aim = x + (self._aim[0] - x) * slack / distance, y + (self._aim[1] - y) * slack / distance
        self._move(Bid(*self._aim, cause, Move.GLIDE))

    def _move(self, bid: Bid) -> None:
        attention = self._attention
        motor = attention.motor
        if bid.interrupts:
            attention.interrupt()
        if bid.move is not _GLIDE:
            motor.jump(bid.x, bid.y)
        elif motor.glide(bid.x, bid.y, self._dt, self._moment.config.dead_zone_px):
            self.mode = "pursuit"
        attention.moved(self._frame)
        if bid.move is _SACCADE:
            self._journal.land(self._moment, (motor.x, motor.y), bid, attention.direction(), self.subject)
            self.mode = "hold" if bid.cause == "start" else "saccade"


# Looking these up on their enum would take a fair part of a step.
_GLIDE = Move.GLIDE
_SACCADE = Move.SACCADE
