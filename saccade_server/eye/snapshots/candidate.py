"""When one subject, lock or mover is due a snapshot, and which frame that is cut from."""

import math
from typing import NamedTuple

import numpy as np

from saccade_server.eye.glance import Moment
from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.snapshot import SnapshotReason
from saccade_server.tracking import ncc
from saccade_server.tracking.best_shot import BestShot, Cutout
from saccade_server.tracking.scene import Scene, Track

# For this long, frames compete to be the snapshot. Something that moves may yet stop and come out sharper,
# and something that the frame cuts off may yet come in.
RESTING_WAIT_S = 0.4
MOVING_WAIT_S = 1.0
CUT_OFF_WAIT_S = 2.0
MIN_SEEN_S = 0.2  # anything that is gone sooner was more likely a false detection
GONE_S = 0.5  # after this absence, a waiting snapshot is sent as it is
MIN_INTERVAL_S = 3.0  # between two snapshots of a thing that keeps changing
BETTER = 1.7  # the gain in quality that counts as a change: nearer, sharper, or turned to the camera
SAME_NCC = 0.6  # raising it gives more snapshots of someone who sits and moves about
COMPARE_S = 0.5  # the interval between comparisons with the last snapshot
SURROUNDINGS = 1.5  # a face is compared with this much about it, so that a thing held up to it counts
SLIVER_OF_FRAME = 0.25  # what reaches less far than this into the frame,
SLIVER_ASPECT = 0.6  # and less far than this share of its length along the edge, is still coming in


class TrackWithFace(NamedTuple):
    """One thing in one frame: the track that a snapshot is cut to, and its face if it has one."""

    track: Track
    face: Track | None = None

    @property
    def ids(self) -> set[int]:
        return {self.track.id, (self.face or self.track).id}

    @property
    def is_live(self) -> bool:
        """The body of someone who sits and talks may never move."""
        return self.track.live or (self.face or self.track).live or self.track.kind == "lock"


class BestFrame(NamedTuple):
    """What is kept of the best frame, apart from its pixels."""

    track: Track
    moment: Moment
    fixation: int
    patch: np.ndarray | None

    def looks_like(self, patch: np.ndarray | None) -> bool:
        assert patch is not None and self.patch is not None
        return ncc.match(patch, ncc.template_in(self.patch), ncc.WEIGHTS, 0.0)[2] >= SAME_NCC


