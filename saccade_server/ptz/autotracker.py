"""Runs the pan-tilt controller (`Pilot`) in real time, and passes its speeds to the head's `Driver`."""

import logging
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Self

from saccade_server.errors import InputError
from saccade_server.numeric import clamp
from saccade_server.ptz.driver import Driver
from saccade_server.ptz.head import Head
from saccade_server.ptz.pilot import Pilot
from saccade_server.ptz.status import HeadStatus, PanTiltZoom, State, describe

if TYPE_CHECKING:
    from saccade_server.eye import Glance

WATCHDOG_FRAMES = 2.5  # the head is stopped after this many frame intervals without a frame
WATCHDOG_LIMITS_S = (0.5, 1.5)
EXIT_TIMEOUT_S = 5.0

log = logging.getLogger(__name__)


class Autotracker:
    """Turns a head to follow what an `Eye` sees. In a `with` block, pass each `Eye.step` result to `see`.

    The head is called on a thread of its own. No method waits for the head, and any thread may call them.
    """

    def __init__(self, head: Head, source: str = "eye") -> None:
        if not isinstance(head, Head):
            raise InputError(f"an Autotracker needs a Head, not {type(head).__name__}; see make_head")
        self.head = head
        self.source = source
        self.enabled = True
        self.on_change: Callable[[], None] | None = None  # called when `state` or `enabled` changes
        self._pilot = Pilot(head.steps)
        self._driver = Driver(head, self._announce)
        self.thread = self._driver.thread
        self._mutex = threading.RLock()  # guards the pilot
        self._was_steering = False
        self._last_frame_at = 0.0
        self._announced = (self.state, self.enabled)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self.thread.join(EXIT_TIMEOUT_S)

    def start(self) -> None:
        self.thread.start()

    def stop(self) -> None:
        """Ask `thread` to stop the head, close it and end."""
        self._driver.close()

    def see(self, glance: "Glance") -> None:
        """Run the controller on one frame, and feed the driver's watchdog."""
        with self._mutex:
            steering = self.enabled and self._driver.connected
            halted_at = self._driver.take_halt()
            # The pilot predicts from the commands that it gave, so it must learn of any other stop.
            if halted_at is not None or (self._was_steering and not steering):
                self._pilot.interrupt(max((halted_at or 0.0) - self._last_frame_at, 0.0))
            self._was_steering = steering
            self._last_frame_at = time.monotonic()
            self._pilot.call_s = self._driver.call_s
            try:
                speeds = self._pilot.step(glance, steer=steering)
            except Exception as error:  # a fault in the controller must not stop the caller's frame loop
                log.error("%s: a fault in the pan-tilt loop", self.source, exc_info=error)
                self._driver.halt()
                self._pilot.give_up(f"the loop failed: {error!r}")
            else:
                watchdog_s = clamp(WATCHDOG_FRAMES * self._pilot.odometry.interval_s, *WATCHDOG_LIMITS_S)
                self._driver.feed(watchdog_s, speeds)
        self._announce()

    def halt(self) -> None:
        """Stop the head until the next glance, as when the video has broken off."""
        self._driver.halt()

    def enable(self, on: bool) -> None:
        """Switching off stops the head and leaves it alone. Switching on recalibrates a head that failed."""
        with self._mutex:
            if on and not self.enabled and self._pilot.state == "failed":
                self._pilot.recalibrate()
            self.enabled = on
            if not on:
                self._driver.halt()
        self._announce()

    def calibrate(self) -> None:
        """Measure the head again, with the present view as home."""
        with self._mutex:
            self._driver.halt()
            self._pilot.recalibrate()
        self._announce()

    @property
    def state(self) -> State:
        if not self.enabled:
            return "off"
        return self._pilot.state if self._driver.connected else "connecting"

    def problem(self) -> str | None:
        """Why the head cannot follow, for health checks. None if it can, or is switched off."""
        if not self.enabled:
            return None
        stuck = self.state in ("failed", "calibrating")
        return self._driver.problem() or (self._pilot.message if stuck else "") or None

    def status(self) -> HeadStatus:
        pilot = self._pilot
        with self._mutex:
            state = self.state
            pan, tilt, zoom = (round(value, 3) for value in (*pilot.odometry.pose[:2], pilot.odometry.scale))
            return HeadStatus(
                source=self.source,
                address=self.head.address,
                enabled=self.enabled,
                state=state,
                message=self._driver.problem() or (pilot.message if state == pilot.state else ""),
                following=pilot.following if state == "following" else None,
                position=PanTiltZoom(pan=pan, tilt=tilt, zoom=zoom),
                command=PanTiltZoom(**self._driver.speeds._asdict()),
                calibration=describe(pilot.response, pilot.odometry) if pilot.response else None,
            )

    def _announce(self) -> None:
        with self._mutex:
            before, self._announced = self._announced, (self.state, self.enabled)
            if before == self._announced:
                return
            if self.state == "failed":
                log.warning("%s: %s", self.source, self._pilot.message)
        if self.on_change:
            self.on_change()
