"""Compares the picture's motion with the commands: to adapt, and to notice when they have parted."""

import math
from typing import Literal

import numpy as np

from saccade_server.eye import Glance
from saccade_server.ptz.head import AXES, ZOOM
from saccade_server.ptz.odometry import Odometry
from saccade_server.ptz.response import Response

EVERY_S, SPAN_S = 0.1, 0.8
EARLY_S, LATE_S = 0.3, 0.7  # by which a move may miss its expected time
LEAST_FOREIGN = 0.04  # picture widths in SPAN_S; less is wind
MOST_RATIO = 2.5  # a move this many times as fast as expected is not ours
LEAST_TELLING, STALLED_MOVE, STALLED_RATIO = 0.025, 0.05, 0.1
ADAPT_S = 1.0
RETRY_S = 10.0
RUN_ON_S = 0.3

Finding = Literal["ran on", "moved by another"]


class Monitor:
    """`blocked` holds each axis and way in which commands have stopped moving the picture.

    That is an end stop, or video that repeats one frame while the head turns unseen.
    """

    def __init__(self, response: Response, odometry: Odometry, least_move: float) -> None:
        self._response, self._odometry = response, odometry
        self._least_foreign = max(LEAST_FOREIGN, 3 * least_move)
        self._checked_at = self._excused_until = -math.inf
        self._unanswered = [0.0, 0.0, 0.0]  # how far each axis has been told to go, and has not
        self.blocked: dict[tuple[int, int], tuple[float, np.ndarray]] = {}

    def excuse(self) -> None:
        """Draw no conclusion from what has been sent so far."""
        self._excused_until = self._odometry.t + self._response.delay_s + SPAN_S + LATE_S

    def step(self, glance: Glance) -> Finding | None:
        odometry, t = self._odometry, glance.t
        if t - self._checked_at < EVERY_S - 1e-3 or t < self._excused_until:
            return None
        elapsed_s, self._checked_at = min(t - self._checked_at, 0.5), t
        then, moved = odometry.moved(SPAN_S)
        for (index, way), (since, picture) in list(self.blocked.items()):
            freed = abs(moved[index]) * odometry.magnifications[index] > STALLED_MOVE
            if freed or (t - since > RETRY_S and not np.array_equal(picture, _sample(glance))):
                del self.blocked[index, way]
        for index in AXES:
            self._compare(index, then, moved[index], elapsed_s, glance)
        if any(self._ran_on(index) for index in AXES):
            return "ran on"
        return "moved by another" if self._is_foreign(then, moved) else None

    def _compare(self, index: int, then: float, moved: float, elapsed_s: float, glance: Glance) -> None:
        response, odometry = self._response, self._odometry
        start, end, zoom = then - response.delay_s, odometry.t - response.delay_s, odometry.pose[ZOOM]
        told, axis = response.travel(index, start, end, zoom), response.axes[index]
        size = abs(told) * odometry.magnifications[index]
        if axis is None or not told:
            self._unanswered[index] = 0.0
            return
        # A move that is just starting or ending says more about the delay than about the speed.
        if any(abs(response.travel(index, start + s, end + s, zoom) / told - 1) > 0.3 for s in (-0.2, 0.1)):
            return
        if abs(moved / told) <= STALLED_RATIO:
            self._unanswered[index] = max(size, self._unanswered[index] + size * elapsed_s / SPAN_S)
            if self._unanswered[index] > STALLED_MOVE:
                self.blocked[index, 1 if told > 0 else -1] = odometry.t, _sample(glance)
            return
        self._unanswered[index] = 0.0
        if moved / told > 0 and size > LEAST_TELLING:
            axis.adapt(min(max(moved / told, 1 / 3), 3), zoom, elapsed_s / ADAPT_S)

    def _ran_on(self, index: int) -> bool:
        """Whether the picture still moves as it did before the last stop, which has had time to show."""
        response, odometry = self._response, self._odometry
        due = odometry.t - response.delay_s - LATE_S
        if any(speed for speed, _ in response.spells(index, due, odometry.t, odometry.pose[ZOOM])):
            return False
        before = [speed for speed, _ in response.spells(index, due - 0.3, due, odometry.pose[ZOOM]) if speed]
        if not before:
            return False
        then, moved = odometry.moved(RUN_ON_S)
        plain = abs(moved[index]) * odometry.magnifications[index] > self._least_foreign / 5
        return plain and moved[index] / before[0] > 0.7 * (odometry.t - then)

    def _is_foreign(self, then: float, moved: tuple[float, ...]) -> bool:
        response, odometry = self._response, self._odometry
        worth, span_s = odometry.magnifications, odometry.t - then
        if all(abs(moved[index]) * worth[index] < self._least_foreign for index in AXES):
            return False
        start, end = then - response.delay_s - LATE_S, odometry.t - response.delay_s + EARLY_S
        told = [
            [
                0.0,
                *(
                    speed * worth[index] * span_s
                    for speed, _ in response.spells(index, start, end, odometry.pose[ZOOM])
                ),
            ]
            for index in AXES
        ]
        for index in AXES:
            # A camera that looks down, or is mounted askew, shows some of each move on the other axes.
            others = max(abs(move) for other in AXES if other != index for move in told[other])
            slack = self._least_foreign + 0.4 * others
            low, high = MOST_RATIO * min(told[index]) - slack, MOST_RATIO * max(told[index]) + slack
            if not low < moved[index] * worth[index] < high:
                return True
        return False


def _sample(glance: Glance) -> np.ndarray:
    return glance.picture.plane[:: glance.height // 24 + 1, : glance.width : glance.width // 32 + 1].copy()
