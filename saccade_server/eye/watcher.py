"""Bids for the subject that deserves the gaze, and says when the reflex may have it instead."""

import math

from saccade_server.events import Cause
from saccade_server.eye.glance import Moment
from saccade_server.geometry import XYWH
from saccade_server.selection.ranking import Hysteresis, is_alive
from saccade_server.tracking.movers import Mover
from saccade_server.tracking.template import TemplateTracker
from saccade_server.vision import Attention, Bid, Claim, Move

DEAD_ZONE = 0.12  # of a subject's width: it may sway this far under a resting gaze
NEW_S = 1.0  # for which a subject is new
LATER_S = 1.5  # than the watched one, that a subject must come to be a newcomer
GLANCE_S, BETWEEN_GLANCES_S = 0.8, 4.0
SUDDEN_S = (0.15, 0.6)  # the age of a mover that is worth a glance
LINGER_S = 0.7  # after the reflex has lost the mover for which a subject was left


class Watcher:
    def __init__(self) -> None:
        self.worths: dict[TemplateTracker, float] = {}  # of those that may hold the gaze
        self.bodies: list[XYWH] = []  # theirs
        self.exclusive = False  # whether nothing else may draw the eye
        self.greeted: TemplateTracker | None = None  # the newcomer being glanced at
        self._choice = Hysteresis()
        self._looked_at: TemplateTracker | None = None
        self._strayed_t: float | None = None  # of the reflex's last bid, while it has the gaze on loan
        self._glance_t = self._watched_t = -math.inf
        self._aim = (0.0, 0.0)

    @property
    def has_strayed(self) -> bool:
        return self._strayed_t is not None

    def bid(
        self, moment: Moment, attention: Attention, dt: float, last_owner: object, movers: list[Mover]
    ) -> Bid | None:
        t = moment.t
        if (track := self._choice.among(self.worths, t)) is None:
            self._strayed_t = None
            return self._go_home(moment, attention) if self.exclusive else attention.bid(dt)
        self._watched_t = t
        if not self.exclusive and self._lets_reflex(track, t, attention, movers):
            if (bid := attention.bid(dt)) and bid.cause == "motion":
                if not self.has_strayed:
                    self._glance_t = t
                self._strayed_t = t
                return bid
            if self._strayed_t is not None and t - self._strayed_t < LINGER_S:
                return None
        self._strayed_t = None
        return self._look_at(self._newcomer(track, t) or track, t, attention, last_owner)

    def _lets_reflex(
        self, track: TemplateTracker, t: float, attention: Attention, movers: list[Mover]
    ) -> bool:
        """For a glance at a sudden mover; and for any mover while the subject might be a picture."""
        if not is_alive(track, t):
            return self.has_strayed or bool(movers) or attention.activity() is None
        if self.has_strayed:
            return t - self._glance_t < GLANCE_S and track is self._looked_at
        rested = t - self._glance_t >= BETWEEN_GLANCES_S and t - track.born_t >= 2 * NEW_S
        return rested and any(self._is_sudden(mover, track.width, t) for mover in movers)

    def _is_sudden(self, mover: Mover, face_px: float, t: float) -> bool:
        """Also large enough to matter, and too far from everyone to be a hand."""
        return (
            SUDDEN_S[0] <= t - mover.born_t <= SUDDEN_S[1]
            and mover.width * mover.height >= face_px**2 / 2
            and all(mover.gap(body) > face_px / 2 for body in self.bodies)
        )

    def _newcomer(self, watched: TemplateTracker, t: float) -> TemplateTracker | None:
        if self.greeted in self.worths and t - self._glance_t < GLANCE_S:
            return self.greeted
        self.greeted = None
        if t - self._glance_t >= BETWEEN_GLANCES_S:
            for track in self.worths:
                if watched.born_t + LATER_S < track.born_t > t - NEW_S and track.is_moving(t):
                    self.greeted, self._glance_t = track, t
        return self.greeted

    def _look_at(self, track: TemplateTracker, t: float, attention: Attention, last_owner: object) -> Bid:
        motor, (x, y) = attention.motor, track.place_at(t)
        cause: Cause = "motion" if track.is_moving(t) else "pattern"
        bid = Bid(x, y, cause, Claim.REFLEX, owner=track, subject=track.id)
        # A pattern may have centred the gaze within the same subject, which needs no new saccade.
        near = abs(motor.x - x) < track.width / 2 and abs(motor.y - y) < track.height / 2
        if last_owner is not track and not (near and self._looked_at is track):
            self._aim, self._looked_at = (x, y), track
            return bid._replace(strength=track.confidence(t), interrupts=True)
        if (stray := math.dist(self._aim, (x, y))) > (slack := DEAD_ZONE * min(track.width, track.height)):
            self._aim = x + (self._aim[0] - x) * slack / stray, y + (self._aim[1] - y) * slack / stray
        return bid._replace(x=self._aim[0], y=self._aim[1], move=Move.GLIDE)

    def _go_home(self, moment: Moment, attention: Attention) -> Bid | None:
        config, motor = moment.config, attention.motor
        if config.when_still != "home" or moment.t - self._watched_t < config.patience_s:
            return None
        x, y = motor.within(*(config.home or motor.start))
        return Bid(x, y, "command", Claim.REFLEX) if math.dist((x, y), (motor.x, motor.y)) >= 1 else None
