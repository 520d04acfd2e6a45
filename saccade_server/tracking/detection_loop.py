"""Keeps one detector at work: asks where to run it, runs it, and hands the result to the association."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from saccade_server.config import Config
from saccade_server.files.frame import Frame
from saccade_server.geometry import Point
from saccade_server.targets.detectors.base import DetectorRunner, Roi, Submit
from saccade_server.tracking.association import Associator, DetectorCall
from saccade_server.tracking.blobs import BlobDetector
from saccade_server.tracking.scene import Scene
from saccade_server.tracking.tracklet import Tracklet

MAX_CATCH_UP_FRAMES = 8


class SearchContext(NamedTuple):
    """What a search policy may know of this frame."""

    frame: Frame
    scene: Scene  # without its tracks
    blobs: BlobDetector  # outside the bodies of known faces, unless there is a user's detector
    all_blobs: BlobDetector
    gaze: Point
    config: Config
    has_motion_map: bool  # the paper's retina has none, and so gives no blobs

    def new_share(self, earlier: Scene | None) -> float:
        """Roughly the share of the picture that an earlier scene did not show."""
        scene = self.scene
        if earlier is None or earlier.cut_t != scene.cut_t:
            return 1.0
        return scene.pose.new_share(earlier.pose, scene.width, scene.height)


class SearchPolicy(Protocol):
    def next(self, context: SearchContext, associator: Associator) -> Roi | None:
        """The region to run the detector on now, if any."""


class DetectionLoop:
    """The detector may answer some frames late. Tracks keep moving by their templates meanwhile."""

    def __init__(self, runner: DetectorRunner, policy: SearchPolicy, associator: Associator) -> None:
        self.runner = runner
        self.associator = associator
        self.is_idle = False  # true while it has no track and no call, and its policy asked for none
        self._policy = policy
        self._call: DetectorCall | None = None

    def step(self, context: SearchContext, submit: Submit, people: Sequence[Tracklet] = ()) -> None:
        """`people` are the bodies that this detector's faces may belong to."""
        frame, scene = context[:2]
        t = scene.t
        associator = self.associator
        associator.predict(frame, t, scene.camera, 1 / context.config.detections_per_s)
        associator.forget(t, context.config.remember_s)
        if scene.camera.cut:
            self._call = None
        elif self._call:
            later = self._call.later_frames
            if len(later) >= MAX_CATCH_UP_FRAMES:
                del later[::2]
            later.append((frame, t))
            dx, dy = self._call.shift
            self._call.shift = dx + scene.camera.dx, dy + scene.camera.dy
        self._collect(t, people)
        roi = self._policy.next(context, associator) if self.runner.is_free(t) else None
        self.is_idle = not (roi or self._call or associator.tracks)
        if roi:
            self._call = associator.call(roi, frame, t)
            self.runner.start(roi, frame, submit)
            self._collect(t, people)

    def _collect(self, t: float, people: Sequence[Tracklet]) -> None:
        detections = self.runner.poll(t)
        if self._call and detections is not None:
            self.associator.update(detections, self._call, people)
        if not self.runner.is_busy:
            self._call = None
