"""Bids for the subject that deserves the gaze, and says when the reflex may have it instead."""

import math

from saccade_server.eye.glance import Moment
from saccade_server.eye.insight import Reason
from saccade_server.files.frame import Frame
from saccade_server.targets import subjects as named
from saccade_server.targets.subjects import FACE, Subject, Track, subject_at
from saccade_server.vision import Attention, Bid, Claim, Move

MOVING_S = 0.3  # for which a subject that has stopped is still said to move
DEAD_ZONE = 0.12  # of a subject's width: it may sway this far under a resting gaze
NEW_S = 1.0  # for which a face that has shown no life yet keeps the gaze
TRIAL_S = 3.0  # and for which what moves below it is taken for its hands
GLANCE_S, BETWEEN_GLANCES_S = 0.8, 4.0
SUDDEN_S = (0.15, 0.6)  # the age of a mover that is worth a glance
LINGER_S = 0.7  # after the reflex has lost the mover for which a lifeless subject was left
PHOTO_S = 4.0  # for which the eye looks round a picture that never changes


class Subjects:
    def __init__(self) -> None:
        self.finder = named.Finder()
        self.known: tuple[Subject, ...] = ()
        self._forget()

    def reset(self) -> None:
        self.finder.forget()
        self._forget()

    def see(self, moment: Moment, frame: Frame, attention: Attention) -> tuple[Subject, ...]:
        """Find and carry the subjects, and tell the retina where they are."""
        config, t, finder, motor, camera = (
            moment.config,
            moment.t,
            self.finder,
            attention.motor,
            attention.camera,
        )
        if finder.passes_over(t, camera) and not self.known:
            return ()
        if camera.cut or self._scene_t is None:
            self._scene_t = t
        finder.step(frame, t, config, camera, attention.activity(), (motor.x, motor.y), self._bodies)
        self._prefer = config.prefer if config.prefer and finder.can_name(config.prefer) else ()
        if not (tracks := finder.tracks) and not self.known:
            return ()
        known, ranked, favoured = [], {}, []
        for track in tracks:
            rank = None if named.is_ignored(track, config) else named.rank(track.label, self._prefer)
            worth = 0.0 if rank is None else named.interest(track, t, moment.width, moment.height)
            x, y = motor.within(*track.place_at(t))
            box, moving = (x, y, track.width, track.height), t - track.moved_t < MOVING_S
            how = track.confidence(t), moving, rank is not None, worth, track.speech.level, track.facing
            known.append(Subject(track.id, track.label, *box, *how))
            if rank is not None:
                favoured.append(track.region)
                if self._can_hold(track, moment):
                    ranked[track] = rank, worth
        first = min((rank for rank, _ in ranked.values()), default=0)
        self._worths = {track: worth for track, (rank, worth) in ranked.items() if rank == first}
        alive = any(named.is_alive(track, t) for track in self._worths)
        limbs = alive or any(t - track.born_t < TRIAL_S for track in self._worths)
        self.known, self._bodies = tuple(known), [named.body(track, limbs) for track in self._worths]
        # A walker for whom a portrait was left is followed past it.
        attention.avoid(self._bodies if alive or self._strayed_t is None else ())
        attention.favour(favoured)
        return self.known

    def bid(self, moment: Moment, attention: Attention, dt: float, last_owner: object) -> Bid | None:
        """For a subject, or the reflex's own. Ask only if the reflex would be granted."""
        if not (self.known or self._prefer):
            return attention.bid(dt)
        t = moment.t
        if (track := self._choice.among(self._worths, t)) is None:
            self._strayed_t = None
            return self._go_home(moment, attention) if self._prefer else self._named(attention.bid(dt))
        self._watched_t = t
        if self._lets_reflex(track, t, attention, last_owner):
            if (bid := attention.bid(dt)) and bid.cause == "motion":
                if self._strayed_t is None:
                    self._glance_t = t
                self._strayed_t = t
                return bid
            if self._strayed_t is not None and t - self._strayed_t < LINGER_S:
                return None
        self._strayed_t = None
        return self._look_at(self._newcomer(track, t) or track, moment, attention, last_owner)

    def reason(self, winner: Bid | None) -> Reason | None:
        """Why the gaze is where this frame's bid put it, as far as subjects have to do with it."""
        owner = winner and winner.owner
        subject = next(
            (each for each in self.known if isinstance(owner, Track) and each.id == owner.id), None
        )
        if subject is None:
            return "glance" if self._worths and self._strayed_t is not None else None
        reasons: dict[Reason, bool] = {
            "newcomer": owner is self._greeted,
            "speaking": subject.speech > named.SPEAKING,
            "alone": len(self.known) == 1,
            "preferred": bool(self._prefer) and len(self._worths) == 1,
            "moving": subject.moving,
        }
        return next((reason for reason, holds in reasons.items() if holds), "prominent")

    def box_at(
        self, frame: Frame, x: float, y: float, faces: bool
    ) -> tuple[float, float, float, float] | None:
        """The centre and size of what a bare click means."""
        if faces and (face := named.face_at(frame, x, y)):
            return face
        subject = subject_at(self.known, x, y)
        return subject and (subject.x, subject.y, subject.width, subject.height)

    def _forget(self) -> None:
        self.known = ()
        self._choice = named.Choice()
        self._worths: dict[Track, float] = {}  # of those that may hold the gaze
        self._bodies: list[tuple[float, float, float, float]] = []
        self._prefer: tuple[str, ...] = ()
        self._scene_t: float | None = None
        self._strayed_t: float | None = None  # the reflex's last bid, while it has the gaze from a subject
        self._glance_t = self._watched_t = -math.inf
        self._greeted: Track | None = None
        self._looked_at: Track | None = None
        self._aim = (0.0, 0.0)

    def _can_hold(self, track: Track, moment: Moment) -> bool:
        """Unless preferred, a thing that lies still is only a place to explore, as is a new photo's face."""
        if self._prefer:
            return True
        if track.label != FACE:
            return named.is_alive(track, moment.t)
        explored = moment.config.when_still == "explore" and moment.t - (self._scene_t or 0.0) < PHOTO_S
        return track.changed or not explored

    def _lets_reflex(self, track: Track, t: float, attention: Attention, last_owner: object) -> bool:
        """For a glance at a sudden mover; and for any mover while the subject might be a picture."""
        if self._prefer:
            return False
        movers, strayed = self.finder.movers.now, self._strayed_t is not None
        if not named.is_alive(track, t):
            if last_owner is track and t - track.born_t < NEW_S:
                return False
            return strayed or bool(movers) or attention.activity() is None
        if strayed:
            return t - self._glance_t < GLANCE_S and track is self._looked_at
        return t - max(self._glance_t, track.born_t - BETWEEN_GLANCES_S / 2) >= BETWEEN_GLANCES_S and any(
            SUDDEN_S[0] <= t - mover.born_t <= SUDDEN_S[1]
            and mover.width * mover.height >= track.width**2 / 2
            and all(mover.gap(body) > track.width / 2 for body in self._bodies)
            for mover in movers
        )

    def _newcomer(self, watched: Track, t: float) -> Track | None:
        if self._greeted in self._worths and t - self._glance_t < GLANCE_S:
            return self._greeted
        self._greeted = None
        if t - self._glance_t >= BETWEEN_GLANCES_S:
            for track in self._worths:
                arrived = track.born_t > watched.born_t + 1.5 and t - track.born_t < 1.0
                if arrived and t - track.moved_t < MOVING_S:
                    self._greeted, self._glance_t = track, t
        return self._greeted

    def _look_at(self, track: Track, moment: Moment, attention: Attention, last_owner: object) -> Bid:
        motor, t = attention.motor, moment.t
        x, y = track.place_at(t)
        cause = "motion" if t - track.moved_t < MOVING_S else "pattern"
        # A pattern may have centred the gaze within the same subject, which needs no new saccade.
        near = abs(motor.x - x) < track.width / 2 and abs(motor.y - y) < track.height / 2
        if last_owner is not track and not (near and self._looked_at is track):
            self._aim, self._looked_at = (x, y), track
            strength = track.confidence(t)
            return Bid(x, y, cause, Claim.REFLEX, Move.SACCADE, strength, 0.0, True, track, track.id)
        if (stray := math.dist(self._aim, (x, y))) > (slack := DEAD_ZONE * min(track.width, track.height)):
            self._aim = x + (self._aim[0] - x) * slack / stray, y + (self._aim[1] - y) * slack / stray
        return Bid(*self._aim, cause, Claim.REFLEX, Move.GLIDE, owner=track, subject=track.id)

    def _named(self, bid: Bid | None) -> Bid | None:
        """A look round a still scene that falls on a subject is a look at that subject."""
        if bid and bid.cause == "jitter" and (subject := subject_at(self.known, bid.x, bid.y)):
            return bid._replace(cause="pattern", subject=subject.id)
        return bid

    def _go_home(self, moment: Moment, attention: Attention) -> Bid | None:
        config, motor = moment.config, attention.motor
        if config.when_still != "home" or moment.t - self._watched_t < config.patience_s:
            return None
        x, y = motor.within(*(config.home or motor.start))
        return Bid(x, y, "command", Claim.REFLEX) if math.dist((x, y), (motor.x, motor.y)) >= 1 else None
