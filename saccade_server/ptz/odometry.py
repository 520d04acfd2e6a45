"""Where the camera points, summed from how its picture has moved.

A pose is pan to the right and tilt upward from home, in views, and the logarithm of the magnification.
A view is the picture's width at home.
"""

import math
from collections import deque

from saccade_server.eye import Glance

Pose = tuple[float, float, float]
HOME: Pose = (0.0, 0.0, 0.0)
MEMORY_S = 2.0
PLAIN_ZOOM, UNASKED_S = 0.04, 1.0  # this much within about this time is someone else's
MOST_ZOOM = 5.0  # either way; no lens has such a range, so a sum beyond it is drift


class Odometry:
    """As late as the video is."""

    def __init__(self) -> None:
        self.t = 0.0
        self.interval_s = 1 / 30  # between frames, of late
        self.aspect = 9 / 16  # the picture's height, in widths
        self.pose = HOME
        self.zooms_until = -math.inf  # while a command to zoom may still show
        self._unasked = 0.0
        self._past: deque[tuple[float, Pose]] = deque()

    @property
    def scale(self) -> float:
        return math.exp(self.pose[2])

    @property
    def magnifications(self) -> Pose:
        """What a step of each axis is worth in the present picture."""
        return self.scale, self.scale, 1.0

    def step(self, glance: Glance, expected: Pose | None = None) -> None:
        """`expected` is a step to take in place of the picture's."""
        camera, (pan, tilt, before) = glance.camera, self.pose
        dt = min(glance.t - self.t, 1.0)
        if self._past:
            self.interval_s += 0.1 * (dt - self.interval_s)
        self.t, self.aspect = glance.t, glance.height / glance.width
        zoom = min(max(before + self._zoom_step(math.log(camera.zoom), dt), -MOST_ZOOM), MOST_ZOOM)
        view_px = glance.width * math.exp(zoom)
        self.pose = pan - camera.dx / view_px, tilt + camera.dy / view_px, zoom
        if expected:
            self.pose = pan + expected[0], tilt + expected[1], before + expected[2]
        self._past.append((self.t, self.pose))
        while len(self._past) > 2 and self._past[1][0] < self.t - MEMORY_S:
            self._past.popleft()

    def _zoom_step(self, measured: float, dt: float) -> float:
        """A pan leaks a little into the zoom, which would add up. So a zoom must be asked for, or plain."""
        self._unasked = self._unasked * math.exp(-dt / UNASKED_S) + measured
        if abs(self._unasked) > PLAIN_ZOOM:
            self.zooms_until = max(self.zooms_until, self.t + UNASKED_S)
        if self.t > self.zooms_until:
            return 0.0
        step, self._unasked = self._unasked, 0.0
        return step

    def correct(self, pose: Pose) -> None:
        """Take a pose that is known by other means."""
        self.pose = pose
        self._past = deque([(self.t, pose)])

    def moved(self, span_s: float) -> tuple[float, Pose]:
        """The time of the frame that is this old, or else the oldest, and how far the pose has come since."""
        then, (pan, tilt, zoom) = next(
            (past for past in reversed(self._past) if past[0] <= self.t - span_s), self._past[0]
        )
        return then, (self.pose[0] - pan, self.pose[1] - tilt, self.pose[2] - zoom)

    def place_of(self, glance: Glance, x: float, y: float) -> tuple[float, float]:
        """The pan and tilt that would put this pixel in the middle."""
        view_px = glance.width * self.scale
        return (
            self.pose[0] + (x - (glance.width - 1) / 2) / view_px,
            self.pose[1] - (y - (glance.height - 1) / 2) / view_px,
        )
