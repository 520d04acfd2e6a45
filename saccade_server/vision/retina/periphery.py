"""The Y retina over the whole frame: its rings reach every corner from any gaze."""

import math

import cv2
import numpy as np

from saccade_server.config import Config
from saccade_server.events import Cause
from saccade_server.files.frame import Frame
from saccade_server.geometry import XYWH
from saccade_server.vision.egomotion.remap import BlockWarper
from saccade_server.vision.lattice import BLOCK, Lattice, Placement, blank_regions
from saccade_server.vision.maps import Activity
from saccade_server.vision.retina.amacrines import Amacrines
from saccade_server.vision.retina.base import Retina
from saccade_server.vision.retina.colliculus import Z
from saccade_server.vision.retina.exploration import Explorer, as_drive
from saccade_server.vision.retina.habituation import FULL_ACTIVITY, HABIT_LAYERS, Habituation
from saccade_server.vision.retina.horizontals import DELAY_S, ChangeDetector
from saccade_server.vision.retina.interest import INTEREST_LAYERS, SOLID, Interest
from saccade_server.vision.retina.logpolar import ANGLES, Ganglia, LookupTable, build_table
from saccade_server.vision.retina.motor import Motor, overlap
from saccade_server.vision.retina.pursuit import AREA_EXPONENT, PursuedMover

INNER_RADIUS, MIN_HALF = 3.0, 3  # in receptors
FLOOR = 8.0  # of the collicular threshold: less evidence than this is not a mover
LET_GO_S = 1.0  # a mover that rests this long is no longer followed
CONFIRM_S = 0.09  # in a restless scene, a thing must move this long to take the gaze from a mover,
RESTLESS_HOLD, RESTLESS_LOYALTY = 1.7, 0.06  # and a watched mover holds it harder and longer
COAST_S = 0.3  # an unseen mover keeps its place in the picture this long, and then in the scene
FLOW_S = 0.3  # over which the camera's usual motion is taken
MOVING_INTERVAL = 0.8  # share of `read_interval_s` that holds under a moving camera
NOTHING = (0, 0, 0, 0)


def even_weights(table: LookupTable) -> np.ndarray:
    """Weights by which a collicular neighbourhood sums to its activity over area^AREA_EXPONENT.

    Unweighted, the wide outer fields would drown the inner ones; as means, they would miss small movers.
    """
    side, radii = np.sqrt(table.area), table.radii.repeat(ANGLES)
    growth = math.log(table.radii[1] / table.radii[0])
    covered = (side + 2 * Z * growth * radii) * (side + 2 * Z * 2 * np.pi / ANGLES * radii)
    return (covered ** (1 - AREA_EXPONENT) / ((2 * Z + 1) ** 2 * table.area)).astype(np.float32)


