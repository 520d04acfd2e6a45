"""Which tracks may be watched, and in what order: first by rank, and within a rank by `interest`."""

import math
from collections.abc import Container, Sequence

from saccade_server.config import Config
from saccade_server.targets.detectors.faces import FACE, PERSON
from saccade_server.tracking.scene import SUBJECT_KINDS, Scene, Track
from saccade_server.tracking.zones import is_ignored

# The priorities. A higher one always wins.
NEW_MOVER = 1
FLUTTER = 2  # a lasting mover that has gone nowhere, such as a flag
INERT = 3  # a parked object, or a face in a photo that the eye is still exploring
STILL_FACE = 4  # it may be a portrait
LASTING_MOVER = 5
TRAVELLING_MOVER = 6  # known only while optical flow is on
LIVE_SUBJECT = 7
PREFERRED = 8
LOCK = 9

PHOTO_S = 4.0  # for which the eye explores a picture that never changes, before it rests on a face
LASTING_S = 0.8  # of dwell, which is more than a glance or a command gives
# Liveness is slow to show, so a still face competes with live subjects while it is this new,
PROBATION_S = 3.0
FAINT_SPEECH = 0.1  # or its mouth moves this much.
STILL_WEIGHT = 0.3  # of a subject that is not live
FACE_WEIGHT = 2.0  # of a silent face, against an object
SPEECH_WEIGHT = 0.9  # of the odds that a face is speaking, against the 1 of a live face
MIN_DOUBT = 0.02  # added to the probability of silence, so that the odds stay finite
TRAVEL_DWELL_S = 2.5  # added while a mover travels, so that a head keeps it while the gaze visits others

Rank = tuple[int, float, int]  # a priority, and two tie-breakers


class Ranking:
    """The tracks of one scene that may be watched."""

    def __init__(
        self, scene: Scene, config: Config, prefer: Sequence[str], admitted: Container[int] = ()
    ) -> None:
        """If any that were `admitted` by a head's zones are in view, the others do not contend."""
        ranked = [(track, rank) for track in scene.tracks if (rank := _rank(track, scene, config, prefer))]
        self.ranks = {track.id: rank for track, rank in ranked}
        self.group = tuple([track for track, _ in ranked])
        # A face stands for its person.
        parents = {track.parent for track in self.group if track.parent}
        self.parents = [track for track in scene.tracks if track.id in parents] if parents else []
        if parents:
            ranked = [(track, rank) for track, rank in ranked if track.id not in parents]
        if admitted:
            ranked = [(track, rank) for track, rank in ranked if track.id in admitted] or ranked
        top = max([rank for _, rank in ranked]) if ranked else (0, 0, 0)
        self.priority = top[0]
        self.exclusive = bool(prefer)  # whether nothing else may draw the eye
        self.contenders: list[Track] = []  # for the lead
        self.subjects: list[Track] = []  # the faces and objects that may hold the gaze
        for track, rank in ranked:
            unproven = rank[0] == STILL_FACE and self.priority == LIVE_SUBJECT
            may_be_live = scene.t - track.first_t < PROBATION_S or track.speaking > FAINT_SPEECH
            if rank == top or (unproven and may_be_live):
                self.contenders.append(track)
            # Of preferred labels, only the first that is in view holds the gaze.
            if track.kind in SUBJECT_KINDS and rank[0] != INERT and (rank == top or not prefer):
                self.subjects.append(track)


def _rank(track: Track, scene: Scene, config: Config, prefer: Sequence[str]) -> Rank | None:
    """None for a track that is not to be watched."""
    if track.state != "confirmed":
        return None
    if track.kind == "lock":  # the newest first; of those made together the first named, as ids count down
        return LOCK, track.first_t, track.id
    x, y, _, _ = track.box
    if track.kind == "mover":
        if prefer or any(other.kind == "object" and other.box.contains(x, y) for other in scene.tracks):
            return None
        if track.live:
            return TRAVELLING_MOVER, 0, 0
        if track.dwell_s < LASTING_S:
            return NEW_MOVER, 0, 0
        return LASTING_MOVER if track.displaced else FLUTTER, 0, 0
    if config.ignore and is_ignored(track, config):
        return None
    if prefer:
        labels = (FACE, PERSON) if track.kind == "face" else (track.label.lower(),)
        places = [prefer.index(label) for label in labels if label in prefer]
        return (PREFERRED, -min(places), 0) if places else None
    if track.live:
        return LIVE_SUBJECT, 0, 0
    exploring = track.frozen and config.when_still == "explore" and scene.t - scene.cut_t < PHOTO_S
    return STILL_FACE if track.kind == "face" and not exploring else INERT, 0, 0


def interest(track: Track, scene: Scene) -> float:
    """Large, central, live and speaking subjects score most. Only ratios between scores mean anything."""
    if track.kind == "mover":  # with this power, a challenger needs 1.6 times the lead's dwell
        return (track.dwell_s + TRAVEL_DWELL_S * track.moving) ** 0.64
    x, y, width, height = track.box
    size = (width * height / (scene.width * scene.height)) ** 0.25
    off_centre = (x / scene.width - 0.5) ** 2 + 0.5 * (y / scene.height - 0.45) ** 2
    weight = 1.0 if track.live else STILL_WEIGHT
    if track.kind == "face":
        # Probabilities crowd together near 1, where their odds still tell a talker from someone who chews.
        odds = track.speaking / (1 - track.speaking + MIN_DOUBT)
        weight = FACE_WEIGHT * (weight + SPEECH_WEIGHT * odds)
    return size * track.confidence * math.exp(-off_centre / 0.25) * weight
