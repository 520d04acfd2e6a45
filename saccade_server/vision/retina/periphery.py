"""The default retina. It sees the whole frame: its log-polar rings reach every corner from any gaze."""

import math

import cv2
import numpy as np

from saccade_server.config import Config
from saccade_server.events import Cause
from saccade_server.files.frame import Frame
from saccade_server.geometry import XYWH
from saccade_server.vision.egomotion.field import BlockWarper
from saccade_server.vision.lattice import (
    BLOCK,
    EMPTY_RECT,
    Image,
    Lattice,
    Placement,
    RectTuple,
    blank_regions,
)
from saccade_server.vision.maps import Activity
from saccade_server.vision.retina.amacrines import Amacrines
from saccade_server.vision.retina.base import Retina
from saccade_server.vision.retina.colliculus import Z
from saccade_server.vision.retina.exploration import Explorer, as_drive
from saccade_server.vision.retina.habituation import FULL_ACTIVITY, HABIT_LAYERS, Habituation
from saccade_server.vision.retina.horizontals import DELAY_S, ChangeDetector
from saccade_server.vision.retina.interest import INTEREST_LAYERS, SOLID, Interest, densest
from saccade_server.vision.retina.logpolar import ANGLES, Ganglia, LookupTable, build_table
from saccade_server.vision.retina.motor import Motor, overlap
from saccade_server.vision.retina.pursuit import AREA_EXPONENT, PursuedMover

INNER_RADIUS = 3.0  # of the log-polar map, in receptors
MIN_HALF = 3  # half the side of its smallest fields
FLOOR = 8.0  # of the collicular threshold: less evidence than this is not a mover
LET_GO_S = 1.0  # a mover that rests this long is no longer followed
CONFIRM_S = 0.09  # in a cluttered scene, a distractor must move this long to take the gaze from a mover
CLUTTERED_HOLD = 1.7  # and the watched mover's strength counts this many times,
CLUTTERED_MIN_FADE = 0.06  # and the threshold fades no further than this
MOVING_INTERVAL = 0.8  # scales `read_interval_s` while the camera moves


def even_weights(table: LookupTable) -> np.ndarray:
    """Ganglion weights that make a collicular neighbourhood sum to its activity / area ** AREA_EXPONENT.

    As plain sums, the wide outer fields would drown the inner ones; as means, they would miss small movers.
    """
    side = np.sqrt(table.area)
    radii = table.radii.repeat(ANGLES)
    growth = math.log(table.radii[1] / table.radii[0])
    covered = (side + 2 * Z * growth * radii) * (side + 2 * Z * 2 * np.pi / ANGLES * radii)
    return (covered ** (1 - AREA_EXPONENT) / ((2 * Z + 1) ** 2 * table.area)).astype(np.float32)


def keep_only(image: Image, rect: RectTuple) -> None:
    """Zero every receptor outside a rectangle."""
    left, top, right, bottom = (max(side, 0) for side in rect)
    image[:top] = image[bottom:] = 0
    image[:, :left] = image[:, right:] = 0


