"""The reflex that picks where to look: retina, colliculus and motor, in that order."""

import math
from random import Random
from typing import NamedTuple

import numpy as np

from saccade_server.config import Config
from saccade_server.events import Cause
from saccade_server.insight import Flow, Maps
from saccade_server.vision.colliculus import NOISE_LEVEL, Colliculus
from saccade_server.vision.gate import CorticalGate
from saccade_server.vision.lattice import Lattice
from saccade_server.vision.logpolar import ANGLES, RINGS
from saccade_server.vision.motor import Motor
from saccade_server.vision.periphery import PeripheralRetina
from saccade_server.vision.retina import WindowRetina

HOLD = 0.5  # a watched mover holds the threshold up at this share of its own strength
LEAST_FADE = 0.03  # so that a speck never takes the gaze from a real mover, however long it was watched
PROPOSALS = 4


class Landing(NamedTuple):
    cause: Cause
    strength: float


class Attention:
    """Moves a motor over frames of one size."""

    _retina: PeripheralRetina | WindowRetina
    _colliculus: Colliculus
    _chosen_by: Maps | None

    def __init__(self, config: Config, motor: Motor, random: Random) -> None:
        self.motor, self._config, self._random = motor, config, random
        self.pursuing = False
        self._lattice = Lattice(motor.width, motor.height)
        self._cortex = CorticalGate(self._lattice) if config.cortex else None
        self._dwell_s = self._unseen_s = 0.0
        self._cause: Cause = "start"
        self._build()

    @property
    def fresh(self) -> bool:
        """Whether the gaze has not left its starting place."""
        return self._cause == "start"

    def retune(self, config: Config) -> None:
        """Take new settings, and keep what has been learnt of the scene wherever they allow it."""
        before, self._config = self._config, config
        self._retina.config = config
        if config.cortex != before.cortex:
            self._cortex = CorticalGate(self._lattice) if config.cortex else None
        if config.periphery != before.periphery:
            self._build()

    def see(self, frame: np.ndarray, dt: float, free: bool) -> Landing | None:
        """Take in a frame and, if the gaze is `free`, move it. Returns the landing of a saccade."""
        config, retina, colliculus = self._config, self._retina, self._colliculus
        self._dwell_s += dt
        self._unseen_s += dt
        if (ganglia := retina.sense(frame, dt, self._cortex)) is not None:
            colliculus.integrate(
                ganglia, retina.gain, self._unseen_s, config.memory_s, config.threshold_decay_s
            )
            self._unseen_s = 0.0
        self.pursuing = False
        if not free:
            return None
        if watched := retina.watched():
            x, y, strength = watched
            colliculus.reset_level, colliculus.fade = HOLD * strength, max(colliculus.fade, LEAST_FADE)
            self.pursuing = self.motor.glide(x, y, dt, config.dead_zone_px)
        elif config.periphery and self._cause != "motion":
            colliculus.reset_level = 0.0  # a look at something still does not hold the gaze

        if ganglia is None:
            return None
        rested = self._dwell_s >= config.refractory_s
        if (rested or self._cause != "motion") and colliculus.peak > self._threshold():
            return self._saccade(frame)
        if rested and config.when_still != "rest" and retina.is_idle(self._dwell_s + dt, colliculus.fade):
            if config.when_still == "home":
                return self._go_home(frame)
            retina.tremble()
        return None

    def send(self, frame: np.ndarray, x: float, y: float) -> None:
        """Jump on someone else's word."""
        self._retina.let_go()
        self._colliculus.clear()
        self.carry(frame, x, y)
        self._dwell_s, self._cause, self._chosen_by = 0.0, "command", None

    def carry(self, frame: np.ndarray, x: float, y: float) -> None:
        """Move the gaze without starting afresh."""
        self.motor.jump(x, y)
        self._retina.moved(frame)

    def proposals(self) -> list[tuple[float, float]]:
        """The most active places in the frame, strongest first."""
        retina, motor = self._retina, self.motor
        places = [retina.pinpoint(dx, dy) for dx, dy in self._colliculus.strongest(PROPOSALS)]
        if watched := retina.watched():
            places.insert(0, watched[:2])
        return [motor.within(x, y) for x, y in places]

    def direction(self) -> float | None:
        return self._cortex.direction_at(self.motor.x, self.motor.y) if self._cortex else None

    def flow(self) -> Flow | None:
        return self._cortex.flow() if self._cortex else None

    def maps(self) -> Maps:
        """The maps as they are; while the eye rests on something still, as they were when it chose it."""
        if self._chosen_by and self._colliculus.peak < NOISE_LEVEL:
            return self._chosen_by
        return self._maps(self._threshold())

    def _maps(self, threshold: float) -> Maps:
        retina = self._retina
        return Maps(
            centre=retina.centre,
            radii_px=retina.ganglia.table.radii * retina.pitch,
            retina=np.minimum(retina.ganglia.output / retina.full_output, 1).reshape(RINGS, ANGLES),
            colliculus=np.maximum(self._colliculus.middle, 0).reshape(RINGS, ANGLES),
            threshold=max(threshold, NOISE_LEVEL),
        )

    def _build(self) -> None:
        self._chosen_by = None
        config, motor = self._config, self.motor
        self._retina = (
            PeripheralRetina(config, motor, self._lattice)
            if config.periphery
            else WindowRetina(config, motor, self._random)
        )
        self._colliculus = Colliculus(self._retina.ganglia.table, self._random)

    def _threshold(self) -> float:
        # An eye that is to rest must not be set off by its own noise.
        least = 0.0 if self._config.when_still == "explore" else NOISE_LEVEL
        return max(self._colliculus.threshold, self._retina.floor, least)

    def _saccade(self, frame: np.ndarray) -> Landing | None:
        retina, fade = self._retina, self._colliculus.fade
        # With the periphery, inhibition of return travels with each mover, and the paper's is not needed.
        dx, dy, drive = self._colliculus.fire(0.0 if self._config.periphery else self._config.inhibition)
        if (aim := retina.aim(dx, dy)) is None:
            self._colliculus.fade = fade
            return None
        x, y, cause = aim
        still = cause == "jitter" and self._config.periphery
        self._chosen_by = self._maps(self._colliculus.peak) if still else None
        self._dwell_s, self._cause = 0.0, "noise" if drive < NOISE_LEVEL else cause
        self.carry(frame, x, y)
        return Landing(self._cause, drive / (drive + retina.strong_drive))

    def _go_home(self, frame: np.ndarray) -> Landing | None:
        motor = self.motor
        x, y = motor.within(*(self._config.home or motor.start))
        if math.hypot(x - motor.x, y - motor.y) < 1:
            return None
        self.send(frame, x, y)
        return Landing("command", 0.0)
