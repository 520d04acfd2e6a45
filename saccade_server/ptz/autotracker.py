"""The whole loop on a real clock: glances in, a head turned."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Self

from saccade_server.errors import InputError
from saccade_server.eye import Glance
from saccade_server.numeric import clamp
from saccade_server.ptz.driver import Driver
from saccade_server.ptz.head import Head
from saccade_server.ptz.pilot import Pilot
from saccade_server.ptz.status import HeadStatus, PanTiltZoom, State, describe

MIN_WATCHDOG_S, WATCHDOG_FRAMES, MAX_WATCHDOG_S = (
    0.5,
    2.5,
    1.5,
)  # without a frame for this long, the head is stopped
EXIT_S = 5.0

log = logging.getLogger(__name__)


class Autotracker:
    """Turns a head after what an eye sees. Use it in a `with` block, and give `see` every glance as it comes.

    The head is spoken to on a thread of its own. No method waits for it, and any thread may call them.
    """

    def __init__(self, head: Head, source: str = "eye") -> None:
        if not isinstance(head, Head):
            raise InputError(f"an Autotracker needs a Head, not {type(head).__name__}; see make_head")
        self.head, self.source = head, source
        self.enabled = True
        self.on_change: Callable[[], None] | None = None  # called when `state` or `enabled` changes
        self._pilot = Pilot(head.steps)
        self._driver = Driver(head, self._announce)
        self.thread = self._driver.thread
        self._mutex = threading.RLock()  # over the pilot
        self._steering = False
        self._seen_at = 0.0
        self._announced: tuple[State, bool] = self.state, True

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self.thread.join(EXIT_S)

    def start(self) -> None:
        self.thread.start()

    def stop(self) -> None:
        """Stop the head and let go of it. That is done once `thread` has ended."""
        self._driver.close()

    def see(self, glance: Glance) -> None:
        pilot, driver = self._pilot, self._driver
        with self._mutex:
            steering, halted_at = self.enabled and driver.connected, driver.take_halt()
            if halted_at is not None or (self._steering and not steering):
                pilot.interrupt(max((halted_at or 0.0) - self._seen_at, 0.0))
            self._steering, self._seen_at, pilot.call_s = steering, time.monotonic(), driver.call_s
            try:
                speeds = pilot.step(glance, steer=steering)
            except Exception as error:  # the gaze must go on
                log.error("%s: a fault in the pan-tilt loop", self.source, exc_info=error)
                driver.halt()
                pilot.give_up(f"the loop failed: {error!r}")
            else:
                watchdog_s = clamp(
                    MIN_WATCHDOG_S, WATCHDOG_FRAMES * pilot.odometry.interval_s, MAX_WATCHDOG_S
                )
                driver.feed(watchdog_s, speeds)
        self._announce()

    def halt(self) -> None:
        """Stop the head until the next glance, as when the video has broken off."""
        self._driver.halt()

    def enable(self, on: bool) -> None:
        """Off, the head is stopped and then left alone. Switching on gives one that failed another try."""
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
        """Why the head cannot do its work. One that is switched off has none to do."""
        if not self.enabled:
            return None
        stuck = self.state in ("failed", "calibrating")
        return self._driver.problem() or (self._pilot.message if stuck else "") or None

    def status(self) -> HeadStatus:
        with self._mutex:
            pilot, state = self._pilot, self.state
            pan, tilt, _ = pilot.odometry.pose
            return HeadStatus(
                source=self.source,
                address=self.head.address,
                enabled=self.enabled,
                state=state,
                message=self._driver.problem() or (pilot.message if state == pilot.state else ""),
                following=pilot.following if state == "following" else None,
                position=PanTiltZoom(
                    pan=round(pan, 3), tilt=round(tilt, 3), zoom=round(pilot.odometry.scale, 3)
                ),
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
