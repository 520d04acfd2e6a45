"""Short looks away from the lead. Only the fovea takes them: the crop and the head stay where they are."""

import math
from collections.abc import Sequence

from saccade_server.geometry import Box
from saccade_server.tracking.scene import Scene, Track

TURN_S = 3.0  # for which each of several locks or objects has the gaze
GLANCE_S = 0.8
BETWEEN_GLANCES_S = 4.0
NEW_S = 1.0  # a subject is a newcomer for this long,
LATER_S = 1.5  # if it came this much later than the watched subject
SETTLED_S = 2.0  # for which a subject must have been there before sudden motion draws the gaze from it
SUDDEN_S = (0.15, 0.6)  # the age of a blob of motion that is worth a glance


class Turns:
    """Round robin: the gaze goes to whichever track has waited longest."""

    def __init__(self) -> None:
        self._holder = 0
        self._began_t: dict[int, float] = {}  # of each track's last turn

    def step(self, first: Track, tracks: Sequence[Track], scene: Scene) -> Track:
        """If the `first` track has never had a turn, it gets one at once."""
        began_t = {track.id: self._began_t.get(track.id, -math.inf) for track in scene.tracks}
        holder = next((track for track in tracks if track.id == self._holder), None)
        if began_t[first.id] == -math.inf:
            holder = first
        elif holder is None or scene.t - began_t[holder.id] >= TURN_S - 1e-6:
            holder = min(tracks, key=lambda track: began_t[track.id])
        if holder.id != self._holder:
            self._holder = holder.id
            began_t[holder.id] = scene.t
        self._began_t = began_t
        return holder


class Glances:
    """Lets a newcomer or sudden motion have the gaze for `GLANCE_S`, at most every `BETWEEN_GLANCES_S`."""

    def __init__(self) -> None:
        self._began_t = self._t = -math.inf
        self._newcomer = self._watched = 0
        self._left = 0  # the id of the subject that motion drew the gaze from
        self._on_motion = False

    def allows_motion(self, watched: Track, scene: Scene, bodies: Sequence[Box], on_motion: bool) -> bool:
        """Whether motion may draw the gaze from a subject. `on_motion` says that it did on the last frame."""
        if on_motion and not self._on_motion:
            self._began_t = self._t
        self._on_motion = on_motion
        t = self._t = scene.t
        if not on_motion:
            self._left = self._watched
        self._watched = watched.id
        if on_motion:
            return not watched.live or (t - self._began_t < GLANCE_S and watched.id == self._left)
        blobs = [track for track in scene.tracks if track.state == "tentative"]
        if not (blobs and watched.live):  # a still face may be a portrait, so any motion is worth more
            return bool(blobs)
        rested = t - self._began_t >= BETWEEN_GLANCES_S and t - watched.first_t >= SETTLED_S
        return rested and any(_is_sudden(blob, watched.box.width, bodies, t) for blob in blobs)

    def newcomer(self, watched: Track, subjects: Sequence[Track], t: float) -> Track | None:
        if t - self._began_t >= BETWEEN_GLANCES_S:
            self._newcomer = 0
            for track in subjects:
                if track.moving and track.first_t > max(watched.first_t + LATER_S, t - NEW_S):
                    self._newcomer = track.id
                    self._began_t = t
        if t - self._began_t >= GLANCE_S - 1e-6:
            return None
        return next((track for track in subjects if track.id == self._newcomer), None)


def _is_sudden(blob: Track, subject_px: float, bodies: Sequence[Box], t: float) -> bool:
    """New, large enough to matter, and too far from every body to be a hand."""
    return (
        SUDDEN_S[0] <= t - blob.first_t <= SUDDEN_S[1]
        and blob.box.area >= subject_px**2 / 2
        and all(blob.box.gap(body) > subject_px / 2 for body in bodies)
    )
