"""One detector at work: chooses its looks, sends them out, and keeps what it finds."""

import math
from typing import NamedTuple, Protocol

from saccade_server.files.frame import Frame
from saccade_server.targets.detectors.base import DetectorRunner, Roi, Submit
from saccade_server.tracking.association import Associator, Call
from saccade_server.tracking.movers import Movers
from saccade_server.vision import CameraMotion

MOST_KEPT_FRAMES = 8  # through which a late find catches up


class CumulativePose(NamedTuple):
    """All that the camera has done, added up."""

    cuts: int = 0
    x: float = 0.0
    y: float = 0.0
    zoom: float = 0.0  # as a logarithm, or an hour's drive would overflow it

    def after(self, camera: CameraMotion) -> "CumulativePose":
        zoom = self.zoom + math.log(max(camera.zoom, 1e-3))
        return CumulativePose(self.cuts + camera.cut, self.x + camera.dx, self.y + camera.dy, zoom)

    def new_since(self, other: "CumulativePose", frame: Frame) -> float:
        """About how much of the picture was out of view then."""
        if self.cuts != other.cuts:
            return 1.0
        turned = abs(self.x - other.x) / frame.width + abs(self.y - other.y) / frame.height
        return turned + abs(self.zoom - other.zoom)


class View(NamedTuple):
    """What the eye knows of this frame."""

    frame: Frame
    t: float
    camera: CameraMotion
    heading: CumulativePose
    movers: Movers
    gaze: tuple[float, float]
    detections_per_s: float
    is_blind: bool  # whether the retina cannot say where things move


class SearchPolicy(Protocol):
    def next(self, view: View, tracker: Associator) -> Roi | None:
        """The look to take now, if any."""


class DetectionLoop:
    def __init__(self, runner: DetectorRunner, looks: SearchPolicy, tracker: Associator) -> None:
        self.runner, self.looks, self.tracker = runner, looks, tracker
        self._call: Call | None = None
        self.is_idle = False  # whether it has nothing to carry, wait for or follow up

    def step(self, view: View, submit: Submit) -> None:
        runner, tracker, t = self.runner, self.tracker, view.t
        tracker.carry(view.frame, t, view.camera, 1 / view.detections_per_s)
        if view.camera.cut:
            self._call = None
        elif self._call:
            since = self._call.since
            since[:] = [*(since if len(since) < MOST_KEPT_FRAMES else since[1::2]), (view.frame, t)]
        if runner.is_done():
            self._collect(t)
        look = self.looks.next(view, tracker) if runner.is_free(t) else None
        self.is_idle = not (look or self._call or tracker.tracks)
        if look:
            for track in tracker.tracks:
                track.read(view.frame, t)
            self._call = Call(
                look, view.frame, t, {track: (track.x, track.y) for track in tracker.tracks}, []
            )
            runner.start(look, view.frame, submit)
            if runner.is_done():
                self._collect(t)

    def _collect(self, t: float) -> None:
        found, call, self._call = self.runner.collect(t), self._call, None
        if call and found is not None:
            self.tracker.take(found, call, t)
