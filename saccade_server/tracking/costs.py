"""The cost of pairing each track with each detection, as a negative log likelihood ratio.

The alternative is that the detection is of something new, so only a pair whose cost is below 0 can be made.
Position, size and appearance each add their evidence.
"""

import functools
import math
from collections.abc import Sequence

import lap
import numpy as np

from saccade_server.geometry import Box
from saccade_server.numeric import ema_gain
from saccade_server.tracking.appearance import MIN_USUAL
from saccade_server.tracking.tracklet import Observation, Tracklet

FORBIDDEN = 1e3

# Position and size.
TEMPLATE_ERROR = 0.2  # of a box that has followed its template, in sizes of the thing
DEGREES = 4  # of freedom, of the errors in position
ASTRAY = 0.1  # the chance that a thing whose template has failed is somewhere else altogether
SIZE_ERROR = 0.2  # the standard deviation of the logarithm of a box's height
MAX_SIZE_COST = 4.0
OTHER_LABEL_COST = 3.0
NEAR_COST = 3.0  # no likeness makes up for a position that costs more
MAX_COMPARED = 6  # detections, the nearest first, that one track is compared with

# Distances in appearance, beyond a track's usual one. Raising any gives fewer splits and more merges.
EVEN_DISTANCE = 0.7  # speaks neither for a pair nor against it
MAX_DISTANCE = 1.0  # forbids a pair,
MAX_FOLLOWED_DISTANCE = 1.9  # or this, if the template has kept the thing in sight
FOLLOWED_DISCOUNT = 0.7  # of the evidence against a pair, while the template has kept the thing in sight

# Lost tracks.
LOST_COST = 1.2  # the log odds against a newcomer being any one lost track
ELSEWHERE_ODDS = 0.5  # that it comes back at a place that its motion does not predict,
ELSEWHERE_S = 1.0  # which are reached with this time constant
FAMILIAR_HITS = 6  # the detections after which it is known half as well as it can be
NOISE_WEIGHT = 0.3  # a thing whose look varies much is harder to know again, by this share of the variation
UNSEEN_DISTANCE = 0.3  # is added, in proportion, for the parts that the frame's edge hides
SAME_PARENT_COST = -3.0  # for a face on the body that it was on before


def best_pairs(costs: np.ndarray) -> dict[int, int]:
    """The column for each row in the assignment with the least total cost. Only costs below 0 make a pair."""
    columns = lap.lapjv(costs, extend_cost=True, cost_limit=0.0, return_cost=False)[0]
    return {row: column for row, column in enumerate(columns.tolist()) if column >= 0}


def cost_in_view(track: Tracklet, followed: Box, observations: Sequence[Observation]) -> np.ndarray:
    """For a track whose box was `followed` in the detector's frame."""
    costs = np.full(len(observations), FORBIDDEN)
    nearest = _nearest(followed, observations)
    costs[nearest] = [_place_cost(track, followed, observations[index]) for index in nearest]
    near = [index for index in nearest if costs[index] < NEAR_COST and observations[index].is_whole]
    if near and track.gallery:
        continuity = track.continuity
        distances = track.gallery.distances([observations[index].appearance for index in near])
        evidence = track.rules.appearance_weight * (distances - EVEN_DISTANCE)
        # What the template has kept in sight is the same thing, even if its light or its pose has changed.
        costs[near] += np.where(evidence < 0, evidence, evidence * (1 - FOLLOWED_DISCOUNT * continuity))
        if track.rules.is_face:  # a body is often half hidden, and still detected, but a face is not
            limit = MAX_DISTANCE * (1 + 0.7 / track.hits) + continuity * (
                MAX_FOLLOWED_DISTANCE - MAX_DISTANCE
            )
            costs[near] += FORBIDDEN * (distances > limit)
    return costs


