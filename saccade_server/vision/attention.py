"""The reflex that picks where to look: retina, colliculus and motor, in that order."""

from random import Random
from typing import NamedTuple

import numpy as np

from saccade_server.config import Config
from saccade_server.events import Cause
from saccade_server.insight import Flow, Maps
from saccade_server.vision.colliculus import NOISE, Colliculus
from saccade_server.vision.logpolar import ANGLES, RINGS
from saccade_server.vision.motor import Motor
from saccade_server.vision.retina import WindowRetina


class Landing(NamedTuple):
    cause: Cause
    strength: float


class Attention:
    def __init__(self, config: Config, motor: Motor, random: Random) -> None:
        self.config, self.motor = config, motor
        self.retina = WindowRetina(config, motor, random)
        self.colliculus = Colliculus(self.retina.ganglia.table, random)
        self.colliculus.reset_level = 1.0
        self.pursuing = False
        self._dwell_s = self._held_s = 0.0
        self.inhibition, self.memory, self.decay = 1.0, 1.0, 0.3

    def see(self, frame: np.ndarray, dt: float, free: bool) -> Landing | None:
        retina, colliculus, motor = self.retina, self.colliculus, self.motor
        self._dwell_s += dt
        self._held_s -= dt
        retina.sense(frame, dt)
        colliculus.integrate(retina.pool(), retina.gain, dt, self.memory, self.decay)
        if not free or self._held_s > 0:
            return None
        if colliculus.peak > colliculus.threshold and self._dwell_s >= self.config.refractory_s:
            dx, dy, drive = colliculus.fire(self.inhibition)
            cause = "noise" if drive < 50 * NOISE else retina.cause(dx, dy)
            motor.jump(motor.x + dx, motor.y + dy)
            retina.moved(frame)
            self._dwell_s = 0.0
            return Landing(cause, drive / (drive + 1e5))
        if colliculus.fade < 0.5:
            retina.tremble(frame)
        return None

    def send(self, frame: np.ndarray, x: float, y: float, hold_s: float = 0.0) -> None:
        self.motor.jump(x, y)
        self.retina.moved(frame)
        self.colliculus.clear()
        self._dwell_s, self._held_s = 0.0, hold_s

    def carry(self, frame: np.ndarray, x: float, y: float) -> None:
        self.motor.jump(x, y)
        self.retina.moved(frame)

    def proposals(self) -> list[tuple[float, float]]:
        return [(self.motor.x + dx, self.motor.y + dy) for dx, dy in self.colliculus.strongest(4)]

    def direction(self) -> float | None:
        return None

    def flow(self) -> Flow | None:
        return None

    def maps(self) -> Maps:
        ganglia = self.retina.ganglia
        return Maps(
            centre=(self.motor.x, self.motor.y),
            radii_px=ganglia.table.radii * self.retina.pitch,
            retina=np.minimum(1, ganglia.output / ganglia.table.area * self.retina.gain / 128).reshape(
                RINGS, ANGLES
            ),
            colliculus=np.maximum(self.colliculus.middle, 0).reshape(RINGS, ANGLES),
            threshold=self.colliculus.threshold,
        )
