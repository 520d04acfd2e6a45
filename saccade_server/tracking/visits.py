"""Groups the tracks of successive scenes into visits: one for each subject's stay."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from saccade_server.config import Config
from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.numeric import clamp
from saccade_server.tracking.association import YOUNG_S
from saccade_server.tracking.best_shot import BestShot
from saccade_server.tracking.scene import SUBJECT_KINDS, Scene, Track
from saccade_server.tracking.zones import is_ignored, zones_of

MIN_DURATION_S = 0.5  # anything briefer is more likely a false detection
LEFT_S = 3.0  # the absence that ends a visit, if the subject was last at the frame's edge,
HIDDEN_S = 8.0  # or elsewhere, where it is probably behind something
MAX_STILL_START_S = 10.0  # how much of its stillness counts, for a subject that shows liveness late
MIN_TRAVEL = 0.25  # in sizes of an object. Its box jitters by less while it is parked.
ZONE_DWELL_S = 0.25  # so that a box that jitters across a zone's edge does not enter it
JOINED_S = 2.0  # for which a face must be on a body, before two started visits count as one
# A visit's progress is reported after this share of its duration, within these limits.
PROGRESS_SHARE = 0.1
MIN_PROGRESS_S = 2.0
MAX_PROGRESS_S = 60.0


class VisitReport(NamedTuple):
    """A visit as it stands. Times are the scene's."""

    number: int  # counts this tracker's visits from 1
    stage: Literal["started", "continues", "ended"]
    subject: int
    label: str
    first_t: float
    last_t: float
    zones: tuple[str, ...]
    picture: bytes | None  # a JPEG


class _Stay:
    """The tracks that are one subject. It becomes a visit, with a number, once it has proved to be one."""

    def __init__(self, track: Track, t: float) -> None:
        self.number = 0
        self.main = track  # the body if there has been one, as last seen
        self.first_t = self.last_t = self.reported_t = t
        self.is_live = False
        self.at_edge = False
        self.zones: dict[str, None] = {}
        self.shot = BestShot()
        self.last_ids = {track.kind: track.id}
        self._origin = track
        self._entered_t: dict[str, float] = {}

    def update(self, tracks: Sequence[Track], scene: Scene, config: Config) -> None:
        t = scene.t
        main = next((track for track in tracks if track.kind == "object"), tracks[0])
        if main.kind == "object" or self.main.kind == "face":
            self.main = main
        self.last_t = t
        self.last_ids.update((track.kind, track.id) for track in tracks)
        self.at_edge = not Box.from_xywh(0, 0, scene.width, scene.height).holds(main.box.scaled(1.5))
        if not self.is_live:
            self.first_t = max(self.first_t, t - MAX_STILL_START_S)
            self.is_live = any(self._shows_liveness(track, main) for track in tracks)
        if config.zones:
            self._entered_t = {name: self._entered_t.get(name, t) for name in zones_of(main, scene, config)}
            self.zones |= dict.fromkeys(self.present_zones())

    def present_zones(self) -> list[str]:
        return [name for name, since in self._entered_t.items() if self.last_t - since >= ZONE_DWELL_S]

    def absorb(self, other: "_Stay") -> None:
        self.is_live |= other.is_live
        self.zones |= other.zones
        if not self.number:
            self.first_t = min(self.first_t, other.first_t)

    def _shows_liveness(self, track: Track, main: Track) -> bool:
        if track.kind == "face":  # it also counts as live while its body's box moves, which may be jitter
            return track.live and (track is main or not main.live)
        if self._origin.kind == "face":
            self._origin = track
        origin = self._origin.box
        return track.live and math.dist(track.box[:2], origin[:2]) > MIN_TRAVEL * min(origin[2:])


