"""Faces, detectors, and the things that they have named.

Read `subject` for what comes out, and `finder` for the whole. It runs a `scanner` for each `detector`: the
built-in `faces`, and a user's, such as a `yolo` with its `labels`. The retina's `movers` decide the
`face_looks` and `detector_looks`. The `tracker` keeps each find as a `track`, which `matching` carries and
whose `speech` and `life` are measured. `choice` ranks them.
"""

from saccade_server.targets.subjects.choice import PERSON, Choice, body, interest, is_alive, is_ignored, rank
from saccade_server.targets.subjects.detector import Detect, Submit, at_once
from saccade_server.targets.subjects.faces import FACE
from saccade_server.targets.subjects.finder import Finder, face_at
from saccade_server.targets.subjects.labels import read_labels
from saccade_server.targets.subjects.life import SPEAKING
from saccade_server.targets.subjects.movers import Mover, Region
from saccade_server.targets.subjects.subject import Subject, subject_at
from saccade_server.targets.subjects.track import Track, warm_up
from saccade_server.targets.subjects.yolo import Yolo

__all__ = [
    "FACE",
    "PERSON",
    "SPEAKING",
    "Choice",
    "Detect",
    "Finder",
    "Mover",
    "Region",
    "Subject",
    "Submit",
    "Track",
    "Yolo",
    "at_once",
    "body",
    "face_at",
    "interest",
    "is_alive",
    "is_ignored",
    "rank",
    "read_labels",
    "subject_at",
    "warm_up",
]
