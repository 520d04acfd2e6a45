"""What a simulated head sees: a pinhole camera that turns inside a panorama, with blur, noise and delay."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from saccade_server.geometry import Box
from saccade_server.numeric import clamp, decay
from saccade_server.ptz.demo.street import paint_garage, paint_street
from saccade_server.ptz.head import AXES, FINE_STEPS, STOP, ZOOM, Speeds, Steps
from saccade_server.sources.demo.paint import lay_over
from saccade_server.sources.demo.things import make_things


@dataclass(frozen=True)
class Build:
    """All that the loop has to find out for itself."""

    delay_s: float = 0.3  # of the video
    inertia_s: float = 0.08  # the time constant of a change of speed
    top_speeds: tuple[float, float, float] = (1.2, 0.8, 0.7)  # a second; negative if the axis is reversed
    least_command: float = 0.04  # a smaller one does not overcome friction
    curve: float = 1.3  # speed grows as this power of the command
    steps: Steps = FINE_STEPS
    slows_with_zoom: bool = False
    ends: tuple[tuple[float, float], ...] = ((-math.inf, math.inf), (-0.35, 0.35), (0.0, math.log(8)))


class Motors:
    """Commands may be given ahead of the time that was last asked about, which must keep rising."""

    def __init__(self, build: Build) -> None:
        self.build = build
        self.pose, self.velocity = [0.0, 0.0, 0.0], [0.0, 0.0, 0.0]
        self._t, self._speeds = -math.inf, STOP
        self._coming: deque[tuple[float, Speeds]] = deque()

    def command(self, t: float, speeds: Speeds) -> None:
        self._coming.append((t, speeds))

    def advance(self, t: float) -> None:
        while self._coming and self._coming[0][0] <= t:
            then, speeds = self._coming.popleft()
            self._run(then)
            self._speeds = speeds
        self._run(t)

    def _run(self, t: float) -> None:
        build, dt = self.build, max(t - self._t, 0.0) if self._t > -math.inf else 0.0
        self._t, kept = max(t, self._t), decay(dt, build.inertia_s)
        for axis in AXES:
            command = round(self._speeds[axis] * build.steps[axis]) / build.steps[axis]
            goal = math.copysign(abs(command) ** build.curve, command) * build.top_speeds[axis]
            goal *= abs(command) >= build.least_command
            if build.slows_with_zoom and axis != ZOOM:
                goal /= math.exp(self.pose[ZOOM])
            excess = self.velocity[axis] - goal
            place = self.pose[axis] + goal * dt + excess * build.inertia_s * (1 - kept)
            self.pose[axis] = clamp(place, build.ends[axis][0], build.ends[axis][1])
            self.velocity[axis] = goal + excess * kept if self.pose[axis] == place else 0.0


VIEW_RAD = 2 * math.tan(math.radians(60) / 2)  # the turn that moves the picture's middle by its width
TALL = 1.4  # the panorama's height, in views
DETAIL = 1.25  # its pixels to one of the picture's
GRID_PX = 8  # rays are traced this far apart, and the rest interpolated
EXPOSURE_S, NOISE = 1 / 100, 2.0
ROAD = -0.06  # the tilt at which the van drives

Course = Callable[[float], tuple[float, float] | None]  # the van's pan and tilt at a time, if it is there


class SimulatedCamera:
    """Time is an argument, and must keep rising. `panorama` replaces the street with any picture.

    `garage` is the pan of a building that hides the van.
    """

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
        self.motors, self.course, self.size = Motors(build), course, size
        self._view_px = view_px = DETAIL * size[0]
        shape = round(2 * math.pi / VIEW_RAD * view_px), round(TALL * view_px)
        scene = paint_street(seed, *shape, view_px) if panorama is None else cv2.resize(panorama, shape)
        self._scene = scene.copy()
        self._hidden = np.zeros(shape[0], bool)  # by column
        if garage is not None:
            self._hidden[paint_garage(self._scene, view_px, self._column(garage))] = True
        van = make_things()[-1].picture
        scale = van_width * view_px / van.shape[1]
        self._van = cv2.resize(van, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        self.van_size = van_width, van_width * van.shape[0] / van.shape[1]
        self._van_at: tuple[float, float] | None = None
        self._heading = 1
        self._random = np.random.default_rng(seed)
        self._noise = (
            self._random.normal(0, NOISE, (size[1] + 64, size[0], 1)).round().astype(np.int8).repeat(3, 2)
        )
        self._traced: tuple[tuple[float, float], np.ndarray, np.ndarray] | None = None

    def frame_at(self, t: float) -> np.ndarray:
        """The BGR picture that arrives at this time, which shows an earlier one."""
        motors, then = self.motors, t - self.motors.build.delay_s
        motors.advance(then)
        before, self._van_at = self._van_at, self.course(then)
        if before and self._van_at and before[0] != self._van_at[0]:
            self._heading = 1 if self._van_at[0] > before[0] else -1
        covered = self._draw_van(*self._van_at) if self._van_at else None
        across, down = self._rays(motors.pose[1], motors.pose[2])
        across = across + np.float32(self._column(motors.pose[0]))
        picture = cv2.remap(self._scene, across, down, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)
        if covered:
            self._scene[covered[0]] = covered[1]
        smear = EXPOSURE_S * self.size[0] * math.exp(motors.pose[2])
        blur = [2 * int(abs(speed) * smear / 2) + 1 for speed in motors.velocity[:2]]
        if max(blur) > 1:
            picture = cv2.blur(picture, blur)
        row = self._random.integers(64)
        picture = cv2.add(picture, self._noise[row : row + self.size[1]], dtype=cv2.CV_8U)
        picture.setflags(write=False)
        return picture

    def van_box(self) -> Box | None:
        """Its centre, width and height in the last picture's pixels, unless it is gone or behind."""
        if not self._van_at:
            return None
        (pan, tilt, zoom), (width, height) = self.motors.pose, self.size
        turn, rise, tilt = (self._van_at[0] - pan) * VIEW_RAD, self._van_at[1] * VIEW_RAD, tilt * VIEW_RAD
        right, up, ahead = math.cos(rise) * math.sin(turn), math.sin(rise), math.cos(rise) * math.cos(turn)
        up, ahead = up * math.cos(tilt) - ahead * math.sin(tilt), up * math.sin(tilt) + ahead * math.cos(tilt)
        if ahead < 0.1:
            return None
        view_px = width * math.exp(zoom) / ahead
        x, y = (width - 1) / 2 + right * view_px / VIEW_RAD, (height - 1) / 2 - up * view_px / VIEW_RAD
        return Box(x, y, self.van_size[0] * view_px, self.van_size[1] * view_px)

    def _column(self, pan: float) -> float:
        around = self._scene.shape[1]
        return (around / 2 + pan * self._view_px) % around

    def _rays(self, tilt: float, zoom: float) -> tuple[np.ndarray, np.ndarray]:
        """Where each pixel falls in the panorama, at a pan of 0 columns."""
        key = round(tilt, 5), round(zoom, 5)
        if not self._traced or self._traced[0] != key:
            (width, height), angle = self.size, tilt * VIEW_RAD
            focal_px = width * math.exp(zoom) / VIEW_RAD
            # One more cell on each side, as resizing does not extrapolate.
            x, y = ((np.arange(-1, side // GRID_PX + 2) + 0.5) * GRID_PX - side / 2 for side in self.size)
            right, up = np.meshgrid(x / focal_px, -y / focal_px)
            up, ahead = up * math.cos(angle) + math.sin(angle), math.cos(angle) - up * math.sin(angle)
            per_rad = self._view_px / VIEW_RAD
            columns = np.arctan2(right, ahead) * per_rad
            rows = len(self._scene) / 2 - np.arctan2(up, np.hypot(right, ahead)) * per_rad
            inner = np.s_[GRID_PX : GRID_PX + height, GRID_PX : GRID_PX + width]
            across, down = (
                cv2.resize(each.astype(np.float32), None, fx=GRID_PX, fy=GRID_PX)[inner].copy()
                for each in (columns, rows)
            )
            self._traced = key, across, down
        return self._traced[1:]

    def _draw_van(self, pan: float, tilt: float) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
        """Paints it into the panorama. Gives the region, and what was there."""
        height, width = self._van.shape[:2]
        left = self._column(pan) - (width - 1) / 2
        top = len(self._scene) / 2 - tilt * self._view_px - (height - 1) / 2
        move = np.array([[self._heading, 0, left % 1 + (width - 1) * (self._heading < 0)], [0, 1, top % 1]])
        rows, columns = np.arange(height + 1) + math.floor(top), np.arange(width + 1) + math.floor(left)
        region = np.ix_(rows % len(self._scene), columns % self._scene.shape[1])
        under = self._scene[region]
        van = cv2.warpAffine(self._van, move, (width + 1, height + 1))
        van[:, self._hidden[region[1][0]]] = 0
        self._scene[region] = lay_over(under, van)
        return region, under