class VisitTracker:
    """A face and its body share a visit. Portraits, parked things and ignored regions make none."""

    def __init__(self, with_pictures: bool = True) -> None:
        self.with_pictures = with_pictures
        self._stays: dict[int, _Stay] = {}  # by track id; a stay may have several
        self._last_tracks: dict[int, Track] = {}
        self._joined_t: dict[tuple[int, int], float] = {}  # since when each face has been on its body
        self._count = 0

    def step(self, scene: Scene, frame: Frame, config: Config) -> list[VisitReport]:
        """The news of this frame, which is usually none."""
        if not (scene.tracks or self._stays):
            return []
        tracks = {each.id: each for each in scene.tracks if each.kind in SUBJECT_KINDS}
        if config.ignore:
            tracks = _without_ignored(tracks, config)
        reports = self._end_absent(tracks, scene.t)
        for key in sorted(tracks.keys() - self._last_tracks.keys()):
            reports += self._admit(tracks[key], tracks, scene.t)
        reports += self._join_faces_to_bodies(tracks, scene.t)
        self._last_tracks = tracks

        present: dict[_Stay, list[Track]] = {}
        for track in tracks.values():
            present.setdefault(self._stays[track.id], []).append(track)
        for stay, members in present.items():
            zones = len(stay.zones)
            stay.update(members, scene, config)
            if not stay.is_live:
                continue
            if self.with_pictures:
                by_kind = {track.kind: track for track in members}
                stay.shot.offer(frame, scene, by_kind.get("face"), by_kind.get("object"))
            if not stay.number:
                if self._has_proved_itself(stay, present, scene.t):
                    reports.append(self._start(stay))
            elif len(stay.zones) > zones or _is_progress_due(stay, scene.t):
                reports.append(_report(stay, "continues"))
        return reports

    def finish(self) -> list[VisitReport]:
        """End every visit, as the video has ended."""
        self._last_tracks = {}
        return [report for stay in dict.fromkeys(self._stays.values()) for report in self._end(stay)]

    def occupied_zones(self) -> set[str]:
        """The zones that visitors are in. One who is out of sight counts as being where last seen."""
        return {name for stay in self._stays.values() if stay.number for name in stay.present_zones()}

    def _end_absent(self, tracks: dict[int, Track], t: float) -> list[VisitReport]:
        if tracks.keys() == self._stays.keys() == self._last_tracks.keys():
            return []
        self._stays = {
            key: stay
            for key, stay in self._stays.items()
            if key in self._last_tracks or key in stay.last_ids.values()
        }
        # A subject in view on two successive frames has not been away, however far apart those are.
        held = {self._stays[key] for key in tracks.keys() & self._last_tracks.keys()}
        absent = [stay for stay in dict.fromkeys(self._stays.values()) if stay not in held]
        over = [stay for stay in absent if t - stay.last_t > (LEFT_S if stay.at_edge else HIDDEN_S)]
        return [report for stay in over for report in self._end(stay)]

    def _admit(self, track: Track, tracks: dict[int, Track], t: float) -> list[VisitReport]:
        """For an id that has just appeared. It may be the old id that a young track has got back."""
        stay = self._stays.setdefault(track.id, _Stay(track, t))
        for other in self._last_tracks.values():
            was_young = other.id > track.id and t - other.first_t < YOUNG_S + 1
            has_gone = other.id not in tracks and other.id in self._stays
            if was_young and has_gone and other.box.iou(track.box) > 0.5:
                return self._merge(stay, self._stays[other.id])
        return []

    def _merge(self, one: _Stay, other: _Stay) -> list[VisitReport]:
        """The visit that started first goes on. If both had started, the other ends."""
        if one is other:
            return []
        kept, merged = sorted((one, other), key=lambda stay: stay.number or math.inf)
        kept.absorb(merged)
        self._stays = {key: kept if stay is merged else stay for key, stay in self._stays.items()}
        return [_report(merged, "ended")] if merged.number else []

    def _join_faces_to_bodies(self, tracks: dict[int, Track], t: float) -> list[VisitReport]:
        pairs = [(track.id, track.parent) for track in tracks.values() if track.parent in tracks]
        self._joined_t = {pair: self._joined_t.get(pair, t) for pair in pairs}
        reports = []
        for (face, body), since_t in self._joined_t.items():
            stays = self._stays[face], self._stays[body]
            if stays[0] is stays[1]:
                continue
            # Where two bodies overlap, a face may be on the wrong one for a moment.
            is_crowded = sum(self._stays[key] in stays for key in tracks) > 2
            is_settled = t - since_t >= JOINED_S or not all(stay.number for stay in stays)
            if is_settled and not is_crowded:
                reports += self._merge(*stays)
        return reports

    def _has_proved_itself(self, stay: _Stay, present: dict[_Stay, list[Track]], t: float) -> bool:
        """While a visitor is hidden, a newcomer waits until the tracker has settled that they differ."""
        hidden = any(other.number and other not in present for other in self._stays.values())
        return t - stay.first_t >= (YOUNG_S + MIN_DURATION_S if hidden else MIN_DURATION_S)

    def _start(self, stay: _Stay) -> VisitReport:
        self._count += 1
        stay.number = self._count
        return _report(stay, "started")

    def _end(self, stay: _Stay) -> list[VisitReport]:
        """A stay that was still waiting to start is a visit too."""
        self._stays = {key: other for key, other in self._stays.items() if other is not stay}
        if stay.number:
            return [_report(stay, "ended")]
        if stay.is_live and stay.last_t - stay.first_t >= MIN_DURATION_S:
            return [self._start(stay), _report(stay, "ended")]
        return []


def _without_ignored(tracks: dict[int, Track], config: Config) -> dict[int, Track]:
    """A face is ignored with its body."""
    ignored = {key for key, track in tracks.items() if is_ignored(track, config)}
    return {key: track for key, track in tracks.items() if key not in ignored and track.parent not in ignored}


def _is_progress_due(stay: _Stay, t: float) -> bool:
    return t - stay.reported_t >= clamp(PROGRESS_SHARE * (t - stay.first_t), MIN_PROGRESS_S, MAX_PROGRESS_S)


def _report(stay: _Stay, stage: Literal["started", "continues", "ended"]) -> VisitReport:
    stay.reported_t = stay.last_t
    main = stay.main
    picture = stay.shot.jpeg()
    return VisitReport(
        stay.number, stage, main.id, main.label, stay.first_t, stay.last_t, tuple(stay.zones), picture
    )
