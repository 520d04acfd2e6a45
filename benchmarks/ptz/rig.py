"""The real eye and a controller on a simulated camera, as fast as they will run."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import cv2
import numpy as np

from saccade_server import Config, Eye
from saccade_server.ptz import Pilot, Speeds
from saccade_server.ptz.demo import Build, SimulatedCamera
from saccade_server.ptz.demo.camera import ROAD

SIZE = 320, 180
KINDS = "mover", "lock", "subject"  # how the eye knows of the van


class Shot(NamedTuple):
    """The truth about one picture, as it arrived."""

    t: float
    pose: tuple[float, ...]
    offset: float  # of the van from the middle, in shares of the width or height; infinite if it is gone


def find_van(image: np.ndarray) -> list[tuple[float, float, float, float, str, float]]:
    """A detector that knows the van's amber, which is the lower third of it."""
    amber = cv2.inRange(image, (0, 150, 225), (60, 205, 255))
    if cv2.countNonZero(amber) < 12:
        return []
    left, top, width, height = cv2.boundingRect(amber)
    return [(left, top - 1.7 * height, width, 3.4 * height, "van", 0.9)]


class Rig:
    """The street is empty until `drive` is called. `controller` is a Pilot unless another is given."""

    def __init__(
        self,
        build: Build,
        fps: float = 10,
        *,
        controller: Any = None,
        config: Config | None = None,
        size: tuple[int, int] = SIZE,
        **scene: Any,
    ) -> None:
        cv2.setNumThreads(1)
        self.camera = SimulatedCamera(build, lambda t: None, size, **scene)
        self.eye = Eye(config or Config(seed=scene.get("seed", 0)))
        self.pilot = controller or Pilot(build.steps)
        self.fps, self.t = fps, 0.0
        self.commands: list[tuple[float, Speeds]] = []
        self.shots: list[Shot] = []
        self.show: Callable[[np.ndarray], np.ndarray] = lambda picture: picture  # may spoil the video
        self.obey: Callable[[float, Speeds], None] = self.camera.motors.command  # may lose commands
        self.road = ROAD
        self._lock_wanted = False

    @property
    def pose(self) -> tuple[float, ...]:
        return tuple(self.camera.motors.pose)

    def drive(
        self, course: Callable[[float], float | None], kind: str = "mover", tilt: float | None = None
    ) -> None:
        """From the next picture on, the van's pan is this function of the time since."""
        start, tilt = self.t - self.camera.motors.build.delay_s, self.road if tilt is None else tilt
        self.camera.course = lambda t: None if (pan := course(t - start)) is None else (pan, tilt)
        self._lock_wanted = kind == "lock"
        if kind == "subject":
            self.eye.use_detector(find_van)

    def run(self, span_s: float, until: Callable[[], bool] = lambda: False) -> list[Shot]:
        first = len(self.shots)
        for _ in range(round(span_s * self.fps)):
            self._step()
            if until():
                break
        return self.shots[first:]

    def calibrate(self) -> float:
        """Gives the time at which it was back at home, with calibration done or given up."""
        self.run(90, until=lambda: self.pilot.state != "calibrating")
        return self.t

    def commands_since(self, t: float) -> list[Speeds]:
        return [speeds for then, speeds in self.commands if then >= t]

    def send(self, speeds: Speeds | None) -> None:
        if speeds is not None:
            self.commands.append((self.t, speeds))
            self.obey(self.t, speeds)

    def _step(self) -> None:
        picture, (width, height) = self.show(self.camera.frame_at(self.t)), self.camera.size
        offset = math.inf
        if box := self.camera.van_box():
            offset = max(abs(box[0] / width - 0.5), abs(box[1] / height - 0.5))
            if self._lock_wanted and abs(box[0] - width / 2) < (width - box[2]) / 2:
                self._lock_wanted = False
                self.eye.lock(*box)
        self.shots.append(Shot(self.t, self.pose, offset))
        self.glance = self.eye.step(picture, self.t)
        self.send(self.pilot.step(self.glance))
        self.t = len(self.shots) / self.fps
