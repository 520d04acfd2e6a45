"""The reflex that picks where to look: the retina, then the colliculus."""

import math
from collections.abc import Sequence
from random import Random

import numpy as np

from saccade_server.config import Config
from saccade_server.events import Cause
from saccade_server.files.frame import Frame
from saccade_server.geometry import XYWH
from saccade_server.vision.egomotion.camera import CameraMotion
from saccade_server.vision.lattice import Lattice
from saccade_server.vision.maps import Activity, Flow, Maps
from saccade_server.vision.retina.base import Retina
from saccade_server.vision.retina.bid import Bid, Move
from saccade_server.vision.retina.colliculus import NOISE_LEVEL, Colliculus
from saccade_server.vision.retina.logpolar import ANGLES, RINGS
from saccade_server.vision.retina.motor import Motor
from saccade_server.vision.retina.periphery import PeripheralRetina
from saccade_server.vision.retina.window import WindowRetina

HOLD = 0.5  # the threshold's reset level, as a share of the watched mover's strength
MIN_FADE = 0.03  # so that a speck never takes the gaze from a real mover, however long that has been watched
PROPOSALS = 4
_GLIDE = Move.GLIDE  # an enum's members are slow to look up


class Attention:
    """Watches frames of one size, and bids to move the gaze."""

    _retina: Retina
    _colliculus: Colliculus
    _frozen_maps: Maps | None  # of the last saccade, if what caused it showed for one frame only

    def __init__(self, config: Config, motor: Motor, random: Random) -> None:
        self.motor = motor
        self._config = config
        self._random = random
        self._lattice = Lattice(motor.width, motor.height)
        # The time since the last saccade, the last frame read, and the last output of the retina.
        self._dwell_s = self._unread_s = self._unpooled_s = 0.0
        self._read = self._pooled = False  # whether the retina read the last frame, and gave output for it
        self._cause: Cause = "start"
        self._build()
        self._switch_cortex()

    def retune(self, config: Config) -> None:
        """Take new settings, and keep what has been learnt of the scene wherever they allow it."""
        before = self._config
        self._config = self._retina.config = config
        if config.cortex != before.cortex:
            self._switch_cortex()
        if config.periphery != before.periphery:
            old = self._retina
            self._build()
            self._retina.avoided = old.avoided
            self._retina.favoured = old.favoured
            self._retina.cortex = old.cortex

    def see(self, frame: Frame, dt: float) -> None:
        """Take in a frame, `dt` seconds after the last."""
        retina = self._retina
        self._dwell_s += dt
        self._unread_s += dt
        self._unpooled_s += dt
        self._read = retina.cortex is not None or not retina.coast(frame, dt, self._unread_s)
        self._pooled = False
        if not self._read:
            return
        ganglia = retina.sense(frame, self._unread_s)
        self._unread_s = 0.0
        if ganglia is not None:
            memory_s = self._config.memory_s
            decay_s = self._config.threshold_decay_s
            self._colliculus.integrate(ganglia, retina.gain, self._unpooled_s, memory_s, decay_s)
            self._pooled = True
            self._unpooled_s = 0.0

    def bid(self, dt: float) -> Bid | None:
        """A saccade if one is due, else a glide with the watched mover. Call only if the bid will win."""
        glide = None
        if watched := self._retina.watched():
            x, y, strength = watched
            self._colliculus.reset_level = HOLD * strength
            self._colliculus.fade = max(self._colliculus.fade, MIN_FADE, self._retina.min_fade)
            glide = Bid(x, y, "motion", _GLIDE)
        elif not self._retina.lasting_tremor and self._cause != "motion":
            self._colliculus.reset_level = 0.0  # a fixation on something still yields to any motion
        return (self._next_look(dt) if self._pooled else None) or glide

    def interrupt(self) -> None:
        """Another stage has taken the gaze: drop the watched mover and the evidence."""
        self._retina.let_go()
        self._colliculus.clear()
        self._dwell_s = 0.0
        self._cause = "command"
        self._frozen_maps = None

    def moved(self, frame: Frame) -> None:
        self._retina.moved(frame)

    @property
    def skipped(self) -> bool:
        """Whether the last frame fell within `read_interval_s`, and the retina did not read it."""
        return not self._read

    @property
    def camera(self) -> CameraMotion:
        return self._retina.camera if self._read else self._retina.camera.unmeasured()

    def activity(self) -> Activity | None:
        """Where things moved, on the last frame that was read."""
        return self._retina.activity()

    def sees_motion(self) -> bool:
        """Whether the last frame read held motion that could draw the gaze, whichever stage has it."""
        return self._retina.sees_motion(self._colliculus.peak)

    def watched_box(self) -> XYWH | None:
        return self._retina.watched_box()

    def avoid(self, regions: Sequence[XYWH]) -> None:
        """Do not look at motion in these regions. Replaces the previous list."""
        self._retina.avoided = regions

    def favour(self, regions: Sequence[XYWH]) -> None:
        """Explore these regions first when nothing moves. Replaces the previous list."""
        self._retina.favoured = regions

    def proposals(self) -> list[tuple[float, float]]:
        """The most active places in the frame, strongest first."""
        places = [self._retina.pinpoint(dx, dy) for dx, dy in self._colliculus.strongest(PROPOSALS)]
        if watched := self._retina.watched():
            places.insert(0, watched[:2])
        return [self.motor.within(x, y) for x, y in places]

    def direction(self) -> float | None:
        cortex = self._retina.cortex
        return cortex.direction_at(self.motor.x, self.motor.y) if cortex else None

    def flow(self) -> Flow | None:
        return self._retina.cortex.flow() if self._retina.cortex else None

    def maps(self) -> Maps:
        """The current maps; during a fixation on something still, the maps that chose it."""
        if self._frozen_maps and self._colliculus.peak < NOISE_LEVEL:
            return self._frozen_maps
        return self._maps(self._threshold())

    def _maps(self, threshold: float) -> Maps:
        retina = self._retina
        return Maps(
            centre=retina.centre,
            radii_px=retina.ganglia.table.radii * retina.pitch,
            retina=np.minimum(retina.ganglia.output / retina.full_output(), 1).reshape(RINGS, ANGLES),
            colliculus=np.maximum(self._colliculus.middle, 0).reshape(RINGS, ANGLES),
            threshold=max(threshold, NOISE_LEVEL),
        )

    def _build(self) -> None:
        self._frozen_maps = None
        if self._config.periphery:
            self._retina = PeripheralRetina(self._config, self.motor, self._lattice)
        else:
            self._retina = WindowRetina(self._config, self.motor, self._random)
        self._colliculus = Colliculus(self._retina.ganglia.table, self._random)

    def _switch_cortex(self) -> None:
        self._retina.cortex = None
        if self._config.cortex:
            from saccade_server.vision.cortex.gate import CorticalGate  # lazily, for a quick start

            self._retina.cortex = CorticalGate(self._lattice)

    def _threshold(self) -> float:
        # Unless the eye is to explore, the noise of the colliculus must not trigger a saccade.
        noise_floor = 0.0 if self._config.when_still == "explore" else NOISE_LEVEL
        return max(self._colliculus.threshold, self._retina.floor, noise_floor)

    def _next_look(self, dt: float) -> Bid | None:
        rested = self._dwell_s >= self._config.refractory_s
        if (rested or self._cause != "motion") and self._colliculus.peak > self._threshold():
            return self._saccade()
        when_still = self._config.when_still
        may_wander = rested and when_still != "rest"
        if may_wander and self._retina.is_idle(self._dwell_s + dt, self._colliculus.fade):
            if when_still == "home":
                return self._go_home()
            self._retina.tremble()
        return None

    def _saccade(self) -> Bid | None:
        retina = self._retina
        fade = self._colliculus.fade
        # The periphery has its own inhibition of return, which travels with each mover.
        dx, dy, drive = self._colliculus.fire(0.0 if self._config.periphery else self._config.inhibition)
        if (aim := retina.aim(dx, dy)) is None:
            self._colliculus.fade = fade
            return None
        x, y, cause = aim
        gone_by_next_frame = cause == "jitter" and not retina.lasting_tremor
        self._frozen_maps = self._maps(self._colliculus.peak) if gone_by_next_frame else None
        self._dwell_s = 0.0
        self._cause = "noise" if drive < NOISE_LEVEL else cause
        return Bid(x, y, self._cause, strength=drive / (drive + retina.strong_drive))

    def _go_home(self) -> Bid | None:
        motor = self.motor
        x, y = motor.within(*(self._config.home or motor.start))
        if math.hypot(x - motor.x, y - motor.y) < 1:
            return None
        return Bid(x, y, "command", interrupts=True)
