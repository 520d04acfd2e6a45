"""Joins each face to the detector's `person` that it belongs to, by where it sits in that person's box."""

from collections.abc import Sequence

import numpy as np

from saccade_server.geometry import Box
from saccade_server.targets.detectors.faces import PERSON
from saccade_server.tracking.costs import FORBIDDEN, best_pairs
from saccade_server.tracking.scene import Track
from saccade_server.tracking.tracklet import Tracklet

MAX_MISFIT = 2.5  # in sizes of the face
KEEP_BONUS = 0.5  # the hysteresis, for people whose boxes overlap


def people_among(tracks: Sequence[Tracklet]) -> list[Tracklet]:
    return [track for track in tracks if track.id and track.label.lower() == PERSON]


def parents_of(faces: Sequence[Box], people: Sequence[Tracklet], before: Sequence[int] = ()) -> list[int]:
    """For each face, its person's id or 0. A person has one face. `before` is the last answer, if any."""
    if not (faces and people):
        return [0] * len(faces)
    costs = np.array([[_misfit(face, person.box) - MAX_MISFIT for person in people] for face in faces])
    if before:
        costs -= KEEP_BONUS * np.equal.outer(before, [person.id for person in people])
    pairs = best_pairs(costs)
    return [people[pairs[row]].id if row in pairs else 0 for row in range(len(faces))]


def with_parents(
    tracklets: Sequence[Tracklet],
    faces: Sequence[Track],
    people: Sequence[Tracklet],
    objects: Sequence[Track],
) -> list[Track]:
    """The `faces`, which are snapshots of the `tracklets`, each as old and as live as its person."""
    parents = parents_of([face.box for face in faces], people, [each.parent for each in tracklets])
    by_id = {track.id: track for track in objects}
    joined = []
    for tracklet, face, parent in zip(tracklets, faces, parents, strict=True):
        if person := by_id.get(parent):
            tracklet.parent = parent
            face = face._replace(
                parent=parent, first_t=min(face.first_t, person.first_t), live=face.live or person.live
            )
        joined.append(face)
    return joined


def _misfit(face: Box, person: Box) -> float:
    """A head is near the top of its box, and about over the middle unless an arm is held out."""
    if not person.contains(face.x, face.y) or face.area > person.area:
        return FORBIDDEN
    below_top = abs(face.edges[1] - person.edges[1]) / face.height
    return below_top + 2 * abs(face.x - person.x) / person.width