def costs_when_lost(
    lost: Sequence[Tracklet], in_view: Sequence[Tracklet], observations: Sequence[Observation]
) -> np.ndarray:
    """A row for each lost track."""
    costs = np.array([[_return_cost(track, seen) for seen in observations] for track in lost])
    appearances = [seen.appearance for seen in observations]
    unseen = np.array([UNSEEN_DISTANCE * (1 - np.mean(appearance.weights > 0)) for appearance in appearances])

    @functools.cache
    def distances(track: Tracklet) -> np.ndarray:
        return track.gallery.distances(appearances) if track.gallery else np.full(len(appearances), np.inf)

    for row, track in zip(costs, lost, strict=True):
        if not track.gallery or row.min() >= FORBIDDEN:
            continue
        own = distances(track) + unseen + NOISE_WEIGHT * (track.gallery.usual - MIN_USUAL)
        if (row + track.rules.appearance_weight * (own - EVEN_DISTANCE)).min() >= 0:
            row += FORBIDDEN
            continue
        # Among look-alikes a good match proves little: it must be better than any of theirs.
        others = [
            distances(each) for each in (*lost, *in_view) if each.id and each is not track and each.met(track)
        ]
        even = np.min([np.full(len(own), EVEN_DISTANCE), *others], axis=0)
        row += track.rules.appearance_weight * (own - even) + FORBIDDEN * (own > MAX_DISTANCE)
    return costs


def _nearest(box: Box, observations: Sequence[Observation]) -> list[int]:
    """The indices of the few that are worth comparing, which bounds the work in a crowd."""
    x, y = box[:2]
    away = [abs(seen.box_now.x - x) + abs(seen.box_now.y - y) for seen in observations]
    return sorted(range(len(away)), key=away.__getitem__)[:MAX_COMPARED]


def _place_cost(track: Tracklet, followed: Box, seen: Observation) -> float:
    """The likelihood is a mixture of where the template and the motion model put the thing."""
    found = seen.detection.box
    cost = _size_cost(track, found) if seen.is_whole else 0.0
    if seen.detection.label != track.label:  # a detector may waver between labels, but then on the same box
        cost += OTHER_LABEL_COST if followed.iou(found) > 0.5 else FORBIDDEN
    by_template = _density(math.dist(followed[:2], found[:2]), TEMPLATE_ERROR * math.sqrt(followed.area))
    share = 0.2 + 0.7 * track.continuity
    density = share * by_template + (1 - share) * _motion_density(track, seen)
    astray = ASTRAY if track.coasting or track.misses else 1e-9
    return cost - math.log(density * _field_area(seen) + astray)


def _return_cost(track: Tracklet, seen: Observation) -> float:
    """The likelihood is a mixture of where the motion model puts the thing, and of anywhere at all."""
    detection = seen.detection
    if detection.label != track.label or not seen.is_whole or detection.score < track.rules.fair_score:
        return FORBIDDEN
    size_cost = _size_cost(track, detection.box)
    ratio = 0.0
    if track.is_placed:
        ratio += _motion_density(track, seen) * _field_area(seen) * math.exp(-size_cost)
        if track.gallery and seen.is_near_edge(2.5):  # strangers come in just where others went out
            ratio = min(ratio, ELSEWHERE_ODDS)
    if track.gallery:
        elsewhere = ema_gain(seen.t - track.detected_t, ELSEWHERE_S) if track.is_placed else 1.0
        elsewhere *= track.hits / (track.hits + FAMILIAR_HITS)
        ratio += ELSEWHERE_ODDS * elsewhere * math.exp(-size_cost / 4)
    cost = LOST_COST - math.log(ratio + 1e-9)
    return min(cost, SAME_PARENT_COST) if seen.parent and seen.parent == track.parent else cost


def _size_cost(track: Tracklet, found: Box) -> float:
    return min(0.5 * (math.log(found.height / track.box.height) / SIZE_ERROR) ** 2, MAX_SIZE_COST)


def _field_area(seen: Observation) -> float:
    """Where a newcomer might appear. Position must count for something even if one face fills the frame."""
    return max(seen.frame.width * seen.frame.height, 30 * seen.detection.box.area)


def _motion_density(track: Tracklet, seen: Observation) -> float:
    motion = track.motion
    return _density(math.dist(motion.position_at(seen.t), seen.box_now[:2]), motion.spread_px(seen.t))


def _density(distance_px: float, spread_px: float) -> float:
    """Of a round Student's t distribution, whose heavy tails allow for a sudden stop or turn."""
    falloff = (1 + (distance_px / spread_px) ** 2 / DEGREES) ** (-DEGREES / 2 - 1)
    return falloff / (2 * math.pi * spread_px**2)
