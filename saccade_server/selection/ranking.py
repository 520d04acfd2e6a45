"""Which tracks may be watched, and in what order: first by `rank`, and within a rank by `interest`."""

import math
from collections.abc import Sequence
from enum import IntEnum, auto

from saccade_server.config import Config
from saccade_server.targets.detectors.faces import FACE, PERSON
from saccade_server.tracking.scene import Scene, Track

PHOTO_S = 4.0  # for which the eye explores a picture that never changes, before it rests on a face
STILL_WEIGHT = 0.3  # of a subject that is not live
SILENT_WEIGHT = 0.2  # of a silent face; speech adds up to 1 to it
FACE_WEIGHT = 10.0  # against an object
PROBATION_S = 3.0
FAINT_SPEECH = 0.1
MIN_DWELL_S = 0.05
LASTING_S = 1.2  # longer than a glance or a command


class Priority(IntEnum):
    """From the weakest claim to the strongest."""

    NEW_MOVER = auto()
    INERT = auto()  # a parked object, or a face in a photo that is still being explored
    STILL_FACE = auto()  # it may be a portrait
    LASTING_MOVER = auto()  # it has held the gaze for `LASTING_S`
    TRAVELLING_MOVER = auto()
    LIVE_SUBJECT = auto()
    PREFERRED = auto()
    LOCK = auto()


Rank = tuple[Priority, float, int]  # the highest wins


def rank(track: Track, scene: Scene, config: Config, prefer: Sequence[str]) -> Rank | None:
    """None for a track that is not to be watched."""
    x, y = track.box[:2]
    if track.state != "confirmed":
        return None
    if track.kind == "lock":
        # The newest lock is first. Of locks made together the first named is, as their ids count down.
        return Priority.LOCK, track.first_t, track.id
    if track.kind == "mover":
        if prefer or any(other.kind == "object" and other.box.contains(x, y) for other in scene.tracks):
            return None
        if track.live:
            return Priority.TRAVELLING_MOVER, 0, 0
        return Priority.LASTING_MOVER if track.dwell_s >= LASTING_S else Priority.NEW_MOVER, 0, 0
    if any(0 <= x - left < width and 0 <= y - top < height for left, top, width, height in config.ignore):
        return None
    if prefer:
        labels = (FACE, PERSON) if track.kind == "face" else (track.label.lower(),)
        places = [prefer.index(label) for label in labels if label in prefer]
        return (Priority.PREFERRED, -min(places), 0) if places else None
    if track.live:
        return Priority.LIVE_SUBJECT, 0, 0
    exploring = track.frozen and config.when_still == "explore" and scene.t - scene.cut_t < PHOTO_S
    return Priority.STILL_FACE if track.kind == "face" and not exploring else Priority.INERT, 0, 0


def contenders(ranks: dict[Track, Rank], t: float) -> list[Track]:
    """The tracks of the highest rank.

    Liveness is slow to show, so a still face that is new, or whose mouth moves, competes with live subjects.
    """
    top = max(ranks.values(), default=None)
    tracks = [track for track in ranks if ranks[track] == top]
    if top and top[0] == Priority.LIVE_SUBJECT:
        still = (track for track in ranks if ranks[track][0] == Priority.STILL_FACE)
        tracks += [face for face in still if t - face.first_t < PROBATION_S or face.speaking > FAINT_SPEECH]
    return tracks


def interest(track: Track, scene: Scene) -> float:
    """Large, central, live and speaking subjects score most. Only ratios between scores mean anything."""
    if track.kind == "mover":  # the root makes a challenger need about three times the lead's dwell
        return (track.dwell_s + MIN_DWELL_S) ** 0.25
    box = track.box
    size = (box.area / (scene.width * scene.height)) ** 0.25
    off_centre = (box.x / scene.width - 0.5) ** 2 + 0.5 * (box.y / scene.height - 0.45) ** 2
    weight = 1.0 if track.live else STILL_WEIGHT
    if track.kind == "face":
        weight = FACE_WEIGHT * (weight * SILENT_WEIGHT + track.speaking)
    return size * track.confidence * math.exp(-off_centre / 0.25) * weight
