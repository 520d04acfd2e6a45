"""All that the eye has named: the built-in faces, and the finds of a user's detector."""

import itertools
from collections.abc import Iterator

from saccade_server.config import Config
from saccade_server.files.frame import Frame
from saccade_server.geometry import XYWH
from saccade_server.targets.detectors.base import Detect, DetectorRunner, Submit, at_once, detections
from saccade_server.targets.detectors.faces import FACE, PERSON, FaceDetector, can_find_faces
from saccade_server.tracking.association import Associator, TrackRules
from saccade_server.tracking.detection_loop import CumulativePose, DetectionLoop, View
from saccade_server.tracking.face_search import FaceSearch, looks_about
from saccade_server.tracking.movers import Movers
from saccade_server.tracking.object_search import USUAL_SIDE_PX, ObjectSearch
from saccade_server.tracking.template import TemplateTracker
from saccade_server.vision import STEADY, Activity, CameraMotion

FACE_RULES = TrackRules(read_s=0.045, sure_score=0.85, fair_score=0.72, turns_away=True)
DETECTOR_RULES = TrackRules(read_s=0.0, sure_score=0.5, fair_score=0.0, turns_away=False)


class Tracker:
    def __init__(self) -> None:
        self.submit: Submit = at_once
        self.movers = Movers()  # outside the bodies of those who draw the eye
        self._all_movers = Movers()
        self._ids: Iterator[int] = itertools.count(1)
        self._faces: DetectionLoop | None = None
        self._things: DetectionLoop | None = None
        self._side_px = USUAL_SIDE_PX
        self._heading = CumulativePose()
        self.is_on = False  # whether it has a detector, or has yet to tell that one has gone

    @property
    def tracks(self) -> list[TemplateTracker]:
        """Those that are confirmed."""
        scanners = filter(None, (self._faces, self._things))
        return [track for scanner in scanners for track in scanner.tracker.tracks if track.id]

    def use(self, detect: Detect | None) -> None:
        self._side_px, self.is_on = getattr(detect, "side_px", USUAL_SIDE_PX), True
        self._things = None if detect is None else self._thing_scanner(DetectorRunner(detect, "the detector"))

    def forget(self) -> None:
        self.movers, self._all_movers = Movers(), Movers()
        self._faces = self._faces and self._face_scanner(self._faces.runner)
        self._things = self._things and self._thing_scanner(self._things.runner)

    def can_name(self, labels: tuple[str, ...]) -> bool:
        """Whether a working detector might give one of these."""
        if self._things and not self._things.runner.failing:
            return True
        return self._faces is not None and (FACE in labels or PERSON in labels)

    def passes_over(self, t: float, camera: CameraMotion) -> bool:
        """Whether this frame needs no step, as with nobody there most do not. Ask on every frame."""
        if camera is not STEADY:
            self._heading = self._heading.after(camera)
        idle = self._faces is not None and self._faces.is_idle and self._things is None
        return idle and not self.movers.is_due(t) and not camera.cut

    def step(
        self,
        frame: Frame,
        t: float,
        config: Config,
        camera: CameraMotion,
        activity: Activity | None,
        gaze: tuple[float, float],
        bodies: list[XYWH],
    ) -> None:
        if not config.faces:
            self._faces = None
        elif self._faces is None and can_find_faces():
            self._faces = self._face_scanner(DetectorRunner(FaceDetector(), "the face finder"))
        self.is_on = bool(self._faces or self._things)
        if self.movers.is_due(t):
            self.movers.scan(activity, t, bodies)
            if self._things:
                self._all_movers.scan(activity, t, ())
        view = View(
            frame, t, camera, self._heading, self.movers, gaze, config.detections_per_s, activity is None
        )
        if self._things:  # a named body is where its face is to be sought, so none is passed over
            view = view._replace(movers=self._all_movers)
            self._things.step(view, self.submit)
        if self._faces:
            self._faces.step(view, self.submit)

    def _face_scanner(self, runner: DetectorRunner) -> DetectionLoop:
        return DetectionLoop(runner, FaceSearch(), Associator(FACE_RULES, self._ids))

    def _thing_scanner(self, runner: DetectorRunner) -> DetectionLoop:
        return DetectionLoop(runner, ObjectSearch(self._side_px), Associator(DETECTOR_RULES, self._ids))


def face_at(frame: Frame, x: float, y: float) -> tuple[float, float, float, float] | None:
    """The centre and size of the face under a point, from a look of its own."""
    find = FaceDetector()
    for look in looks_about(x, y, frame):
        for seen in detections(find(look.cut(frame)), look):
            under = abs(x - seen.x) <= seen.width / 2 and abs(y - seen.y) <= seen.height / 2
            if under and seen.score >= FACE_RULES.fair_score and not look.cuts(seen, frame):
                return seen[:4]
    return None
