"""Tracks the things that the gaze pursues, which have no label.

A mover starts where the colliculus sends the gaze, and its `dwell_s` grows while the gaze stays. That is
enough for a crop. For a head, optical flow also follows it when the gaze is elsewhere, and makes it `live`
once it has travelled.
"""

import math
from collections.abc import Iterator

from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.numeric import decay
from saccade_server.tracking.flow import INTERVAL_S, MAX_SPAN_S, FlowTracker
from saccade_server.tracking.scene import Scene, Track

MAX_MOVERS = 3  # with a head, each costs a measurement of flow, about ten times a second
DWELL_S = 1.5  # the time constant with which dwell is forgotten
FORGET_S = 1.5
GATE = 0.12  # of the frame's shorter side: a gaze this near a mover's box is on that mover
MAX_ASPECT = 1.4  # a longer thing need not go any farther to count as displaced
MIN_AGE_S = 0.4  # to be live, a mover must be followed for this long,
MIN_TRAVEL = 0.04  # and travel this share of the frame's width,
TRIAL_S = 3.0  # within this time


class Mover:
    def __init__(self, number: int, box: Box, t: float) -> None:
        self.id = number
        self.box = box
        self.first_t = self.watched_t = t
        self.travelled_t = -math.inf  # when flow last measured it, once it had passed its trial
        self.dwell_s = 0.0
        self._flow: FlowTracker | None = None
        self._flow_t = t  # when flow last measured it, or began
        self._passed = False
        self._range = box.scaled(0)  # encloses the places where its centre has been
        self._side_px = 0.0  # its largest width, as a wide flag's box wanders more
        self._displaced = False

    def distance(self, seen: Box, scene: Scene) -> float:
        """To a box, in units of how far the mover could have gone since it was last seen."""
        box = self.box
        gate = GATE * min(scene.width, scene.height) * (1 + scene.t - max(self.watched_t, self.travelled_t))
        across = (seen.x - box.x) / (gate + max(seen.width, box.width) / 2)
        return math.hypot(across, (seen.y - box.y) / (gate + max(seen.height, box.height) / 2))

    def follow(self, frame: Frame, scene: Scene, outline: Box | None) -> None:
        """Measure the flow. Give it up if it finds no motion, or none that leads anywhere."""
        flow, t = self._flow, scene.t
        self._range = self._range.at(*scene.camera.warp_point(self._range.x, self._range.y))
        if flow is None:
            return
        self.box = self.box.at(*scene.camera.warp_point(self.box.x, self.box.y))
        if box := flow.step(frame, t, scene.camera, outline):
            self._flow_t = t
            self._visit(box, frame)
            # The ripples in a flag have flow too, but its box stays where it is.
            far = self._displaced and flow.travel_px > _far_px(min(box.width, box.height), frame)
            self._passed |= far and t - flow.first_t >= MIN_AGE_S
            if self._passed:
                self.box = box
                self.travelled_t = t
        if self._passed and t - self._flow_t < FORGET_S:
            return
        if t - self._flow_t > MAX_SPAN_S or t - flow.first_t > TRIAL_S:
            self._flow = None
            self._passed = False

    def watch(self, frame: Frame, t: float, dt: float, gaze: Box, outline: Box | None) -> None:
        """The gaze is on this mover, and gives its position unless the flow does."""
        self.watched_t = t
        self.dwell_s += dt
        if not self._is_moving(t):
            self.box = gaze
        self._visit(gaze, frame)
        if outline and not self._flow:
            self._flow = FlowTracker(frame, t, outline)
            self._flow_t = t

    def snapshot(self, t: float) -> Track:
        return Track(
            self.id,
            "mover",
            self.box,
            self.first_t,
            self.travelled_t,
            moving=self._is_moving(t),
            live=t - self.travelled_t < FORGET_S,
            dwell_s=self.dwell_s,
            displaced=self._displaced,
        )

    def _visit(self, box: Box, frame: Frame) -> None:
        if not self._displaced:
            self._range = Box.enclosing([self._range, box.scaled(0)])
            self._side_px = max(self._side_px, min(box.width, MAX_ASPECT * box.height))
            self._displaced = max(self._range[2:]) > _far_px(self._side_px, frame)

    def _is_moving(self, t: float) -> bool:
        return t - self.travelled_t < MAX_SPAN_S + INTERVAL_S


def _far_px(side_px: float, frame: Frame) -> float:
    """How far a mover with this shorter side must go, to have travelled."""
    return max(MIN_TRAVEL * frame.width, 0.4 * side_px)


class MoverTracker:
    def __init__(self, ids: Iterator[int], t: float) -> None:
        self._ids = ids
        self._t = t
        self._movers: list[Mover] = []

    def step(
        self, frame: Frame, scene: Scene, gaze: Box | None, outline: Box | None, lead: int
    ) -> list[Track]:
        """`gaze` is a box about the gaze while motion draws it, and flow starts from an `outline` of that.

        The mover with the id `lead` is kept for as long as it travels. Others need the gaze to come back.
        """
        t = scene.t
        dt = min(t - self._t, MAX_SPAN_S)  # the tracker is not stepped while nothing uses movers
        self._t = t
        movers = self._movers = [
            mover
            for mover in self._movers
            if t - mover.watched_t <= FORGET_S or (mover.id == lead and t - mover.travelled_t < FORGET_S)
        ]
        for mover in movers:
            mover.dwell_s *= decay(dt, DWELL_S)
            mover.follow(frame, scene, outline)
        if gaze:
            distances = [mover.distance(gaze, scene) for mover in movers]
            if distances and min(distances) <= 1:
                watched = movers[distances.index(min(distances))]
            else:
                if len(movers) == MAX_MOVERS:
                    movers.remove(min(movers, key=lambda mover: (mover.id == lead, mover.dwell_s)))
                watched = Mover(next(self._ids), gaze, t)
                movers.append(watched)
            watched.watch(frame, t, dt, gaze, outline)
        return [mover.snapshot(t) for mover in movers]
