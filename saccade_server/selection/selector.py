"""The one place that chooses whom to watch."""

from collections.abc import Sequence

from saccade_server.config import Config
from saccade_server.geometry import Box
from saccade_server.selection.focus import Focus, Reason, Reflex
from saccade_server.selection.glances import Glances, Turns
from saccade_server.selection.ranking import INERT, PREFERRED, Rank, Ranking, interest
from saccade_server.tracking.liveness import SPEAKING
from saccade_server.tracking.scene import SUBJECT_KINDS, Scene, Track
from saccade_server.tracking.zones import zones_of

ADVANTAGE = 1.35  # the hysteresis: raising it gives fewer changes of subject, and later ones
SPEAKER_ADVANTAGE = 1.3  # added for one who surely speaks, as the odds of speech swing from word to word
MIN_TURN_S = 0.6
CONFIRM_S = 0.5  # for which the fovea tries a challenger, before it becomes the lead
WAIT_S = 1.0  # for which a lost lead is waited for,
LOCK_WAIT_S = 3.0  # or a lost lock while no other lock is in sight
NEW_FACE_S = 0.4  # for which motion below a new face is taken for its hands, before it has shown liveness

NOBODY = Focus()


class Selector:
    """Chooses the best track on each frame, with hysteresis. That track leads once the choice has lasted."""

    def __init__(self) -> None:
        self._turns = Turns()
        self.reset()

    def reset(self) -> None:
        """Start a new scene. Locks outlast a scene, so their turns go on."""
        self.focus = NOBODY
        self.bodies: list[Box] = []  # where motion belongs to a subject that may have the gaze
        self.masked: list[Box] = []  # where the colliculus is to ignore motion
        self._best: Track | None = None  # the last choice,
        self._best_t = 0.0  # and since when
        self._best_was_inert = False
        self._lead_rank: Rank = INERT, 0, 0
        self._glances = Glances()
        self._admitted: set[int] = set()

    def step(self, scene: Scene, config: Config, prefer: Sequence[str], on_motion: bool) -> Focus:
        """`prefer` is the preferred labels in force. `on_motion` says that motion has drawn the fovea."""
        last = self.focus
        admitted = self._admit(scene, config)
        ranking = Ranking(scene, config, prefer, admitted)
        scores = {track.id: interest(track, scene) for track in ranking.contenders}
        best = self._choose(ranking, scores, scene)
        lead = self._lead(best, ranking.ranks, scene)

        subjects = ranking.subjects
        any_live = any(track.live for track in subjects)
        with_limbs = any_live or any(scene.t - track.first_t < NEW_FACE_S for track in subjects)
        self.bodies = [_body(track, with_limbs) for track in (*subjects, *ranking.parents)]
        # While the gaze follows a mover, do not mask motion near still faces.
        self.masked = [] if on_motion and not any_live else self.bodies

        if lead is None:
            self.focus = Focus(reflex="never") if prefer else NOBODY
            return self.focus
        self._lead_rank = ranking.ranks.get(lead.id, self._lead_rank)
        since_t = last.since_t if lead.is_same(last.lead) else scene.t
        challenger = None if best is lead or lead.state == "lost" else best
        target, reflex, reason = self._for_fovea(best or lead, ranking, scene, config, on_motion)
        may_start = not config.ptz_zones or lead.id in admitted
        glance = None if target is lead else target
        self.focus = Focus(
            lead, since_t, ranking.group, challenger, glance, reflex, reason, scores, may_start
        )
        return self.focus

    def _admit(self, scene: Scene, config: Config) -> set[int]:
        """The locks, and the tracks that have been in a zone in which a head may start to follow."""
        if config.ptz_zones and scene.head_pose:
            self._admitted = {
                track.id
                for track in scene.tracks
                if track.kind == "lock"
                or not self._admitted.isdisjoint((track.id, track.parent))
                or (track.id and not set(config.ptz_zones).isdisjoint(zones_of(track, scene, config)))
            }
        elif self._admitted:
            self._admitted = set()
        return self._admitted

    def _choose(self, ranking: Ranking, scores: dict[int, float], scene: Scene) -> Track | None:
        """The hysteresis: keep the last choice until another of its rank is clearly more interesting."""
        best = held = None
        best_score = held_score = -1.0
        for track in ranking.contenders:
            score = scores[track.id]
            if score > best_score:
                best = track
                best_score = score
            if track.is_same(self._best):
                held = track
                held_score = score
        # A video's first frame counts as a photo, and a choice made before anyone moved is not worth keeping.
        woke = self._best_was_inert and ranking.priority != INERT
        self._best_was_inert = ranking.priority == INERT
        advantage = ADVANTAGE + SPEAKER_ADVANTAGE * (held.speaking if held else 0.0)
        beaten = scene.t - self._best_t >= MIN_TURN_S and best_score > advantage * held_score
        if held and not (woke or beaten):
            self._best = held
            return held
        self._best = best
        self._best_t = scene.t
        return best

    def _lead(self, best: Track | None, ranks: dict[int, Rank], scene: Scene) -> Track | None:
        """The best track, unless the last lead is still in view or is worth waiting for."""
        last = self.focus.lead
        if last is None or last.is_same(best) or (scene.camera.cut and last.kind != "lock"):
            return best
        now = next((track for track in scene.tracks if track.id == last.id), None)
        if last.id in ranks:
            confirmed = best and (best.kind == "lock" or scene.t - self._best_t >= CONFIRM_S - 1e-6)
            return best if confirmed else now
        if now is None and last.kind in SUBJECT_KINDS:  # a scene does not list its lost subjects
            now = last._replace(state="lost")
        if now is None or now.state != "lost" or (best and ranks[best.id] >= self._lead_rank):
            return best
        wait_s = LOCK_WAIT_S if now.kind == "lock" and not (best and best.kind == "lock") else WAIT_S
        return now if scene.t - now.last_t < wait_s - 1e-6 else best

    def _for_fovea(
        self, best: Track, ranking: Ranking, scene: Scene, config: Config, on_motion: bool
    ) -> tuple[Track, Reflex, Reason | None]:
        """What the fovea looks at, how free the colliculus is, and why."""
        subjects = ranking.subjects
        if best.state == "lost":
            return best, "never" if ranking.exclusive else "always", None
        if best.kind == "lock":
            locks = [track for track in ranking.group if track.kind == "lock"]
            # As in the paper, the colliculus ends its cycle on the frame in which a lock takes over from it.
            reflex: Reflex = "never" if subjects or ranking.exclusive else "always"
            return self._turns.step(best, locks, scene), reflex, None
        if not subjects:
            return best, "always", None
        watched = best
        if best.kind == "object":
            watched = self._turns.step(best, [track for track in subjects if track.kind == "object"], scene)
        elif best.kind == "mover":  # the gaze rests on a still face while the mover pauses
            watched = max(subjects, key=lambda track: interest(track, scene))
        drawn = False
        if ranking.priority != PREFERRED:
            # The paper's retina gives no blobs, so only its colliculus can tell whether anything moves.
            blind = not (watched.live or config.periphery)
            drawn = self._glances.allows_motion(watched, scene, self.bodies, on_motion) or blind
        if drawn and on_motion:
            return best if best.kind == "mover" else watched, "motion", _reason(watched, ranking, scene)
        newcomer = self._glances.newcomer(watched, subjects, scene.t)
        reason = "newcomer" if newcomer else _reason(watched, ranking, scene)
        return newcomer or watched, "motion" if drawn else "never", reason


def _reason(track: Track, ranking: Ranking, scene: Scene) -> Reason:
    if track.speaking > SPEAKING:
        return "speaking"
    if len(ranking.subjects) == 1:
        if sum(other.kind in SUBJECT_KINDS and not other.parent for other in scene.tracks) == 1:
            return "alone"
        if ranking.priority == PREFERRED:
            return "preferred"
    return "moving" if track.moving else "prominent"


def _body(track: Track, with_limbs: bool) -> Box:
    """Where motion is the subject's own. For a face with limbs, that is as far as its hands reach."""
    x, y, width, height = track.box
    if track.kind == "face" and with_limbs:
        return Box(x, y + 2 * height, 4.4 * width, 6 * height)
    return Box(x, y, 1.3 * width, 1.2 * height)
