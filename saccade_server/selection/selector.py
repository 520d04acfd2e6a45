"""The one place that chooses whom to watch."""

from collections.abc import Sequence

from saccade_server.config import Config
from saccade_server.geometry import Box
from saccade_server.selection.focus import Focus, Reason, Reflex
from saccade_server.selection.glances import Glances, Turns
from saccade_server.selection.ranking import Priority, Rank, contenders, interest, rank
from saccade_server.tracking.liveness import SPEAKING
from saccade_server.tracking.scene import SUBJECT_KINDS, Scene, Track

ADVANTAGE = 1.35  # the hysteresis: raising it gives fewer changes of subject, and later ones
MIN_TURN_S = 0.6
CONFIRM_S = 0.5  # for which the fovea tries a challenger, before it becomes the lead
WAIT_S = 1.0  # for which a lost lead is waited for,
LOCK_WAIT_S = 3.0  # or for a lost lock while no other lock is in sight
NEW_FACE_S = 0.4  # for which motion below a new face is taken for its hands, before it has shown liveness

NOBODY = Focus()


class Selector:
    """Chooses the best track on each frame, with hysteresis. That track leads once the choice has lasted."""

    def __init__(self) -> None:
        self.focus = NOBODY
        self.bodies: list[Box] = []  # where motion belongs to a subject that may have the gaze
        self.masked: list[Box] = []  # where the colliculus is to ignore motion
        self._best = 0  # the id of the last choice
        self._best_was_inert = False
        self._best_t = 0.0
        self._lead_rank: Rank = Priority.NEW_MOVER, 0, 0
        self._turns = Turns()
        self._glances = Glances()

    def step(self, scene: Scene, config: Config, prefer: Sequence[str], on_motion: bool) -> Focus:
        """`prefer` is the preferred labels in force. `on_motion` says that motion has drawn the fovea."""
        if not (scene.tracks or prefer) and self.focus is NOBODY:
            return NOBODY
        ranks = {track: found for track in scene.tracks if (found := rank(track, scene, config, prefer))}
        best = self._choose(ranks, scene)
        lead = self._lead(best, ranks, scene)
        self._lead_rank = ranks.get(lead, self._lead_rank) if lead else self._lead_rank

        subjects = _peers(ranks)
        alive = any(track.live for track in subjects)
        with_limbs = alive or any(scene.t - track.first_t < NEW_FACE_S for track in subjects)
        self.bodies = [_body(track, with_limbs) for track in subjects]
        # While the gaze follows a mover, do not mask motion near still faces.
        self.masked = [] if on_motion and not alive else self.bodies
        if not (lead or prefer):
            self.focus = NOBODY
            return NOBODY

        target, reflex, reason = self._for_fovea(best, ranks, scene, config, on_motion)
        if best is None and prefer:
            reflex = "never"
        same = lead and self.focus.lead and lead.id == self.focus.lead.id
        challenger = best if lead and lead.state != "lost" and best is not lead else None
        glance = None if target is lead else target
        since_t = self.focus.since_t if same else scene.t
        self.focus = Focus(lead, since_t, tuple(ranks), challenger, glance, reflex, reason)
        return self.focus

    def _choose(self, ranks: dict[Track, Rank], scene: Scene) -> Track | None:
        """The hysteresis: stay with the last choice until another of its rank is clearly more interesting."""
        scores = {track: interest(track, scene) for track in contenders(ranks, scene.t)}
        best = max(scores, key=scores.__getitem__, default=None)
        held = next((track for track in scores if track.id == self._best), None)
        # A video's first frame counts as a photo, and a choice made before anyone moved is not worth keeping.
        woke = self._best_was_inert and best is not None and ranks[best][0] != Priority.INERT
        if held and best and not woke:
            too_soon = scene.t - self._best_t < MIN_TURN_S
            best = held if too_soon or scores[best] <= ADVANTAGE * scores[held] else best
        if woke or best is not held:
            self._best_t = scene.t
        self._best = best.id if best else 0
        self._best_was_inert = best is not None and ranks[best][0] == Priority.INERT
        return best

    def _lead(self, best: Track | None, ranks: dict[Track, Rank], scene: Scene) -> Track | None:
        last = self.focus.lead
        if last is None or (best and best.id == last.id) or (scene.camera.cut and last.kind != "lock"):
            return best
        now = next((track for track in scene.tracks if track.id == last.id), None)
        if now in ranks:
            confirmed = best and (best.kind == "lock" or scene.t - self._best_t >= CONFIRM_S - 1e-6)
            return best if confirmed else now
        if now is None and last.kind in SUBJECT_KINDS:
            now = last._replace(state="lost")
        if now is None or now.state != "lost" or (best and ranks[best] >= self._lead_rank):
            return best
        wait_s = LOCK_WAIT_S if now.kind == "lock" and not (best and best.kind == "lock") else WAIT_S
        return now if scene.t - now.last_t < wait_s - 1e-6 else best

    def _for_fovea(
        self, best: Track | None, ranks: dict[Track, Rank], scene: Scene, config: Config, on_motion: bool
    ) -> tuple[Track | None, Reflex, Reason | None]:
        """What the fovea looks at, how free the colliculus is, and why."""
        if best and best.kind == "lock":
            locks = [track for track in ranks if track.kind == "lock"]
            return self._turns.step(best, locks, scene), "never", None
        subjects = _peers(ranks)
        if best is None or not subjects:
            return best, "always", None
        watched = best
        if best.kind == "object":
            watched = self._turns.step(best, [track for track in subjects if track.kind == "object"], scene)
        elif best.kind == "mover":  # the gaze rests on a still face while the mover pauses
            watched = max(subjects, key=lambda track: interest(track, scene))
        preferred = ranks[best][0] == Priority.PREFERRED
        drawn = not preferred and self._glances.allows_motion(watched, scene, self.bodies, on_motion)
        # The paper's retina gives no blobs, so only its colliculus can tell whether anything moves.
        drawn |= not (preferred or watched.live or config.periphery)
        if drawn and on_motion and best.kind == "mover":
            return best, "motion", None
        newcomer = None if drawn and on_motion else self._glances.newcomer(watched, subjects, scene.t)
        target = newcomer or watched
        reasons: dict[Reason, bool] = {
            "newcomer": newcomer is not None,
            "speaking": target.speaking > SPEAKING,
            "alone": sum(track.kind in SUBJECT_KINDS for track in scene.tracks) == 1,
            "preferred": preferred and len(subjects) == 1,
            "moving": target.moving,
            "prominent": True,
        }
        return target, "motion" if drawn else "never", max(reasons, key=reasons.__getitem__)


def _peers(ranks: dict[Track, Rank]) -> list[Track]:
    """The faces and objects that may hold the gaze. Of preferred labels, only the first in view counts."""
    able = {
        track: at for track, at in ranks.items() if track.kind in SUBJECT_KINDS and at[0] > Priority.INERT
    }
    first = max((at[1] for at in able.values()), default=0)
    return [track for track, at in able.items() if at[1] == first]


def _body(track: Track, with_limbs: bool) -> Box:
    """Where motion is the subject's own. For a face with limbs, that is as far as its hands reach."""
    x, y, width, height = track.box
    if track.kind == "face" and with_limbs:
        return Box(x, y + 2 * height, 4.4 * width, 6 * height)
    return Box(x, y, 1.3 * width, 1.2 * height)
