"""`--ptz demo`: a simulated head and its video, in real time. A van tours a street wider than the view."""

import time
from functools import cached_property

import numpy as np

from saccade_server.ptz.demo.camera import ROAD, Build, SimulatedCamera
from saccade_server.ptz.head import Head, Speeds
from saccade_server.sources import Source, TimedFrame

FPS = 30.0
BUILD = Build(top_speeds=(1.2, -0.8, 0.7))  # its tilt is reversed, as on a camera hung from a ceiling
ARRIVAL_S = 9.0  # about when calibration ends
# Pairs of a time and the van's pan. It halts twice, then hides in a garage until the head has gone home.
TOUR = ((0, -0.7), (11, 1.1), (14, 1.1), (27, -1.3), (30, -1.3), (36, -0.4), (48, 1.6))
PERIOD_S = 76.0


def tour(t: float) -> tuple[float, float] | None:
    """The van's pan and tilt. The pan is averaged over a second, so that the van starts and stops gently."""
    times, pans = zip(*TOUR, strict=True)
    since = (t - ARRIVAL_S) % PERIOD_S
    if since > times[-1]:
        return None
    return float(np.interp(since + np.linspace(-0.5, 0.5, 21), times, pans).mean()), ROAD


class DemoHead(Head):
    address = "demo"
    source: "_SimulatedVideo"

    def __init__(self, seed: int = 0) -> None:
        self.source = _SimulatedVideo(seed)

    def move(self, speeds: Speeds) -> None:
        self.source.camera.motors.command(self.source.now(), speeds)


class _SimulatedVideo(Source):
    live = True
    fps = FPS

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._began: float | None = None
        self._first_t: float | None = None
        self._t = -1 / FPS

    @cached_property
    def camera(self) -> SimulatedCamera:
        return SimulatedCamera(BUILD, tour, seed=self._seed, garage=TOUR[-1][1])

    def now(self) -> float:
        """The scene's time, which starts with the first frame."""
        return 0.0 if self._began is None else time.monotonic() - self._began

    def open(self) -> None:
        self._first_t = None
        _ = self.camera  # paint the street before the clock starts

    def read(self) -> TimedFrame:
        if self._began is None:
            self._began = time.monotonic()
        self._t = max(self._t + 1 / FPS, self.now() - 1 / FPS)
        time.sleep(max(self._t - self.now(), 0))
        if self._first_t is None:
            self._first_t = self._t
        return TimedFrame(self.camera.frame_at(self._t), self._t - self._first_t)