class PeripheralRetina(Retina):
    """Receptors and bipolars stay fixed to the frame, and only the ganglion fields move with the gaze."""

    gain = 1.0
    strong_drive = 500.0
    lasting_tremor = False

    def __init__(self, config: Config, motor: Motor, lattice: Lattice) -> None:
        self.config = config
        self._motor = motor
        self._lattice = lattice
        self.pitch = lattice.pitch
        self.centre = motor.x, motor.y
        self.floor = FLOOR
        reach = max(math.hypot(lattice.columns, lattice.rows), 2 * INNER_RADIUS)
        self.ganglia = Ganglia(build_table(INNER_RADIUS, reach, MIN_HALF), lattice.rows, lattice.stride)
        self._weights = even_weights(self.ganglia.table)
        self._placement = Placement(0, 0, lattice.pitch)
        self._detector = ChangeDetector(lattice)
        # All state per block is in one array, so that one call warps it with the scene.
        self._memories = np.zeros((HABIT_LAYERS + INTEREST_LAYERS, *lattice.blocks), np.float32)
        self._block_warper = BlockWarper(lattice)
        self._habituation = Habituation(lattice, self._memories[:HABIT_LAYERS])
        self._amacrines = Amacrines(lattice)
        self._interest = Interest(lattice, self._memories[HABIT_LAYERS:])
        self._explorer = Explorer(lattice)
        self.mover: PursuedMover | None = None
        self._still_s = math.inf  # since the watched mover last moved
        self._unpooled_s = 0.0
        self._trembling = self._has_drive = False
        self._saliency: np.ndarray | None = None  # set only on the frame of a tremor

    def full_output(self) -> np.ndarray:
        return self._weights * self.ganglia.table.area * np.float32(FULL_ACTIVITY / 6)

    def coast(self, frame: Frame, dt: float, unread_s: float) -> bool:
        due = unread_s >= self.config.read_interval_s or self._detector.moving
        if due or not self._can_wait() or self._detector.jolted(frame):
            return False
        if self.mover:
            self.mover.coast(dt)
        return True

    def sense(self, frame: Frame, dt: float) -> np.ndarray | None:
        detector = self._detector
        self._unpooled_s += dt
        early = self._unpooled_s < MOVING_INTERVAL * self.config.read_interval_s
        may_skip = early and detector.moving and not self.cortex and self._can_wait()
        compared = detector.step(frame, dt, self.config, may_skip)
        self.camera = detector.camera
        if self.camera.cut:
            self._memories.fill(0)
            self._amacrines.forget()
            self._explorer.forget()
            self.mover = None
            self._still_s = math.inf
            if self.cortex:
                self.cortex.forget()
        elif self.camera.moving and self.config.cancel_camera_motion:
            self._warp_memories()
        if not compared:
            if self.mover:
                self.mover.coast(dt)
            return None
        dt = self._unpooled_s
        self._unpooled_s = 0.0
        if self.config.ignore:
            blank_regions(detector.change, self._placement, self.config.ignore)
        covered = detector.now.covered
        watched = self.mover.surroundings if self.mover else EMPTY_RECT
        if detector.misaligned:  # saccadic suppression
            keep_only(detector.change, watched)
        if self.cortex:
            shift = self.camera.dx / self.pitch, self.camera.dy / self.pitch
            self.cortex.see(frame, dt, shift, self.config.direction_deg)
            self.cortex.scale(detector.change, self._placement)
            # Flakes cover the background too, and pursuit would spread a mover's outline through them.
            covered = self.cortex.without_weather(covered)
        self._habituation.step(detector.change, covered, dt, self.config.habituation_s, detector.moving)
        # Masking here also drops static foreground in these regions, but leaves `activity()` complete.
        if self.config.ignore or self.avoided:
            blank_regions(self._habituation.novel, self._placement, (*self.config.ignore, *self.avoided))
        travelling = detector.motion_state.travelling
        novel = self._habituation.novel
        watched_s = self.mover.moved_s if self.mover else 0.0
        self._amacrines.step(
            novel, detector.now.receptors, dt, detector.moving, travelling, watched, watched_s
        )
        self.min_fade = max(travelling, CLUTTERED_MIN_FADE * self._amacrines.cluttered)
        self._follow(dt)
        self._explorer.wait(dt)
        return self._pool(frame, dt)

    def _pool(self, frame: Frame, dt: float) -> np.ndarray:
        """Weigh the activity by interest, or use saliency during a tremor, and sum it over the fields."""
        amacrines = self._amacrines
        watched = self.mover.surroundings if self.mover else EMPTY_RECT
        min_age_s = self.config.least_motion_s
        if amacrines.cluttered and self.mover and not self.mover.quiet_s:
            min_age_s = max(min_age_s, CONFIRM_S)
        inhibition = self.config.inhibition
        weight = self._interest.weigh(amacrines.activity, amacrines.sums, watched, dt, inhibition, min_age_s)
        # Interest only ranks movers: scaling the floor with it lets a dull mover win when it is alone.
        self.floor = FLOOR * (weight or 1.0)
        self._has_drive = weight > 0

        self._saliency = None
        if self._trembling:
            self._trembling = False
            self.floor = 0.0
            self._saliency = self._explorer.saliency(frame.pixels, self.favoured)
            blank_regions(self._saliency, self._placement, (*self.config.ignore, *self.avoided))
            as_drive(self._saliency, self._interest.drive)
        column, row = self._lattice.nearest(self._motor.x, self._motor.y)
        self.centre = self._lattice.to_pixels(column, row)
        if not weight and self._saliency is None:
            return self.ganglia.rest()
        return self.ganglia.pool_sparse(self._interest.drive, self._weights, column, row)

    def is_idle(self, dwell_s: float, fade: float) -> bool:
        return self._still_s >= self.config.patience_s and dwell_s >= self._explorer.pause_s

    def tremble(self) -> None:
        self._trembling = True

    def pinpoint(self, dx: float, dy: float) -> tuple[float, float]:
        return self._lattice.to_pixels(*self._peak_near(dx, dy)[:2])

    def aim(self, dx: float, dy: float) -> tuple[float, float, Cause] | None:
        column, row, found = self._peak_near(dx, dy)
        if self._saliency is not None:
            self._explorer.mark_seen(column, row)
            self.mover = None
            return *self._lattice.to_pixels(column, row), "jitter" if found else "noise"
        if not found:
            return None
        self._still_s = 0.0
        if self.config.pursuit:
            self.mover = PursuedMover(self._amacrines.activity, column, row)
            column, row = self.mover.x, self.mover.y
        return *self._lattice.to_pixels(column, row), "motion"

    def watched(self) -> tuple[float, float, float] | None:
        if not (mover := self.mover):
            return None
        x, y = self._lattice.to_pixels(mover.x, mover.y)
        column, row = self._lattice.nearest(x, y)
        hold = CLUTTERED_HOLD if self._amacrines.cluttered else 1.0
        return x, y, hold * self._interest.rim_mask.item(row, column) * mover.strength

    def sees_motion(self, peak: float) -> bool:
        if self.mover and not self.mover.quiet_s:
            return True
        return self._saliency is None and peak > self.floor

    def activity(self) -> Activity:
        return Activity(self._habituation.sums, BLOCK * self.pitch, SOLID)

    def watched_box(self) -> XYWH | None:
        if not self.mover:
            return None
        left, top, right, bottom = self.mover.surroundings
        pitch = self.pitch
        return left * pitch, top * pitch, (right - left) * pitch, (bottom - top) * pitch

    def let_go(self) -> None:
        self.mover = None
        self._trembling = False

    def moved(self, frame: Frame) -> None:
        """Nothing to do: these receptors do not move with the gaze, so they cannot see a saccade."""

    def _can_wait(self) -> bool:
        """Whether change detection may skip a frame, because no saccade is building up."""
        settled = self._detector.scene_s > 2 * DELAY_S
        return settled and not self._trembling and (self.mover is not None or not self._has_drive)

    def _warp_memories(self) -> None:
        """Move the block state, the explored places and the watched mover with the scene."""
        camera = self.camera
        self._block_warper.warp(self._detector.odometer.step, self._memories)
        self._explorer.shift(camera.dx / self.pitch, camera.dy / self.pitch)
        if mover := self.mover:
            x, y = self._lattice.to_pixels(mover.x, mover.y)
            to_x, to_y = camera.warp_point(x, y)
            mover.shift((to_x - x) / self.pitch, (to_y - y) / self.pitch)

    def _follow(self, dt: float) -> None:
        self._still_s += dt
        if mover := self.mover:
            mover.follow(self._amacrines.activity, self._detector.now.receptors, self._habituation.novel, dt)
            self._still_s = mover.quiet_s
            if mover.quiet_s > LET_GO_S or not self.config.pursuit:
                self.mover = None

    def _peak_near(self, dx: float, dy: float) -> tuple[float, float, bool]:
        """The column and row of the peak near this offset from the gaze, and whether there is a peak."""
        column, row = self._lattice.to_receptors(*self.centre)
        column += dx
        row += dy
        reach = 2 * MIN_HALF + round(0.3 * math.hypot(dx, dy))  # outer fields are wider
        left, top = round(column) - reach, round(row) - reach
        side = 2 * reach + 1
        if self._saliency is None:
            peak, x, y = densest(self._interest.drive, (left, top, left + side, top + side), MIN_HALF)
            return (x, y, True) if peak else (column, row, False)
        near, _ = overlap(self._saliency, left, top, side)
        if not near.any():
            return column, row, False
        x, y = cv2.minMaxLoc(near)[3]
        return max(left, 0) + x, max(top, 0) + y, True
