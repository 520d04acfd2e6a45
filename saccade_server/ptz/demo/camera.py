"""Simulates a pinhole camera on a pan-tilt head, filming a van in a panorama, with blur, noise and delay.

Pan and tilt are in views (widths of the unzoomed picture), and zoom is the logarithm of the magnification.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from saccade_server.geometry import Box
from saccade_server.numeric import clamp, decay
from saccade_server.ptz.demo.street import paint_garage, paint_street
from saccade_server.ptz.head import AXES, FINE_STEPS, PAN, STOP, TILT, ZOOM, Speeds, Steps
from saccade_server.sources.demo.paint import lay_over
from saccade_server.sources.demo.things import make_things

VIEW_RAD = 2 * math.tan(math.radians(60) / 2)  # the turn that moves the picture's middle by its width
PANORAMA_HEIGHT = 1.4  # views
OVERSAMPLING = 1.25  # panorama pixels to one of the picture's
GRID_PX = 8  # rays are traced this far apart, and the rest interpolated
EXPOSURE_S = 1 / 100
NOISE_SIGMA = 2.0
ROAD = -0.06  # the tilt at which the van drives

Course = Callable[[float], tuple[float, float] | None]  # the van's pan and tilt at a time, if it is there


@dataclass(frozen=True)
class Build:
    """A head's physical parameters, which the controller is not told."""

    delay_s: float = 0.3  # of the video
    inertia_s: float = 0.08  # the time constant of a change of speed
    top_speeds: tuple[float, float, float] = (1.2, 0.8, 0.7)  # per second; negative if the axis is reversed
    least_command: float = 0.04  # the dead band: a smaller command does not overcome friction
    curve: float = 1.3  # speed grows as this power of the command
    steps: Steps = FINE_STEPS
    slows_with_zoom: bool = False
    ends: tuple[tuple[float, float], ...] = ((-math.inf, math.inf), (-0.35, 0.35), (0.0, math.log(8)))


class Motors:
    """Each axis is a first-order lag with end stops. Commands wait until `advance` reaches their time."""

    def __init__(self, build: Build) -> None:
        self.build = build
        self.pose = [0.0, 0.0, 0.0]
        self.velocity = [0.0, 0.0, 0.0]
        self._t = -math.inf
        self._speeds = STOP
        self._queued: deque[tuple[float, Speeds]] = deque()

    def command(self, t: float, speeds: Speeds) -> None:
        self._queued.append((t, speeds))

    def advance(self, t: float) -> None:
        while self._queued and self._queued[0][0] <= t:
            self._integrate_to(self._queued[0][0])
            _, self._speeds = self._queued.popleft()
        self._integrate_to(t)

    def _integrate_to(self, t: float) -> None:
        build = self.build
        dt = max(t - self._t, 0.0) if self._t > -math.inf else 0.0
        self._t = max(t, self._t)
        kept = decay(dt, build.inertia_s)
        for axis in AXES:
            command = round(self._speeds[axis] * build.steps[axis]) / build.steps[axis]
            goal = math.copysign(abs(command) ** build.curve, command) * build.top_speeds[axis]
            goal *= abs(command) >= build.least_command
            if build.slows_with_zoom and axis != ZOOM:
                goal /= math.exp(self.pose[ZOOM])
            excess = self.velocity[axis] - goal
            position = self.pose[axis] + goal * dt + excess * build.inertia_s * (1 - kept)
            self.pose[axis] = clamp(position, *build.ends[axis])
            self.velocity[axis] = goal + excess * kept if self.pose[axis] == position else 0.0


