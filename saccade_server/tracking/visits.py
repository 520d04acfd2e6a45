"""Groups the visitors of successive scenes into visits: one for each subject's stay."""

import math
from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple

from saccade_server.config import Config
from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.numeric import clamp
from saccade_server.tracking.association import YOUNG_S
from saccade_server.tracking.best_shot import BestShot
from saccade_server.tracking.scene import Scene, Track
from saccade_server.tracking.visitors import JOINED_S, Visitor, VisitorFilter
from saccade_server.tracking.zones import zones_of

MIN_DURATION_S = 0.5  # anything briefer is more likely a false detection
LEFT_S = 3.0  # the absence that ends a visit, if the subject was last at the frame's edge,
HIDDEN_S = 8.0  # or elsewhere, where it is probably behind something
ZONE_DWELL_S = 0.25  # so that a box that jitters across a zone's edge does not enter it
# A visit's progress is reported after this share of its duration, within these limits.
PROGRESS_SHARE = 0.1
MIN_PROGRESS_S = 2.0
MAX_PROGRESS_S = 60.0

VisitStage = Literal["started", "continues", "ended"]


class VisitReport(NamedTuple):
    """A visit as it stands. Times are the scene's."""

    number: int  # counts this tracker's visits from 1
    stage: VisitStage
    subject: int
    label: str
    first_t: float
    last_t: float
    zones: tuple[str, ...]
    picture: bytes | None  # a JPEG


class _Stay:
    """The tracks that are one visitor. It becomes a visit, with a number, once it has lasted long enough."""

    def __init__(self, visitor: Visitor, t: float) -> None:
        self.number = 0
        self.main = visitor.track  # gives the label and the subject: the body, if there has been one
        self.first_t = visitor.first_t
        self.last_t = self.reported_t = t
        self.last_ids = {visitor.track.kind: visitor.track.id}
        self.at_edge = False
        self.zones: dict[str, None] = {}  # those that it has been in, in order
        self._entered_t: dict[str, float] = {}  # those that it is in
        self.shot = BestShot()

    def update(self, members: Sequence[Track], scene: Scene, config: Config, frame: Frame | None) -> None:
        t = self.last_t = scene.t
        self.last_ids.update((track.kind, track.id) for track in members)
        face, body = _face_and_body(members, scene)
        shown = body or members[0]
        if body or self.main.kind == "face":
            self.main = shown
        self.at_edge = not Box.from_xywh(0, 0, scene.width, scene.height).holds(shown.box.scaled(1.5))
        if config.zones or self._entered_t:
            self._entered_t = {name: self._entered_t.get(name, t) for name in zones_of(shown, scene, config)}
            self.zones |= dict.fromkeys(self.present_zones())
        if frame:
            self.shot.offer(frame, scene, face, body)

    def present_zones(self) -> list[str]:
        return [name for name, since in self._entered_t.items() if self.last_t - since >= ZONE_DWELL_S]

    def report(self, stage: VisitStage) -> VisitReport:
        self.reported_t = self.last_t
        times = self.first_t, self.last_t
        picture = self.shot.jpeg()
        return VisitReport(
            self.number, stage, self.main.id, self.main.label, *times, tuple(self.zones), picture
        )

    def is_progress_due(self) -> bool:
        interval_s = clamp(PROGRESS_SHARE * (self.last_t - self.first_t), MIN_PROGRESS_S, MAX_PROGRESS_S)
        return self.last_t - self.reported_t >= interval_s


