"""Supervises a pan-tilt head by comparing the picture's motion with what the commands predict.

It adapts the model's gain, and detects a stall, a lost stop command, and someone else moving the camera.
Thresholds are in widths of the present picture (for zoom, in log magnification).
"""

import math
from typing import TYPE_CHECKING, Literal

import numpy as np

from saccade_server.numeric import clamp
from saccade_server.ptz.head import AXES, ZOOM
from saccade_server.ptz.odometry import Odometry
from saccade_server.ptz.response import Response

if TYPE_CHECKING:
    from saccade_server.eye import Glance

INTERVAL_S = 0.1
WINDOW_S = 0.8  # over which seen and commanded motion are compared
EARLY_S = 0.3  # how early a move may show in the video,
LATE_S = 0.7  # and how late
MIN_FOREIGN_MOVE = 0.04  # in one window; less is wind
MAX_SPEED_RATIO = 2.5  # a move this many times as fast as commanded is someone else's
STALL_RATIO = 0.1  # an axis stalls if it moves less than this share of what was commanded,
STALL_TRAVEL = 0.05  # over this much commanded travel
STALL_RETRY_S = 10.0
MIN_ADAPT_MOVE = 0.025
ADAPT_S = 1.0  # the time constant of the gain's adaptation

Finding = Literal["ran on", "moved by another"]  # "ran on": the head kept turning after a stop command


class Monitor:
    """A stall is an end stop, or frozen video while the head turns unseen."""

    def __init__(self, response: Response, odometry: Odometry, noise_floor: float) -> None:
        self._response = response
        self._odometry = odometry
        self._min_foreign = max(MIN_FOREIGN_MOVE, 3 * noise_floor)
        self._checked_at = self._suspended_until = -math.inf
        self._lost_travel = [0.0, 0.0, 0.0]  # commanded on each axis, but not seen
        # From an axis and a direction (1 or -1), to the time of the stall and a thumbnail of that frame.
        self.stalls: dict[tuple[int, int], tuple[float, np.ndarray]] = {}

    def suspend(self) -> None:
        """Suspend all checks until the commands sent so far have left the window."""
        self._suspended_until = self._odometry.t + self._response.delay_s + WINDOW_S + LATE_S

    def step(self, glance: "Glance") -> Finding | None:
        if glance.t - self._checked_at < INTERVAL_S - 1e-3 or glance.t < self._suspended_until:
            return None
        dt = min(glance.t - self._checked_at, 0.5)
        self._checked_at = glance.t
        since, moved = self._odometry.moved(WINDOW_S)
        for (index, direction), (stalled_at, picture) in list(self.stalls.items()):
            retry = glance.t - stalled_at > STALL_RETRY_S and not np.array_equal(picture, _thumbnail(glance))
            if retry or self._widths(index, moved[index]) > STALL_TRAVEL:
                del self.stalls[index, direction]
        for index in AXES:
            self._adapt_or_stall(index, since, moved[index], dt, glance)
        if any(self._ran_on(index) for index in AXES):
            return "ran on"
        return "moved by another" if self._is_foreign(since, moved) else None

    def _adapt_or_stall(self, index: int, since: float, moved: float, dt: float, glance: "Glance") -> None:
        response = self._response
        start, end = since - response.delay_s, self._odometry.t - response.delay_s
        zoom = self._odometry.pose[ZOOM]
        commanded = response.travel(index, start, end, zoom)
        if not (axis := response.axes[index]) or not commanded:
            self._lost_travel[index] = 0.0
            return
        # Skip a move that is just starting or ending: it says more about the delay than about the speed.
        shifted = (response.travel(index, start + shift_s, end + shift_s, zoom) for shift_s in (-0.2, 0.1))
        if any(abs(travel / commanded - 1) > 0.3 for travel in shifted):
            return
        ratio = moved / commanded
        distance = self._widths(index, commanded)
        if abs(ratio) <= STALL_RATIO:
            self._lost_travel[index] = max(distance, self._lost_travel[index] + distance * dt / WINDOW_S)
            if self._lost_travel[index] > STALL_TRAVEL:
                self.stalls[index, 1 if commanded > 0 else -1] = self._odometry.t, _thumbnail(glance)
            return
        self._lost_travel[index] = 0.0
        if ratio > 0 and distance > MIN_ADAPT_MOVE:
            axis.adapt(clamp(ratio, 1 / 3, 3), zoom, dt / ADAPT_S)

    def _ran_on(self, index: int) -> bool:
        """Whether an axis still moves at nearly its last speed, although its stop has had time to show."""
        now = self._odometry.t
        overdue = now - self._response.delay_s - LATE_S
        if self._commanded_speeds(index, overdue, now):
            return False
        if not (before := self._commanded_speeds(index, overdue - 0.3, overdue)):
            return False
        since, moved = self._odometry.moved(0.3)
        above_noise = self._widths(index, moved[index]) > self._min_foreign / 5
        return above_noise and moved[index] / before[0] > 0.7 * (now - since)

    def _is_foreign(self, since: float, moved: tuple[float, ...]) -> bool:
        """Whether the picture's motion lies outside the range that any recent command could explain."""
        if all(self._widths(index, moved[index]) < self._min_foreign for index in AXES):
            return False
        now = self._odometry.t
        scales = self._odometry.magnifications
        start, end = since - self._response.delay_s - LATE_S, now - self._response.delay_s + EARLY_S
        possible = []  # for each axis, the move that each recent speed would give in a whole window
        for index in AXES:
            speeds = [0.0, *self._commanded_speeds(index, start, end)]
            possible.append([speed * scales[index] * (now - since) for speed in speeds])
        for index, moves in enumerate(possible):
            # A camera that looks down, or is mounted askew, shows some of each move on the other axes.
            crosstalk = max(abs(move) for other in AXES if other != index for move in possible[other])
            margin = self._min_foreign + 0.4 * crosstalk
            low, high = MAX_SPEED_RATIO * min(moves) - margin, MAX_SPEED_RATIO * max(moves) + margin
            if not low < moved[index] * scales[index] < high:
                return True
        return False

    def _commanded_speeds(self, index: int, start: float, end: float) -> list[float]:
        """The non-zero speeds commanded on an axis between two times, newest first."""
        segments = self._response.segments(index, start, end, self._odometry.pose[ZOOM])
        return [speed for speed, _ in segments if speed]

    def _widths(self, index: int, move: float) -> float:
        return abs(move) * self._odometry.magnifications[index]


def _thumbnail(glance: "Glance") -> np.ndarray:
    """About 32 by 24 pixels, to tell whether the video is frozen."""
    plane, _ = glance.picture.reduced(glance.width / 32)
    return plane[:: plane.shape[0] // 24 + 1, :: plane.shape[1] // 32 + 1].copy()
