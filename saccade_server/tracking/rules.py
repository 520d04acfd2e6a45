"""What differs between the tracks of faces, of a user's detector, and of motion blobs."""

import math
from typing import NamedTuple

from saccade_server.tracking.appearance import FACE_PARTS, OBJECT_PARTS, Parts


class TrackRules(NamedTuple):
    parts: Parts  # where appearance is sampled
    usual_distance: float  # between two appearances of one thing, until that has been measured
    appearance_weight: float  # the log likelihood ratio for each unit of distance between appearances
    acceleration: float  # how far the speed may wander in a second, in sizes of the thing a second
    sure_score: float  # one detection with this score confirms a track
    fair_score: float  # and so does a running mean of this much, over two to four detections
    detectable_px: float  # the longer side, in the detector's input, from which a thing should be found
    follow_s: float  # the interval between template matches
    template_s: float  # the time constants of the template's update,
    velocity_s: float  # and of its velocity's filter
    # A face goes undetected when it is turned away or half hidden. A body is detected either way.
    is_face: bool = False


FACE_RULES = TrackRules(
    parts=FACE_PARTS,
    usual_distance=0.3,
    appearance_weight=7.0,
    acceleration=3.0,
    sure_score=0.85,
    fair_score=0.72,
    detectable_px=28,
    follow_s=0.03,
    template_s=0.4,
    velocity_s=0.12,
    is_face=True,
)
OBJECT_RULES = TrackRules(
    parts=OBJECT_PARTS,
    usual_distance=1.0,
    appearance_weight=3.5,
    acceleration=0.6,
    sure_score=0.62,
    fair_score=0.0,
    detectable_px=56,
    follow_s=0.0,
    template_s=1.0,
    velocity_s=0.6,
)
# A blob is a rough outline, and one alone may be noise.
BLOB_RULES = OBJECT_RULES._replace(usual_distance=1.2, acceleration=1.0, sure_score=math.inf)
