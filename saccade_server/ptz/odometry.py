"""The head's pose: where the camera points, from how its picture has moved.

Distances are in views. A view is the width of the picture in which the head first started, whose pose is 0.
"""

import math
from collections import deque

from saccade_server.geometry import Point
from saccade_server.numeric import clamp, decay
from saccade_server.tracking.scene import MAX_LOG_ZOOM, CameraPose, Scene

MEMORY_S = 2.0
# A zoom that was not commanded is believed if it comes to this much, as a logarithm,
CLEAR_ZOOM = 0.04
CLEAR_ZOOM_S = 1.0  # within about this time.

PerAxis = tuple[float, float, float]  # pan, tilt and zoom


class Odometry:
    """Integrates the ego-motion as the scene's own pose does, but takes corrections and filters the zoom."""

    def __init__(self) -> None:
        self.t = 0.0
        self.interval_s = 1 / 30  # between recent frames
        self.aspect = 9 / 16  # the picture's height over its width
        self.pose = CameraPose()
        self.zooms_until = -math.inf  # until when a command to zoom may still show in the picture
        self._pending_zoom = 0.0  # measured, but not yet believed
        self._past: deque[tuple[float, CameraPose]] = deque()

    @property
    def scale(self) -> float:
        return self.pose.scale

    @property
    def magnifications(self) -> PerAxis:
        """How much one unit of each axis moves the present picture."""
        return self.scale, self.scale, 1.0

    def step(self, scene: Scene, commanded: PerAxis | None = None) -> None:
        """`commanded` is a step to take in place of the picture's, for a frame whose motion is unknown."""
        pan, tilt, zoom = self.pose
        dt = min(scene.t - self.t, 1.0)
        if self._past:
            self.interval_s += 0.1 * (dt - self.interval_s)
        self.t = scene.t
        self.aspect = scene.height / scene.width
        new_zoom = clamp(zoom + self._zoom_step(math.log(scene.camera.zoom), dt), -MAX_LOG_ZOOM, MAX_LOG_ZOOM)
        if commanded:
            self.pose = CameraPose(pan + commanded[0], tilt + commanded[1], zoom + commanded[2])
        else:
            self.pose = self.pose.after(scene.camera, scene.width, new_zoom)
        self._past.append((self.t, self.pose))
        while len(self._past) > 2 and self._past[1][0] < self.t - MEMORY_S:
            self._past.popleft()

    def correct(self, pose: PerAxis) -> None:
        """Take a pose that is known by other means."""
        self.pose = CameraPose(*pose)
        self._past = deque([(self.t, self.pose)])

    def moved(self, span_s: float) -> tuple[float, PerAxis]:
        """The time of the frame that is `span_s` old, or else of the oldest, and the change of pose since."""
        then, pose = next(
            (past for past in reversed(self._past) if past[0] <= self.t - span_s), self._past[0]
        )
        return then, (self.pose.pan - pose.pan, self.pose.tilt - pose.tilt, self.pose.zoom - pose.zoom)

    def pose_at(self, scene: Scene, x: float, y: float) -> Point:
        """The pan and tilt that would bring this pixel to the middle."""
        view_px = scene.width * self.scale
        right = x - (scene.width - 1) / 2
        down = y - (scene.height - 1) / 2
        return self.pose.pan + right / view_px, self.pose.tilt - down / view_px

    def _zoom_step(self, measured: float, dt: float) -> float:
        """A pan leaks a little into the measured zoom, which would add up. So small, unasked zooms decay."""
        self._pending_zoom = self._pending_zoom * decay(dt, CLEAR_ZOOM_S) + measured
        if abs(self._pending_zoom) > CLEAR_ZOOM:
            self.zooms_until = max(self.zooms_until, self.t + CLEAR_ZOOM_S)
        if self.t > self.zooms_until:
            return 0.0
        step, self._pending_zoom = self._pending_zoom, 0.0
        return step
