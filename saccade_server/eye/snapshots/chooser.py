"""Keeps one candidate for each thing in view, whatever ids its tracks have, and makes their snapshots.

A snapshot that still waits for a better frame is lost if a live source ends for good.
"""

from collections.abc import Iterator, Sequence

from saccade_server.eye.glance import Moment
from saccade_server.eye.snapshots.candidate import GONE_S, BestFrame, SnapshotCandidate, TrackWithFace
from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.snapshot import Snapshot
from saccade_server.tracking.best_shot import Cutout
from saccade_server.tracking.other_movers import OtherMovers
from saccade_server.tracking.scene import SUBJECT_KINDS, Scene, Track
from saccade_server.tracking.visitors import is_carried
from saccade_server.vision import Attention

FORGET_S = 3.0  # whatever comes back after this absence is new again
MAX_INERT = 100  # this many portraits and parked cars are remembered longer, as a detector loses them often
SAME_IOU = 0.5  # from which two boxes are in the same place
LOCKED_IOU = 0.25  # from which a lock is on a subject


class SnapshotChooser:
    def __init__(self, ids: Iterator[int]) -> None:
        self._ids = ids
        self._movers = OtherMovers()
        self._candidates: list[SnapshotCandidate] = []
        self._inert: list[BestFrame] = []  # the snapshots of things that never moved, and are out of view
        self._just_taken: list[Cutout] = []  # in the last step

    def step(
        self,
        moment: Moment,
        frame: Frame,
        scene: Scene,
        attention: Attention,
        allowed: Sequence[Track],
        bodies: Sequence[Box] | None,
        fixation: int,
    ) -> tuple[Snapshot, ...]:
        """`allowed` and `bodies` are the selector's. `bodies` is None while movers are not to be watched."""
        self._just_taken = []
        movers = []
        if bodies is not None:
            movers = self._movers.step(frame, scene, attention, bodies, moment.config.remember_s)
        in_view = [*_subjects_and_locks(allowed, scene), *map(TrackWithFace, movers)]
        if not (in_view or self._candidates):
            return ()
        # The scene's own movers are the same things again, and would seem to hide these.
        scene = scene._replace(tracks=(*(track for track in scene.tracks if track.kind != "mover"), *movers))
        ids = {each for shown in in_view for each in shown.ids}
        unclaimed = self._candidates.copy()
        for shown in in_view:
            self._candidate_for(shown, unclaimed, ids, scene).see(shown, scene, frame, moment, fixation)
        for candidate in unclaimed:
            if candidate.shown.track.id in self._movers.explained_t:  # its subject makes a better snapshot
                candidate.discard()
        ready = [candidate for candidate in self._candidates if candidate.is_ready(scene)]
        snapshots = tuple(snapshot for candidate in ready if (snapshot := self._take(candidate, scene.t)))
        self._forget(scene.t)
        return snapshots

    def flush(self) -> tuple[Snapshot, ...]:
        """The snapshots that still wait for a better frame."""
        waiting = [candidate for candidate in self._candidates if candidate.is_worth_sending()]
        return tuple(snapshot for each in waiting if (snapshot := self._take(each, each.last_t)))

    def copy_pixels(self) -> None:
        """Copy all that was cut from the last frame, as the caller may refill its buffer."""
        for cutout in self._just_taken:
            cutout.pixels()
        for candidate in self._candidates:
            candidate.copy_pixels()

    def _candidate_for(
        self, shown: TrackWithFace, unclaimed: list[SnapshotCandidate], ids: set[int], scene: Scene
    ) -> SnapshotCandidate:
        """A face that finds its body is the same thing as before, and so is a track that is renumbered."""
        same = [each for each in unclaimed if each.shown.ids & shown.ids]
        if not same:
            out_of_view = [each for each in unclaimed if not each.shown.ids & ids]
            same = [each for each in out_of_view if _is_renumbered(each, shown, scene)][:1]
        if not same:
            self._candidates.append(SnapshotCandidate(shown, scene.t))
            return self._candidates[-1]
        kept = max(same, key=lambda each: each.sent is not None)
        for candidate in same:
            unclaimed.remove(candidate)
            if candidate is not kept:
                self._candidates.remove(candidate)
        return kept

    def _take(self, candidate: SnapshotCandidate, t: float) -> Snapshot | None:
        chosen, cutout, reason = candidate.take(t)
        track, moment, fixation, patch = chosen
        for index, earlier in enumerate(() if candidate.was_live else self._inert):
            if earlier.track.box.iou(track.box) > SAME_IOU and earlier.looks_like(patch):
                del self._inert[index]
                return None
        self._just_taken.append(cutout)
        rect = cutout.rect
        return Snapshot.from_cut(
            cutout.pixels,
            id=next(self._ids),
            source=moment.source,
            frame=moment.frame,
            t=moment.t,
            captured_at=moment.captured_at,
            fixation=fixation,
            x=round(track.box.x, 2),
            y=round(track.box.y, 2),
            box=(rect.left, rect.top, rect.width, rect.height),
            subject=track.id if track.kind in SUBJECT_KINDS else None,
            kind=track.kind,
            label=track.label or track.kind,
            reason=reason,
        )

    def _forget(self, t: float) -> None:
        for candidate in [each for each in self._candidates if t - each.last_t > FORGET_S]:
            self._candidates.remove(candidate)
            if candidate.sent and not candidate.was_live:
                self._inert = [*self._inert[1 - MAX_INERT :], candidate.sent]


def _subjects_and_locks(allowed: Sequence[Track], scene: Scene) -> Iterator[TrackWithFace]:
    """A face and its body are one thing, and a lock on a subject adds nothing."""
    subjects = [track for track in allowed if track.kind in SUBJECT_KINDS]
    ids = {track.id for track in subjects}
    faces = {track.parent: track for track in subjects if track.parent in ids}
    for track in allowed:
        if track.kind == "face" and faces.get(track.parent) is not track:
            yield TrackWithFace(track, track)
        elif track.kind == "object" and not is_carried(track, scene):
            yield TrackWithFace(track, faces.get(track.id))
        elif track.kind == "lock" and not any(track.box.iou(each.box) > LOCKED_IOU for each in subjects):
            yield TrackWithFace(track)


def _is_renumbered(candidate: SnapshotCandidate, shown: TrackWithFace, scene: Scene) -> bool:
    """Whether `shown` has the id of the candidate's last snapshot back, or carries on in its place."""
    if candidate.sent and candidate.sent.track.id in shown.ids:
        return True
    last = candidate.shown.track
    is_in_place = last.kind == shown.track.kind and last.box.iou(shown.track.box) > SAME_IOU
    # After a cut, whoever is in the same place is someone else.
    return is_in_place and scene.t - candidate.last_t < GONE_S and candidate.last_t >= scene.cut_t
