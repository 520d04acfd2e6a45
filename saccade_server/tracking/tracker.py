"""The tracker: gathers faces, a detector's objects, locks and movers into one `Scene` for each frame."""

import itertools
import math
from collections.abc import Sequence

from saccade_server.config import Config
from saccade_server.events import Cause
from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.targets.detectors.base import Detect, DetectorRunner, Submit, run_inline
from saccade_server.targets.detectors.faces import FACE, PERSON, FaceDetector, can_find_faces
from saccade_server.tracking.association import AssociationRules, Associator
from saccade_server.tracking.blobs import BlobDetector
from saccade_server.tracking.detection_loop import DetectionLoop, SearchContext
from saccade_server.tracking.face_search import FaceSearch, pyramid_about
from saccade_server.tracking.locks import Locks
from saccade_server.tracking.movers import MoverTracker
from saccade_server.tracking.object_search import USUAL_SIDE_PX, ObjectSearch
from saccade_server.tracking.scene import CameraPose, Scene, Track, subject_at
from saccade_server.vision import STEADY, Attention

FACE_RULES = AssociationRules(follow_s=0.03, sure_score=0.85, fair_score=0.72, turns_away=True)
OBJECT_RULES = AssociationRules(follow_s=0.0, sure_score=0.5, fair_score=0.0, turns_away=False)
POINT_SIZE = 0.1  # of the frame's shorter side: the size given to a mover that has no outline


class Tracker:
    """Each part runs only while it has work, so an empty, still scene costs almost nothing."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.submit: Submit = run_inline
        self._subject_ids = itertools.count(1)
        self._other_ids = itertools.count(-1, -1)
        self.locks = Locks(self._other_ids, self._box_at)
        self._faces: DetectionLoop | None = None
        self._objects: DetectionLoop | None = None
        self._side_px = USUAL_SIDE_PX
        self._pose = CameraPose()
        self.reset(0.0)

    def reset(self, t: float) -> None:
        """Start a new scene. Only the locks and the detectors stay."""
        self._cut_t = t
        self._subjects: list[Track] = []
        self._movers: MoverTracker | None = None
        self._blobs = BlobDetector()  # outside the bodies of the subjects that may have the gaze
        self._all_blobs = BlobDetector()  # for a user's detector
        self._faces = self._faces and self._face_loop(self._faces.runner)
        self._objects = self._objects and self._object_loop(self._objects.runner)

    def use_detector(self, detect: Detect | None) -> None:
        self._side_px = getattr(detect, "side_px", USUAL_SIDE_PX)
        self._objects = None if detect is None else self._object_loop(DetectorRunner(detect, "the detector"))

    def can_find(self, labels: Sequence[str]) -> bool:
        """Whether a working detector might give one of these labels."""
        if self._objects and not self._objects.runner.failing:
            return True
        return self._faces is not None and (FACE in labels or PERSON in labels)

    def step(self, frame: Frame, t: float, attention: Attention, bodies: Sequence[Box]) -> Scene:
        """The scene with its subjects and locks. Motion within the `bodies` is nothing new."""
        camera = attention.camera
        if camera is not STEADY:
            zoom = self._pose.zoom + math.log(max(camera.zoom, 1e-3))
            self._pose = self._pose.after(camera, frame.width, zoom)
            if camera.cut:
                self._cut_t = t
                self._movers = None
        scene = Scene(t, frame.width, frame.height, camera, self._pose, self._cut_t)
        if self.config.faces or self._faces or self._objects or self._subjects:
            self._find_subjects(frame, scene, attention, bodies)
        if not (self._subjects or self.locks.in_use):
            return scene
        tracks = self._subjects.copy()
        if tracks:  # blobs matter only as what might draw the gaze from a subject
            for blob in self._blobs.current:
                tracks.append(Track(0, "mover", blob.box, blob.first_t, t, "tentative"))
        if self.locks.in_use:
            tracks += self.locks.step(frame, t, attention, self._subjects)
        return Scene(*scene[:-1], tuple(tracks))

    def add_movers(
        self,
        scene: Scene,
        frame: Frame,
        attention: Attention,
        cause: Cause,
        lead: Track | None,
        with_flow: bool,
    ) -> Scene:
        """Only a crop or a head needs movers. `cause` is why the gaze is where it is."""
        self._movers = self._movers or MoverTracker(self._other_ids, scene.t)
        pursued = attention.watched_box()
        outline = Box.from_xywh(*pursued) if pursued else None
        gaze = None
        if cause == "command" or (cause == "motion" and (outline or attention.sees_motion())):
            side = POINT_SIZE * min(frame.width, frame.height)
            gaze = (outline or Box(0, 0, side, side)).at(attention.motor.x, attention.motor.y)
        movers = self._movers.step(frame, scene, gaze, outline if with_flow else None, lead.id if lead else 0)
        return Scene(*scene[:-1], (*scene.tracks, *movers))

    def _find_subjects(self, frame: Frame, scene: Scene, attention: Attention, bodies: Sequence[Box]) -> None:
        t = scene.t
        if not self.config.faces:
            self._faces = None
        elif self._faces is None and can_find_faces():
            self._faces = self._face_loop(DetectorRunner(FaceDetector(), "the face finder"))
        scan_due = self._blobs.is_due(t)
        idle = self._faces and self._faces.is_idle and not (self._objects or self._subjects)
        if idle and not (scan_due or scene.camera.cut):
            return
        activity = attention.activity()
        if scan_due:
            self._blobs.scan(activity, t, bodies)
            if self._objects:
                self._all_blobs.scan(activity, t, ())
        # A detected body is just where to look for a face, so with a detector no blob is masked.
        blobs = self._all_blobs if self._objects else self._blobs
        gaze = attention.motor.x, attention.motor.y
        context = SearchContext(frame, scene, blobs, gaze, self.config.detections_per_s, activity is not None)
        for loop in filter(None, (self._objects, self._faces)):
            loop.step(context, self.submit)
        loops = filter(None, (self._faces, self._objects))
        self._subjects = [
            each.snapshot(t, frame) for loop in loops for each in loop.associator.tracks if each.id
        ]

    def _box_at(self, frame: Frame, x: float, y: float) -> Box | None:
        """What a click without a size means: a face, from a search of its own, or else a known subject."""
        detect = FaceDetector()
        for roi in pyramid_about(x, y, frame) if self.config.faces else ():
            for box, _, score, *_ in roi.detect(detect, frame):
                if box.contains(x, y) and score >= FACE_RULES.fair_score and not roi.truncates(box, frame):
                    return box
        subject = subject_at(self._subjects, x, y)
        return subject.box if subject else None

    def _face_loop(self, runner: DetectorRunner) -> DetectionLoop:
        return DetectionLoop(runner, FaceSearch(), Associator(FACE_RULES, self._subject_ids))

    def _object_loop(self, runner: DetectorRunner) -> DetectionLoop:
        return DetectionLoop(runner, ObjectSearch(self._side_px), Associator(OBJECT_RULES, self._subject_ids))