class VisitTracker:
    """A face and its body share a visit, and a brief absence does not end it."""

    def __init__(self, with_pictures: bool = True) -> None:
        self.with_pictures = with_pictures
        self._filter = VisitorFilter()
        self._stays: dict[int, _Stay] = {}  # by track id; a stay may have several
        self._last_ids: set[int] = set()  # of the visitors on the frame before
        self._count = 0

    def step(self, scene: Scene, frame: Frame, config: Config) -> list[VisitReport]:
        """The news of this frame, which is usually none."""
        visitors = self._filter.step(scene, config)
        if not (visitors or self._stays):
            return []
        reports = []
        if not visitors.keys() == self._stays.keys() == self._last_ids:
            reports += self._end_absent(visitors.keys(), scene.t)
            for key, visitor in visitors.items():
                stay = self._stays.get(key) or self._stays.setdefault(key, _Stay(visitor, scene.t))
                reports += self._merge(stay, self._stays.get(visitor.former_id, stay))
            self._last_ids = set(visitors)
        reports += self._join_faces_to_bodies(visitors)

        present: dict[_Stay, list[Track]] = {}
        for key, visitor in visitors.items():
            present.setdefault(self._stays[key], []).append(visitor.track)
        for stay, members in present.items():
            zones = len(stay.zones)
            stay.update(members, scene, config, frame if self.with_pictures else None)
            if not stay.number:
                if self._has_lasted(stay, present):
                    reports.append(self._start(stay))
            elif len(stay.zones) > zones or stay.is_progress_due():
                reports.append(stay.report("continues"))
        return reports

    def finish(self) -> list[VisitReport]:
        """End every visit, as the video has ended."""
        self._filter = VisitorFilter()
        self._last_ids = set()
        return [report for stay in dict.fromkeys(self._stays.values()) for report in self._end(stay)]

    def occupied_zones(self) -> set[str]:
        """The zones that visitors are in. One who is out of sight counts as being where last seen."""
        return {name for stay in self._stays.values() if stay.number for name in stay.present_zones()}

    def _end_absent(self, ids: Collection[int], t: float) -> list[VisitReport]:
        self._stays = {
            key: stay
            for key, stay in self._stays.items()
            if key in self._last_ids or key in stay.last_ids.values()
        }
        # A subject in view on two successive frames has not been away, however far apart those are.
        held = {self._stays[key] for key in self._last_ids.intersection(ids)}
        absent = [stay for stay in dict.fromkeys(self._stays.values()) if stay not in held]
        over = [stay for stay in absent if t - stay.last_t > (LEFT_S if stay.at_edge else HIDDEN_S)]
        return [report for stay in over for report in self._end(stay)]

    def _join_faces_to_bodies(self, visitors: dict[int, Visitor]) -> list[VisitReport]:
        reports = []
        for key, visitor in visitors.items():
            if visitor.track.parent not in visitors:
                continue
            stays = self._stays[key], self._stays[visitor.track.parent]
            # Where two bodies overlap, a face may be on the wrong one for a moment.
            is_settled = visitor.joined_s >= JOINED_S or not all(stay.number for stay in stays)
            if (
                stays[0] is not stays[1]
                and is_settled
                and sum(self._stays[each] in stays for each in visitors) == 2
            ):
                reports += self._merge(*stays)
        return reports

    def _merge(self, one: _Stay, other: _Stay) -> list[VisitReport]:
        """The visit that started first goes on. If both had started, the other ends."""
        if one is other:
            return []
        kept, merged = sorted((one, other), key=lambda stay: stay.number or math.inf)
        kept.zones |= merged.zones
        if not kept.number:
            kept.first_t = min(kept.first_t, merged.first_t)
        self._stays = {key: kept if stay is merged else stay for key, stay in self._stays.items()}
        return [merged.report("ended")] if merged.number else []

    def _has_lasted(self, stay: _Stay, present: Collection[_Stay]) -> bool:
        """While a visitor is hidden, a newcomer waits until the tracker has settled that they differ."""
        hidden = any(other.number and other not in present for other in self._stays.values())
        return stay.last_t - stay.first_t >= MIN_DURATION_S + (YOUNG_S if hidden else 0.0)

    def _start(self, stay: _Stay) -> VisitReport:
        self._count += 1
        stay.number = self._count
        return stay.report("started")

    def _end(self, stay: _Stay) -> list[VisitReport]:
        """A stay that was still waiting to start is a visit too."""
        self._stays = {key: other for key, other in self._stays.items() if other is not stay}
        if stay.number:
            return [stay.report("ended")]
        return (
            [self._start(stay), stay.report("ended")] if self._has_lasted(stay, self._stays.values()) else []
        )


def _face_and_body(members: Sequence[Track], scene: Scene) -> tuple[Track | None, Track | None]:
    """One of the two may not have proved to be a visitor yet, and is then taken from the scene."""
    face = next((track for track in members if track.kind == "face"), None)
    body = next((track for track in members if track.kind == "object"), None)
    if body and not face:
        face = next((track for track in scene.tracks if track.parent == body.id), None)
    elif face and face.parent and not body:
        body = next((track for track in scene.tracks if track.id == face.parent), None)
    return face, body