class SimulatedCamera:
    """`panorama` is a picture to replace the street. `garage` is the pan of a garage to hide the van."""

    def __init__(
        self,
        build: Build,
        course: Course,
        size: tuple[int, int] = (640, 360),
        *,
        seed: int = 0,
        van_width: float = 0.14,
        panorama: np.ndarray | None = None,
        garage: float | None = None,
    ) -> None:
        self.motors = Motors(build)
        self.course = course
        self.size = width, height = size
        self._view_px = view_px = OVERSAMPLING * width
        shape = round(2 * math.pi / VIEW_RAD * view_px), round(PANORAMA_HEIGHT * view_px)
        scene = paint_street(seed, *shape, view_px) if panorama is None else cv2.resize(panorama, shape)
        self._scene = scene.copy()
        self._hidden_columns = np.zeros(shape[0], bool)
        if garage is not None:
            self._hidden_columns[paint_garage(self._scene, view_px, self._column(garage))] = True
        van = make_things()[-1].picture
        scale = van_width * view_px / van.shape[1]
        self._van = cv2.resize(van, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        self._van_size = van_width, van_width * van.shape[0] / van.shape[1]
        self._van_at: tuple[float, float] | None = None
        self._heading = 1
        self._random = np.random.default_rng(seed)
        noise = self._random.normal(0, NOISE_SIGMA, (height + 64, width, 1))  # each frame takes other rows
        self._noise = noise.round().astype(np.int8).repeat(3, 2)
        self._cached_maps: tuple[tuple[float, float], np.ndarray, np.ndarray] | None = None

    def frame_at(self, t: float) -> np.ndarray:
        """The BGR picture that arrives at `t`, showing the scene `delay_s` earlier. `t` must keep rising."""
        t -= self.motors.build.delay_s
        self.motors.advance(t)
        pose = self.motors.pose
        before, self._van_at = self._van_at, self.course(t)
        if before and self._van_at and before[0] != self._van_at[0]:
            self._heading = 1 if self._van_at[0] > before[0] else -1
        covered = self._draw_van(*self._van_at) if self._van_at else None
        map_x, map_y = self._maps(pose[TILT], pose[ZOOM])
        map_x = map_x + np.float32(self._column(pose[PAN]))
        picture = cv2.remap(self._scene, map_x, map_y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)
        if covered:
            self._scene[covered[0]] = covered[1]
        smear = EXPOSURE_S * self.size[0] * math.exp(pose[ZOOM])
        blur = [2 * int(abs(speed) * smear / 2) + 1 for speed in self.motors.velocity[:2]]
        if max(blur) > 1:
            picture = cv2.blur(picture, blur)
        row = self._random.integers(64)
        picture = cv2.add(picture, self._noise[row : row + self.size[1]], dtype=cv2.CV_8U)
        picture.setflags(write=False)
        return picture

    def van_box(self) -> Box | None:
        """The van's true box in the last picture, unless it is gone or behind the camera."""
        if not self._van_at:
            return None
        pan, tilt, zoom = self.motors.pose
        azimuth = (self._van_at[0] - pan) * VIEW_RAD
        elevation = self._van_at[1] * VIEW_RAD
        right = math.cos(elevation) * math.sin(azimuth)
        up, ahead = _tilted(math.sin(elevation), math.cos(elevation) * math.cos(azimuth), -tilt)
        if ahead < 0.1:
            return None
        view_px = self.size[0] * math.exp(zoom) / ahead
        x = (self.size[0] - 1) / 2 + right * view_px / VIEW_RAD
        y = (self.size[1] - 1) / 2 - up * view_px / VIEW_RAD
        return Box(x, y, self._van_size[0] * view_px, self._van_size[1] * view_px)

    def _column(self, pan: float) -> float:
        around = self._scene.shape[1]
        return (around / 2 + pan * self._view_px) % around

    def _maps(self, tilt: float, zoom: float) -> tuple[np.ndarray, np.ndarray]:
        """The panorama's column and row under each pixel, with columns counted from the camera's pan."""
        key = round(tilt, 5), round(zoom, 5)
        if not self._cached_maps or self._cached_maps[0] != key:
            width, height = self.size
            focal_px = width * math.exp(zoom) / VIEW_RAD
            # One more cell on each side, as resizing does not extrapolate.
            x, y = ((np.arange(-1, side // GRID_PX + 2) + 0.5) * GRID_PX - side / 2 for side in self.size)
            right, up = np.meshgrid(x / focal_px, -y / focal_px)
            up, ahead = _tilted(up, 1, tilt)
            per_rad = self._view_px / VIEW_RAD
            columns = np.arctan2(right, ahead) * per_rad
            rows = len(self._scene) / 2 - np.arctan2(up, np.hypot(right, ahead)) * per_rad
            inner = np.s_[GRID_PX : GRID_PX + height, GRID_PX : GRID_PX + width]
            maps = [cv2.resize(m.astype(np.float32), None, fx=GRID_PX, fy=GRID_PX) for m in (columns, rows)]
            self._cached_maps = key, maps[0][inner].copy(), maps[1][inner].copy()
        return self._cached_maps[1:]

    def _draw_van(self, pan: float, tilt: float) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
        """Paint the van into the panorama. Returns the region and its old pixels, to restore afterwards."""
        height, width = self._van.shape[:2]
        left = self._column(pan) - (width - 1) / 2
        top = len(self._scene) / 2 - tilt * self._view_px - (height - 1) / 2
        move = np.array([[self._heading, 0, left % 1 + (width - 1) * (self._heading < 0)], [0, 1, top % 1]])
        rows = (np.arange(height + 1) + math.floor(top)) % len(self._scene)
        columns = (np.arange(width + 1) + math.floor(left)) % self._scene.shape[1]
        region = np.ix_(rows, columns)
        under = self._scene[region]
        van = cv2.warpAffine(self._van, move, (width + 1, height + 1))
        van[:, self._hidden_columns[columns]] = 0
        self._scene[region] = lay_over(under, van)
        return region, under


def _tilted(up: Any, ahead: Any, tilt: float) -> tuple[Any, Any]:
    """A ray's upward and forward components, after it is turned upward by `tilt` views."""
    angle = tilt * VIEW_RAD
    return up * math.cos(angle) + ahead * math.sin(angle), ahead * math.cos(angle) - up * math.sin(angle)