class PeripheralRetina(Retina):
    """Receptors and bipolars stay fixed to the frame, and only the ganglion fields move with the gaze."""

    gain = 1.0
    strong_drive = 500.0
    lasting_tremor = False

    def __init__(self, config: Config, motor: Motor, lattice: Lattice) -> None:
        self.config, self._motor, self._lattice = config, motor, lattice
        self.pitch = lattice.pitch
        reach = max(math.hypot(lattice.columns, lattice.rows), 2 * INNER_RADIUS)
        self.ganglia = Ganglia(build_table(INNER_RADIUS, reach, MIN_HALF), lattice.rows, lattice.stride)
        self.mover: PursuedMover | None = None
        self.centre = motor.x, motor.y  # of the fields, in pixels
        self._detector = ChangeDetector(lattice)
        # What is remembered of places is in one array, so that it moves with the scene at once.
        self._memories = np.zeros((HABIT_LAYERS + INTEREST_LAYERS, *lattice.blocks), np.float32)
        self._block_warper = BlockWarper(lattice)
        self._habituation = Habituation(lattice, self._memories[:HABIT_LAYERS])
        self._amacrines = Amacrines(lattice)
        self._interest = Interest(lattice, self._memories[HABIT_LAYERS:])
        self.floor = FLOOR
        self._explorer = Explorer(lattice)
        self._weights = even_weights(self.ganglia.table)
        self._full_output = self._weights * self.ganglia.table.area * np.float32(FULL_ACTIVITY / 6)
        self._placement = Placement(0, 0, lattice.pitch)
        self._still_s, self._unpooled_s = math.inf, 0.0
        self._flow = 0.0, 0.0  # of the scene of late, in pixels a second
        self._trembling = self._stirring = False
        self._pull: np.ndarray | None = None  # still contrast, on the frame that a tremor reveals it

    def full_output(self) -> np.ndarray:
        return self._full_output

    def coast(self, frame: Frame, dt: float, unread_s: float) -> bool:
        due = unread_s >= self.config.read_interval_s or self._detector.moving
        if due or not self._can_wait() or self._detector.jolted(frame):
            return False
        if self.mover:
            self.mover.coast(dt)
        return True

    def sense(self, frame: Frame, dt: float) -> np.ndarray | None:
        config, detector, habituation = self.config, self._detector, self._habituation
        cortex = self.cortex
        self._unpooled_s += dt
        soon = self._unpooled_s < MOVING_INTERVAL * config.read_interval_s
        compared = detector.step(
            frame, dt, config, soon and detector.moving and not cortex and self._can_wait()
        )
        self.camera = camera = detector.camera
        if camera.cut:
            self._memories.fill(0)
            self._amacrines.forget()
            self._explorer.forget()
            self.mover, self._still_s = None, math.inf
            if cortex:
                cortex.forget()
        elif camera.moving and config.cancel_camera_motion:
            self._warp_memories(dt)
        elif not detector.moving:
            self._flow = 0.0, 0.0
        if not compared:
            if self.mover:
                self.mover.coast(dt)
            return None
        dt, self._unpooled_s = self._unpooled_s, 0.0
        if config.ignore:
            blank_regions(detector.change, self._placement, config.ignore)
        covered = detector.now.covered
        if cortex:
            cortex.see(frame, dt, (camera.dx / self.pitch, camera.dy / self.pitch), config)
            cortex.scale(detector.change, self._placement)
            # Flakes cover the background too, and pursuit would spread a mover's outline through them.
            covered = cortex.sift(covered)
        habituation.step(detector.change, covered, dt, config.habituation_s, detector.moving)
        # What merely covers the background there must not pull at a mover either. The sums stay whole.
        blank_regions(habituation.novel, self._placement, (*config.ignore, *self.avoided))
        self._amacrines.step(
            habituation.novel, detector.now.receptors, dt, detector.moving, detector.motion_state.travelling
        )
        self.loyalty = max(detector.motion_state.travelling, RESTLESS_LOYALTY * self._amacrines.restless)
        self._follow(dt)
        self._explorer.wait(dt)
        return self._pool(frame, dt)

    def _pool(self, frame: Frame, dt: float) -> np.ndarray:
        config, amacrines, interest = self.config, self._amacrines, self._interest
        watched = self.mover.surroundings if self.mover else NOTHING
        min_age_s = config.least_motion_s
        if amacrines.restless and self.mover and not self.mover.quiet_s:
            min_age_s = max(min_age_s, CONFIRM_S)
        weight = interest.weigh(amacrines.activity, amacrines.sums, watched, dt, config.inhibition, min_age_s)
        # Interest ranks movers. Scaling the floor with it keeps a dull one visible when it is alone.
        self.floor, self._stirring = FLOOR * (weight or 1.0), weight > 0

        self._pull = None
        if self._trembling:
            self._trembling, self._pull, self.floor = (
                False,
                self._explorer.pull(frame.pixels, self.favoured),
                0.0,
            )
            blank_regions(self._pull, self._placement, (*config.ignore, *self.avoided))
            as_drive(self._pull, interest.drive)
        column, row = self._lattice.nearest(self._motor.x, self._motor.y)
        self.centre = self._lattice.to_pixels(column, row)
        if not weight and self._pull is None:
            return self.ganglia.rest()
        self.ganglia.centre_on(column, row)
        return self.ganglia.pool(interest.drive, self._weights)

    def is_idle(self, dwell_s: float, fade: float) -> bool:
        """Whether nothing has moved for long enough that the eye may look elsewhere."""
        return self._still_s >= self.config.patience_s and dwell_s >= self._explorer.pause_s

    def tremble(self) -> None:
        self._trembling = True

    def pinpoint(self, dx: float, dy: float) -> tuple[float, float]:
        """The most active pixel within the fields that lie this many receptors from the gaze."""
        return self._lattice.to_pixels(*self._busiest(dx, dy)[:2])

    def aim(self, dx: float, dy: float) -> tuple[float, float, Cause] | None:
        column, row, found = self._busiest(dx, dy)
        if self._pull is not None:
            self._explorer.saw(column, row)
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
        hold = RESTLESS_HOLD if self._amacrines.restless else 1.0
        return x, y, hold * self._interest.in_view.item(row, column) * mover.strength

    def sees_motion(self, peak: float) -> bool:
        if self.mover and not self.mover.quiet_s:
            return True
        return self._pull is None and peak > self.floor

    def activity(self) -> Activity:
        return Activity(self._habituation.sums, BLOCK * self.pitch, SOLID)

    def watched_box(self) -> XYWH | None:
        if not self.mover:
            return None
        left, top, right, bottom = (side * self.pitch for side in self.mover.surroundings)
        return left, top, right - left, bottom - top

    def let_go(self) -> None:
        self.mover, self._trembling = None, False

    def moved(self, frame: Frame) -> None:
        """Nothing to do: these receptors do not move with the gaze, so they cannot see a saccade."""

    def _can_wait(self) -> bool:
        """Whether a frame may pass without a search for change: no saccade is in the making."""
        settled = self._detector.scene_s > 2 * DELAY_S
        return settled and not self._trembling and (self.mover is not None or not self._stirring)

    def _warp_memories(self, dt: float) -> None:
        """Move memories with the scene. A mover's own speed already holds the camera's usual one."""
        camera, (usual_x, usual_y) = self.camera, self._flow
        self._block_warper.warp(self._detector.odometer.step, self._memories)
        self._explorer.shift(camera.dx / self.pitch, camera.dy / self.pitch)
        if mover := self.mover:
            x, y = self._lattice.to_pixels(mover.x, mover.y)
            to_x, to_y = camera.warp_point(x, y)
            ahead_s = dt * (mover.quiet_s < COAST_S)
            mover.shift(
                (to_x - x - usual_x * ahead_s) / self.pitch, (to_y - y - usual_y * ahead_s) / self.pitch
            )
        keep = math.exp(-dt / FLOW_S)
        rate = (1 - keep) / max(dt, 1e-3)
        self._flow = keep * usual_x + rate * camera.dx, keep * usual_y + rate * camera.dy

    def _follow(self, dt: float) -> None:
        self._still_s += dt
        if mover := self.mover:
            mover.follow(self._amacrines.activity, dt)
            self._still_s = mover.quiet_s
            if mover.quiet_s > LET_GO_S or not self.config.pursuit:
                self.mover = None

    def _busiest(self, dx: float, dy: float) -> tuple[float, float, bool]:
        """Outer fields are wide, so the peak is sought within them. Also returns whether there is one."""
        sheet, blur = (self._interest.drive, 2 * MIN_HALF + 1) if self._pull is None else (self._pull, 1)
        column, row = np.add(self._lattice.to_receptors(*self.centre), (dx, dy)).tolist()
        reach = 2 * MIN_HALF + round(0.3 * math.hypot(dx, dy))
        left, top = round(column) - reach, round(row) - reach
        near, _ = overlap(sheet, left, top, 2 * reach + 1)
        if not near.any():
            return column, row, False
        summed = cv2.boxFilter(
            near, cv2.CV_32F, (blur, blur), normalize=False, borderType=cv2.BORDER_CONSTANT
        )
        x, y = cv2.minMaxLoc(summed)[3]
        return max(left, 0) + x, max(top, 0) + y, True
