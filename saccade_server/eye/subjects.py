"""An eye's subjects: finds them, ranks them, and tells the retina where they are."""

from saccade_server.config import Config
from saccade_server.eye.glance import Moment
from saccade_server.eye.insight import Reason
from saccade_server.eye.watcher import Watcher
from saccade_server.files.frame import Frame
from saccade_server.selection import ranking
from saccade_server.targets.detectors.faces import FACE
from saccade_server.tracking.liveness import SPEAKING
from saccade_server.tracking.scene import Subject, subject_at
from saccade_server.tracking.template import TemplateTracker
from saccade_server.tracking.tracker import Tracker, face_at
from saccade_server.vision import Attention, Bid

TRIAL_S = 0.4  # for which what moves below a face that has shown no life is taken for its hands
PHOTO_S = 4.0  # for which the eye looks round a picture that never changes


class Subjects:
    def __init__(self) -> None:
        self.finder = Tracker()
        self.known: tuple[Subject, ...] = ()
        self._watcher = Watcher()
        self._scene_t: float | None = None

    def reset(self) -> None:
        self.finder.forget()
        self.known, self._watcher, self._scene_t = (), Watcher(), None

    def see(self, moment: Moment, frame: Frame, attention: Attention) -> tuple[Subject, ...]:
        t, finder, camera = moment.t, self.finder, attention.camera
        if finder.passes_over(t, camera) and not self.known:
            return ()
        config, motor, watcher = moment.config, attention.motor, self._watcher
        if camera.cut or self._scene_t is None:
            self._scene_t = t
        finder.step(frame, t, config, camera, attention.activity(), (motor.x, motor.y), watcher.bodies)
        prefer = config.prefer if config.prefer and finder.can_name(config.prefer) else ()
        watcher.exclusive = bool(prefer)
        if (tracks := finder.tracks) or self.known:
            self._rank(tracks, prefer, moment, attention, exploring=t - self._scene_t < PHOTO_S)
        return self.known

    def bid(self, moment: Moment, attention: Attention, dt: float, last_owner: object) -> Bid | None:
        """For a subject, or the reflex's own. Ask only if the reflex would be granted."""
        if not (self.known or self._watcher.exclusive):
            return attention.bid(dt)
        bid = self._watcher.bid(moment, attention, dt, last_owner, self.finder.movers.now)
        # A look round a still scene that falls on a subject is a look at that subject.
        if bid and bid.cause == "jitter" and (subject := subject_at(self.known, bid.x, bid.y)):
            return bid._replace(cause="pattern", subject=subject.id)
        return bid

    def reason(self, winner: Bid | None) -> Reason | None:
        """Why the gaze is where this frame's bid put it, as far as subjects have to do with it."""
        owner, watcher = winner and winner.owner, self._watcher
        subject = next(
            (s for s in self.known if isinstance(owner, TemplateTracker) and s.id == owner.id), None
        )
        if subject is None:
            return "glance" if watcher.worths and watcher.has_strayed else None
        reasons: dict[Reason, bool] = {
            "newcomer": owner is watcher.greeted,
            "speaking": subject.speech > SPEAKING,
            "alone": len(self.known) == 1,
            "preferred": watcher.exclusive and len(watcher.worths) == 1,
            "moving": subject.moving,
        }
        return next((reason for reason, holds in reasons.items() if holds), "prominent")

    def box_at(
        self, frame: Frame, x: float, y: float, faces: bool
    ) -> tuple[float, float, float, float] | None:
        """The centre and size of what a bare click means."""
        if faces and (face := face_at(frame, x, y)):
            return face
        subject = subject_at(self.known, x, y)
        return subject and (subject.x, subject.y, subject.width, subject.height)

    def _rank(
        self,
        tracks: list[TemplateTracker],
        prefer: tuple[str, ...],
        moment: Moment,
        attention: Attention,
        exploring: bool,
    ) -> None:
        config, t, watcher = moment.config, moment.t, self._watcher
        known, holders, favoured = [], {}, []
        for track in tracks:
            rank = None if ranking.is_ignored(track, config) else ranking.rank(track.label, prefer)
            worth = 0.0 if rank is None else ranking.interest(track, t, moment.width, moment.height)
            known.append(
                track.as_subject(*attention.motor.within(*track.place_at(t)), t, rank is not None, worth)
            )
            if rank is not None:
                favoured.append(track.region)
                if prefer or _can_hold(track, t, config, exploring):
                    holders[track] = rank, worth
        first = min((rank for rank, _ in holders.values()), default=0)
        worths = {track: worth for track, (rank, worth) in holders.items() if rank == first}
        alive = any(ranking.is_alive(track, t) for track in worths)
        limbs = alive or any(t - track.born_t < TRIAL_S for track in worths)
        self.known, watcher.worths = tuple(known), worths
        watcher.bodies = [ranking.body(track, limbs) for track in worths]
        # A walker for whom a portrait was left is followed past it.
        attention.avoid(() if watcher.has_strayed and not alive else watcher.bodies)
        attention.favour(favoured)


def _can_hold(track: TemplateTracker, t: float, config: Config, exploring: bool) -> bool:
    """A thing that lies still is only a place to explore, as is a new photo's face."""
    if track.label != FACE:
        return ranking.is_alive(track, t)
    return track.changed or not (exploring and config.when_still == "explore")
