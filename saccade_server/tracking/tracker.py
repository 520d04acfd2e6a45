"""The tracker: gathers faces, a detector's objects, locks and movers into one `Scene` for each frame."""

import itertools
import math
from collections.abc import Sequence

from saccade_server.config import Config
from saccade_server.events import Cause
from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.targets.detectors.base import Detect, DetectorRunner, Submit, run_inline
from saccade_server.targets.detectors.faces import FACE, PERSON, can_find_faces, find_faces
from saccade_server.tracking.association import Associator
from saccade_server.tracking.blob_tracker import BlobTracker
from saccade_server.tracking.blobs import BlobDetector
from saccade_server.tracking.detection_loop import DetectionLoop, SearchContext
from saccade_server.tracking.face_search import FaceSearch, pyramid_about
from saccade_server.tracking.locks import Locks
from saccade_server.tracking.movers import MoverTracker
from saccade_server.tracking.object_search import USUAL_SIDE_PX, ObjectSearch
from saccade_server.tracking.parents import people_among, with_parents
from saccade_server.tracking.rules import FACE_RULES, OBJECT_RULES
from saccade_server.tracking.scene import CameraPose, Scene, Track, subject_at
from saccade_server.tracking.template import TemplateTracklet
from saccade_server.vision import STEADY, Attention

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
        self._all_blobs = BlobDetector()
        self._blob_tracks = BlobTracker(self._other_ids)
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
        # Faces at rest are read only as often as the retina reads, so that other frames need no decoding.
        resting = attention.skipped and self._is_at_rest(t)
        finding = not resting and (self.config.faces or self._faces or self._objects or self._subjects)
        if (finding or self.locks.in_use) and self._blobs.is_due(t):
            activity = attention.activity()
            self._blobs.scan(activity, t, bodies)
            if bodies or self._objects or self.locks.in_use:
                self._all_blobs.scan(activity, t, ())
        if finding:
            self._find_subjects(frame, scene, attention)
        if not (self._subjects or self.locks.in_use):
            return scene
        tracks = self._subjects.copy()
        if tracks:  # blobs matter only as what might draw the gaze from a subject
            for blob in self._blobs.current:
                tracks.append(Track(0, "mover", blob.box, blob.first_t, t, "tentative"))
        if self.locks.in_use:
            tracks += self.locks.step(frame, t, attention, self._subjects + self._track_blobs(frame, scene))
        return scene._replace(tracks=tuple(tracks))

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
        return scene._replace(tracks=(*scene.tracks, *movers))

    def _is_at_rest(self, t: float) -> bool:
        """Whether there is nothing to track but faces that are in plain view and do not move."""
        if self._objects or not self._faces or not self.config.faces:
            return False
        return all(track.is_at_rest(t) for track in self._faces.associator.tracks)

    def _find_subjects(self, frame: Frame, scene: Scene, attention: Attention) -> None:
        t = scene.t
        if not self.config.faces:
            self._faces = None
        elif self._faces is None and can_find_faces():
            self._faces = self._face_loop(DetectorRunner(find_faces, "the face finder"))
        idle = self._faces and self._faces.is_idle and not (self._objects or self._subjects)
        if idle and not (self._blobs.scanned_t == t or scene.camera.cut):
            return
        # With no body to mask, one scan serves for both.
        blobs = self._all_blobs if self._all_blobs.scanned_t >= self._blobs.scanned_t else self._blobs
        gaze = attention.motor.x, attention.motor.y
        context = SearchContext(frame, scene, blobs, gaze, self.config, self.config.periphery)
        objects = []
        people = []
        if self._objects:
            self._objects.step(context, self.submit)
            objects = [each.snapshot(t, frame) for each in self._objects.associator.tracks if each.id]
            people = people_among(self._objects.associator.tracks)
        faces = []
        if self._faces:
            self._faces.step(context, self.submit, people)
            found = [each for each in self._faces.associator.tracks if each.id]
            faces = [each.snapshot(t, frame) for each in found]
            if people:
                faces = with_parents(found, faces, people, objects)
        self._subjects = faces + objects

    def _track_blobs(self, frame: Frame, scene: Scene) -> list[Track]:
        """Everything that moves, so that a lost lock can tell what is not its target."""
        if not self.locks.names:  # the last lock is gone, so nothing would age these tracks any more
            self._blob_tracks = BlobTracker(self._other_ids)
            return []
        return self._blob_tracks.step(frame, scene, self._all_blobs, self.config.remember_s)

    def _box_at(self, frame: Frame, x: float, y: float) -> Box | None:
        """What a click without a size means: a face, from a search of its own, or else a known subject."""
        for roi in pyramid_about(x, y, frame) if self.config.faces else ():
            for box, _, score, *_ in roi.detect(find_faces, frame):
                if box.contains(x, y) and score >= FACE_RULES.fair_score and not roi.truncates(box, frame):
                    return box
        subject = subject_at(self._subjects, x, y)
        return subject.box if subject else None

    def _face_loop(self, runner: DetectorRunner) -> DetectionLoop:
        return DetectionLoop(
            runner, FaceSearch(), Associator(FACE_RULES, TemplateTracklet, self._subject_ids)
        )

    def _object_loop(self, runner: DetectorRunner) -> DetectionLoop:
        return DetectionLoop(
            runner, ObjectSearch(self._side_px), Associator(OBJECT_RULES, TemplateTracklet, self._subject_ids)
        )
