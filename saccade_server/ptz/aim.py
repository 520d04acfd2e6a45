"""What the head follows: a lock, else a preferred subject, else a lasting mover."""

import math
from collections import deque
from typing import Literal, NamedTuple

from saccade_server.eye import Glance
from saccade_server.ptz.flow import EVERY_S, STALE_S, Box, FlowTracker
from saccade_server.ptz.odometry import Odometry

Kind = Literal["lock", "subject", "mover"]

FIT_S = 0.7  # of sightings, through which a line gives the place and the velocity
SIZE_S = 1.0
# It is lost once it has been unseen for this many picture widths of its way, within these times.
BLINK_TRAVEL, BLINK_S, LONGEST_BLINK_S = 0.04, 0.25, 0.6
RECALL_S = 1.5  # a thing seen again this soon is the same
LASTING_S, LEAST_JOURNEY = 0.4, 0.04  # a mover must last, and get somewhere: leaves and flags do not
TRIAL_S = 3.0  # in which it must do so
SWITCH_S = 1.5  # the gaze must stay on another subject this long for the head to go too


class Track:
    """One thing's recent course, in units of the pose, so that the head's own motion is no part of it."""

    def __init__(self, kind: Kind, key: object) -> None:
        self.kind, self.key = kind, key
        self.seen_at = self.began = -math.inf
        self.place = self.velocity = (0.0, 0.0)
        self.size = 0.0  # the larger of its shares of the home picture's width and height
        self._sightings: deque[tuple[float, float, float]] = deque()

    def see(self, glance: Glance, odometry: Odometry, box: Box) -> None:
        t, place, sightings = glance.t, odometry.place_of(glance, *box[:2]), self._sightings
        size = max(box[2] / glance.width, box[3] / glance.height, 1e-3) / odometry.scale
        if not sightings:
            self.began = t
        self.size += (size - self.size) * max(1 - math.exp((self.seen_at - t) / SIZE_S), t < self.began + 0.3)
        self.seen_at = t
        sightings.append((t, *place))
        while sightings[0][0] < t - max(FIT_S, 3 * odometry.interval_s):
            sightings.popleft()
        mean_t, mean_x, mean_y = (sum(column) / len(sightings) for column in zip(*sightings, strict=True))
        # The small constant keeps the first few sightings from giving a wild velocity.
        spread = sum((then - mean_t) ** 2 for then, _, _ in sightings) / len(sightings) + 0.001
        across = sum((then - mean_t) * x for then, x, _ in sightings) / len(sightings) / spread
        upward = sum((then - mean_t) * y for then, _, y in sightings) / len(sightings) / spread
        self.place = mean_x + across * (t - mean_t), mean_y + upward * (t - mean_t)
        self.velocity = across, upward

    def could_be(self, glance: Glance, odometry: Odometry, box: Box) -> bool:
        unseen_s = glance.t - self.seen_at
        if unseen_s > RECALL_S:
            return False
        reach = (0.06 + max(box[2:]) / glance.width / 2) / odometry.scale
        reach += math.hypot(*self.velocity) * unseen_s
        ahead = [place + speed * unseen_s / 2 for place, speed in zip(self.place, self.velocity, strict=True)]
        return math.dist(ahead, odometry.place_of(glance, *box[:2])) < reach


class _Mover(NamedTuple):
    patch: FlowTracker
    track: Track
    began: float

    def step(self, glance: Glance, odometry: Odometry) -> Box | None:
        if box := self.patch.step(glance):
            self.track.see(glance, odometry, box)
        return box


class Aim:
    def __init__(self) -> None:
        self._track: Track | None = None
        self._mover: _Mover | None = None
        self._candidate: _Mover | None = None  # a mover that has yet to prove itself
        self._locks: set[str] = set()  # that have been seen
        self._rival: tuple[int | None, float] = (None, 0.0)  # the subject with the gaze, and since when

    def is_idle(self, t: float) -> bool:
        return not self._track or t - self._track.seen_at > RECALL_S

    def step(self, glance: Glance, odometry: Odometry) -> Track | None:
        """What to follow now, if anything."""
        if not self._see_lock(glance, odometry) and not self._see_subject(glance, odometry):
            self._see_mover(glance, odometry)
        else:
            self._mover = self._candidate = None
        if not (track := self._track):
            return None
        blink_s = BLINK_TRAVEL / max(math.hypot(*track.velocity) * odometry.scale, 1e-6)
        return track if glance.t - track.seen_at <= min(max(blink_s, BLINK_S), LONGEST_BLINK_S) else None

    def _follow(self, kind: Kind, key: object, glance: Glance, odometry: Odometry, box: Box) -> None:
        track = self._track
        if not track or (track.kind, track.key) != (kind, key) or not track.could_be(glance, odometry, box):
            track = self._track = Track(kind, key)
        track.see(glance, odometry, box)

    def _key(self, kind: Kind) -> object:
        return self._track.key if self._track and self._track.kind == kind else None

    def _see_lock(self, glance: Glance, odometry: Odometry) -> bool:
        locks, ours = glance.locks, self._key("lock")
        held = {name: lock for name, lock in locks.items() if lock.state == "locked"}
        awaited = ours in locks and locks[str(ours)].state != "released"
        # The gaze takes turns among several, but the head stays with one: the newest, until it is lost.
        fresh, self._locks = (
            [name for name in held if name not in self._locks],
            {*held, *(self._locks & {*locks})},
        )
        if held and (fresh or ours in held or not awaited or self.is_idle(glance.t)):
            name = fresh[-1] if fresh else str(ours) if ours in held else list(held)[-1]
            self._follow("lock", name, glance, odometry, held[name][1:5])
            return True
        # A lost target often comes back where it went, so no passer-by may lead the head away yet.
        return bool(awaited and self._track and glance.t - self._track.seen_at < glance.config.ptz_wait_s)

    def _see_subject(self, glance: Glance, odometry: Odometry) -> bool:
        subjects = {subject.id: subject for subject in glance.subjects if subject.preferred}
        if not subjects:
            return False
        if self._rival[0] != glance.subject:
            self._rival = glance.subject, glance.t
        watched = subjects.get(glance.subject) if glance.subject is not None else None
        ours = next((each for each in subjects.values() if each.id == self._key("subject")), None)
        if watched and glance.t - self._rival[1] >= SWITCH_S:
            ours = watched
        chosen = ours or watched or max(subjects.values(), key=lambda each: each.interest)
        self._follow(
            "subject", chosen.id, glance, odometry, (chosen.x, chosen.y, chosen.width, chosen.height)
        )
        return True

    def _see_mover(self, glance: Glance, odometry: Odometry) -> None:
        t, held = glance.t, self._mover
        if held and held.track is self._track and t - held.track.seen_at < RECALL_S:
            held.step(glance, odometry)
            if t - held.track.seen_at < STALE_S + EVERY_S:
                self._candidate = None
                return
        if candidate := self._candidate:
            box = candidate.step(glance, odometry)
            age_s, far = t - candidate.began, LEAST_JOURNEY * glance.width
            if box and age_s >= LASTING_S and candidate.patch.journey > max(far, 0.4 * min(box[2:])):
                self._mover, self._track, self._candidate = candidate, candidate.track, None
            elif t - max(candidate.track.seen_at, candidate.began) > STALE_S or age_s > TRIAL_S:
                self._candidate = None
        elif glance.mover:
            left, top, width, height = glance.mover
            patch = FlowTracker(glance, (left + width / 2, top + height / 2, width, height))
            self._candidate = _Mover(patch, Track("mover", None), t)
