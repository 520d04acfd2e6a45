"""Tells visitors from portraits and parked things.

A wrong glance costs little and a wrong visit rings someone's phone, so this asks for more than `Track.live`.
A passer-by or a shaking camera can make a portrait seem live for a while.
"""

import math
from typing import NamedTuple

from saccade_server.config import Config
from saccade_server.geometry import Box
from saccade_server.numeric import decay
from saccade_server.targets.detectors.faces import PERSON
from saccade_server.tracking.association import YOUNG_S
from saccade_server.tracking.liveness import PARALLAX
from saccade_server.tracking.scene import SUBJECT_KINDS, Scene, Track
from saccade_server.tracking.zones import is_ignored

MEMORY_S = 10.0  # for which a subject's place is compared with an earlier one, and an absent one is kept
AWAY_S = 3.0  # after this absence, a subject that had proved nothing has come anew
MIN_TRAVEL = 0.75  # in shorter sides of the box. Occlusion shifts a parked thing's box by less.
MIN_GROWTH = 1.8  # of both sides, for something that comes straight at the camera, or goes straight away
MAX_SHAKE = 0.12  # in widths of a face: the camera's recent motion, above which sway or speech proves nothing
SHAKE_S = 1.0  # the time constant of that
MIN_TURN = 0.4  # of `facing`, which counts with them under a moving camera
JOINED_S = 2.0  # for which a face must be on a body, before they surely belong together
CLEAR = 0.8  # the visibility from which a box is trusted
CARRIED_SHARE = 0.25  # of a person's area, below which an object inside their box is worn or carried


class Visitor(NamedTuple):
    track: Track
    first_t: float  # when it came, but at most MEMORY_S before it proved to be a visitor
    former_id: int  # its id on the frame before, if the tracker has just given it an older one back
    joined_s: float  # for a face: how long it has been on its present parent


class _Evidence:
    _origin: Box  # where it was at `_origin_t`, moved with the camera since
    _origin_t: float

    def __init__(self, track: Track, t: float) -> None:
        self.is_proved = False
        self.first_t = self.last_t = self.joined_t = t
        self.track = track
        self._shake_px = 0.0
        self._begin(track, t)

    def update(self, track: Track, scene: Scene) -> None:
        t = scene.t
        if track.parent != self.track.parent:
            self.joined_t = t
        is_newly_live = track.live_t > self.track.live_t
        dt = t - self.last_t
        self.track = track
        self.last_t = t
        if self.is_proved:
            return
        self.first_t = max(self.first_t, t - MEMORY_S)
        self._shake_px *= decay(dt, SHAKE_S)
        if (camera := scene.camera).moving:
            place = camera.warp_point(*self._origin[:2])
            self._shake_px += math.dist(place, self._origin[:2])
            self._origin = self._origin.scaled(camera.zoom).at(*place)
        if track.kind == "face" and is_newly_live and self._shake_px < MAX_SHAKE * track.box.width:
            self.is_proved = True
        elif track.visibility >= CLEAR:
            has_turned = abs(track.facing - self._facing) > MIN_TURN and track.live_t > self._origin_t
            self.is_proved = (has_turned or self._has_travelled(track)) and not is_carried(track, scene)
            if t - self._origin_t > MEMORY_S or scene.cut_t > self._origin_t:  # ego-motion drifts
                self._begin(track, t)

    def _begin(self, track: Track, t: float) -> None:
        self._origin = self._unwarped_origin = track.box
        self._origin_t = t
        self._facing = track.facing

    def _has_travelled(self, track: Track) -> bool:
        box = track.box
        origin = self._origin
        growth = box.width / origin.width, box.height / origin.height
        if min(growth) > MIN_GROWTH or max(growth) < 1 / MIN_GROWTH:
            return True
        size = max(min(box[2:]), min(origin[2:]))
        parallax = PARALLAX * math.dist(origin[:2], self._unwarped_origin[:2])
        return math.dist(box[:2], origin[:2]) > MIN_TRAVEL * size + parallax


class VisitorFilter:
    """A subject is a visitor once it has travelled through the scene, or its face has moved or spoken."""

    def __init__(self) -> None:
        self._evidence: dict[int, _Evidence] = {}
        self._in_view: dict[int, Track] = {}

    def step(self, scene: Scene, config: Config) -> dict[int, Visitor]:
        """The visitors in view, by id."""
        t = scene.t
        if not (scene.tracks or self._evidence):
            return {}
        tracks = {each.id: each for each in scene.tracks if each.kind in SUBJECT_KINDS}
        if config.ignore:  # a face is ignored with its body
            ignored = {key for key, track in tracks.items() if is_ignored(track, config)}
            tracks = {key: each for key, each in tracks.items() if ignored.isdisjoint((key, each.parent))}
        former_ids = {}
        if not tracks.keys() == self._in_view.keys() == self._evidence.keys():
            former_ids = self._admit(tracks, t)
        self._in_view = tracks
        for key, track in tracks.items():
            evidence = self._evidence[key]
            evidence.update(track, scene)
            # The body of someone who sits and talks may never travel.
            if evidence.is_proved and track.parent in tracks and t - evidence.joined_t >= JOINED_S:
                self._evidence[track.parent].is_proved = True
        proved = ((key, self._evidence[key]) for key in tracks if self._evidence[key].is_proved)
        return {
            key: Visitor(each.track, each.first_t, former_ids.get(key, 0), t - each.joined_t)
            for key, each in proved
        }

    def _admit(self, tracks: dict[int, Track], t: float) -> dict[int, int]:
        """Forget those who have gone, and add newcomers. Gives the former ids of any that were renumbered."""
        self._evidence = {
            key: each
            for key, each in self._evidence.items()
            if key in self._in_view or t - each.last_t < MEMORY_S
        }
        young = [
            each
            for key, each in self._in_view.items()
            if key not in tracks and t - each.first_t < YOUNG_S + 1
        ]
        former_ids = {}
        for key in tracks.keys() - self._in_view.keys():
            track = tracks[key]
            former = next((each for each in young if each.id > key and each.box.iou(track.box) > 0.5), None)
            if former and self._evidence[former.id].is_proved:
                former_ids[key] = former.id
                young.remove(former)
                self._evidence[key] = self._evidence.pop(former.id)
            elif key not in self._evidence:
                self._evidence[key] = _Evidence(track, t)
            elif self._evidence[key].is_proved or t - self._evidence[key].last_t > AWAY_S:
                self._evidence[key].first_t = t  # a visit that goes on has its own start
        return former_ids


def is_carried(track: Track, scene: Scene) -> bool:
    """A tie or a handbag travels too, but only with its person."""
    people = (each.box for each in scene.tracks if each.label.lower() == PERSON and track.kind == "object")
    x, y, _, _ = track.box
    is_small_within = any(box.contains(x, y) and track.box.area < CARRIED_SHARE * box.area for box in people)
    return is_small_within and track.label.lower() != PERSON