class SnapshotCandidate:
    """One thing in view. While a snapshot of it is due, its frames compete until the best `is_ready`."""

    def __init__(self, shown: TrackWithFace, t: float) -> None:
        self.shown = shown
        self.last_t = t
        self.sent: BestFrame | None = None
        self._reason: SnapshotReason | None = "new"  # None while no snapshot is due
        self._shot = BestShot()
        self._best: BestFrame | None = None  # while it waits to be sent
        self._live_t = self._waiting_since_t = self._sent_t = self._compared_t = -math.inf
        self._sent_quality = 0.0
        self._differed = False  # from the last snapshot, at the last comparison

    @property
    def was_live(self) -> bool:
        return self._live_t > -math.inf

    def see(self, shown: TrackWithFace, scene: Scene, frame: Frame, moment: Moment, fixation: int) -> None:
        track, face = self.shown = shown
        self.last_t = scene.t
        if shown.is_live:
            self._live_t = scene.t
        if self._best and self._is_unproven and scene.t - self._best.moment.t > CUT_OFF_WAIT_S:
            self.discard()  # or a flag's picture would be sent when someone walks past it
        # A portrait, or a car that has parked, gets no more snapshots until it moves.
        may_renew = self._live_t >= self._sent_t
        if not (self._reason or may_renew) or _is_sliver(track.box, scene):
            return
        if not self._reason and (reason := self._reason_to_renew(frame, moment)):
            self._reason = reason
            self.discard()
        if not self._shot.offer(frame, scene, face, None if track is face else track):
            return
        if self._reason or self._shot.quality > BETTER * self._sent_quality:
            self._reason = self._reason or "changed"
            if not self._best or _is_whole(track.box, scene) > _is_whole(self._best.track.box, scene):
                self._waiting_since_t = scene.t
            self._best = BestFrame(track, moment, fixation, _patch_of(track, frame))

    def is_worth_sending(self) -> bool:
        """Whether a snapshot waits that should be sent even if no better frame comes."""
        seen_s = self.last_t - self._waiting_since_t
        return bool(self._best) and not self._is_unproven and seen_s >= MIN_SEEN_S

    def is_ready(self, scene: Scene) -> bool:
        if not (self._best and self.is_worth_sending()):
            return False
        if self._reason == "changed" and scene.t - self._sent_t < MIN_INTERVAL_S:
            return False
        if scene.t - self.last_t > GONE_S:
            return True
        waited_s = self.last_t - self._waiting_since_t
        if not _is_whole(self._best.track.box, scene):
            return waited_s >= CUT_OFF_WAIT_S
        track = self.shown.track
        return waited_s >= (MOVING_WAIT_S if track.moving or track.kind == "mover" else RESTING_WAIT_S)

    def take(self, t: float) -> tuple[BestFrame, Cutout, SnapshotReason]:
        """The snapshot that waits."""
        assert self._best and self._reason
        taken = self._best, self._shot.take(), self._reason
        self.sent = self._best
        self._best = self._reason = None
        self._sent_t = t
        self._sent_quality = self._shot.quality
        self._differed = False
        return taken

    def discard(self) -> None:
        """Drop the frame that waits to be sent."""
        self._shot = BestShot()
        self._best = None

    def copy_pixels(self) -> None:
        if self._best and self._shot.cutout:
            self._shot.cutout.pixels()

    @property
    def _is_unproven(self) -> bool:
        """A fast mover is nearly gone by the time it has travelled, so its frames compete before that."""
        return self.shown.track.kind == "mover" and not self.was_live

    def _reason_to_renew(self, frame: Frame, moment: Moment) -> SnapshotReason | None:
        """A walker looks different at every step, so only what has come to rest is compared."""
        assert self.sent
        t = moment.t
        track = self.shown.track
        if 0 < moment.config.snapshot_every_s <= t - self._sent_t:
            return "interval"
        if track.kind == "mover" or t - self._sent_t < MIN_INTERVAL_S or t - self._compared_t < COMPARE_S:
            return None
        self._compared_t = t
        differed = self._differed
        self._differed = not (track.moving or self.sent.looks_like(_patch_of(track, frame)))
        return "changed" if differed and self._differed else None  # twice, as a hand may only pass by


def _patch_of(track: Track, frame: Frame) -> np.ndarray | None:
    if track.kind == "mover":  # it is never at rest, and so is never compared
        return None
    return ncc.patch_of(frame, track.box.scaled(SURROUNDINGS if track.kind == "face" else 1.0))


def _inner_frame(scene: Scene) -> Box:
    """The box of something that is cut off may end just short of the frame's edge."""
    return Box.from_xywh(0, 0, scene.width, scene.height).scaled(0.99)


def _is_whole(box: Box, scene: Scene) -> bool:
    return _inner_frame(scene).holds(box)


def _is_sliver(box: Box, scene: Scene) -> bool:
    left, top, right, bottom = box.edges
    width = min(right, scene.width) - max(left, 0)
    height = min(bottom, scene.height) - max(top, 0)
    inner_left, inner_top, inner_right, inner_bottom = _inner_frame(scene).edges
    is_narrow = width < min(SLIVER_OF_FRAME * scene.width, SLIVER_ASPECT * height)
    is_low = height < min(SLIVER_OF_FRAME * scene.height, SLIVER_ASPECT * width)
    at_side = left < inner_left or right > inner_right
    at_top_or_bottom = top < inner_top or bottom > inner_bottom
    return (is_narrow and at_side) or (is_low and at_top_or_bottom)
