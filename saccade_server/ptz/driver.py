"""The thread that talks to a head, so that a slow or dead one never holds up the eye."""

import contextlib
import logging
import math
import threading
import time
from collections.abc import Callable

from saccade_server.errors import SaccadeError
from saccade_server.files.redact import redact
from saccade_server.ptz.head import STOP, Head, LoginError, Speeds

REPEAT_S = 0.7  # well within the timeout that a move carries
CHECK_S = 5.0
MIN_BACKOFF_S, MAX_BACKOFF_S = 0.25, 5.0
LOGIN_RETRY_S = 300.0  # cameras lock an account after a few wrong passwords in a row
SLOW_S = 1.0

log = logging.getLogger(__name__)


class Driver:
    """Sends the newest speeds, for as long as their lease is renewed. No method blocks.

    `on_change` is called when `connected` or `fault` changes.
    """

    def __init__(self, head: Head, on_change: Callable[[], None]) -> None:
        self.thread = threading.Thread(target=self._run, name="head", daemon=True)
        self.connected = False
        self.fault: str | None = None
        self.call_s = 0.0  # how long the head takes to answer, of late
        self.speeds = STOP
        self._head, self._on_change = head, on_change
        self._changed = threading.Condition()
        self._unsent = self._closing = False
        self._may_be_moving = False
        self._watchdog_at = self._calling_since = math.inf
        self._halted_at: float | None = None

    def feed(self, watchdog_s: float, speeds: Speeds | None = None) -> None:
        """Keep on for this long, at these speeds if any are given. A halt that was not yet taken wins."""
        with self._changed:
            self._watchdog_at = time.monotonic() + watchdog_s
            if speeds is None or self._halted_at is not None:
                return
            if self.connected:
                self.speeds, self._unsent = speeds, True
                self._changed.notify()
            else:
                self._halted_at = time.monotonic()

    def halt(self) -> None:
        with self._changed:
            if any(self.speeds):
                self.speeds, self._unsent, self._halted_at = STOP, True, time.monotonic()
                self._changed.notify()

    def take_halt(self) -> float | None:
        """When a move was cut short, on the monotonic clock, if one was since the last call."""
        with self._changed:
            halted_at, self._halted_at = self._halted_at, None
        return halted_at

    def close(self) -> None:
        """The thread stops the head, and ends."""
        with self._changed:
            self._closing = True
            self._changed.notify()

    def problem(self) -> str | None:
        if self.connected and time.monotonic() - self._calling_since > 2 * SLOW_S:
            return f"{self._head.address} has not answered for {2 * SLOW_S:g} s"
        slow = self.connected and self.call_s > SLOW_S
        return f"{self._head.address} takes {self.call_s:.1f} s to answer" if slow else self.fault

    def _run(self) -> None:
        backoff_s = MIN_BACKOFF_S
        while True:
            last_try, opened_at, refused = self._closing, math.inf, False
            try:
                self._head.open()
                opened_at = time.monotonic()
                self._serve()
            except Exception as error:
                refused = isinstance(error, LoginError) and opened_at == math.inf
                self._fail(error)
            self._let_go()
            if time.monotonic() - opened_at > CHECK_S:
                backoff_s = MIN_BACKOFF_S
            with self._changed:
                wait_s = (
                    LOGIN_RETRY_S if refused else min(backoff_s, 1.0) if self._may_be_moving else backoff_s
                )
                self._changed.wait_for(lambda: self._closing, wait_s)
            if self._closing and (last_try or not self._may_be_moving):
                return
            backoff_s = min(2 * backoff_s, MAX_BACKOFF_S)

    def _serve(self) -> None:
        head = self._head
        if self._may_be_moving:
            head.stop()
            self._may_be_moving = False
        called_at = time.monotonic()
        head.check()
        self.call_s, self._calling_since = time.monotonic() - called_at, math.inf
        self._report(True, None)
        while True:
            speeds = self._next(called_at)
            if self._closing:
                return
            called_at = self._calling_since = time.monotonic()
            if speeds is None:
                head.check()
            elif any(speeds):
                self._may_be_moving = True
                head.move(speeds)
            else:
                head.stop()
                self._may_be_moving = False
            self._calling_since = math.inf
            self.call_s += 0.3 * (time.monotonic() - called_at - self.call_s)

    def _next(self, called_at: float) -> Speeds | None:
        """Wait for speeds that are due, or for the time to check on a head at rest."""
        with self._changed:
            while not self._closing:
                now, moving = time.monotonic(), any(self.speeds)
                if now >= self._watchdog_at:
                    self.halt()
                due = called_at + (REPEAT_S if moving else CHECK_S)
                if self._unsent or (moving and now >= due):
                    self._unsent = False
                    return self.speeds
                if now >= due:
                    break
                self._changed.wait((min(due, self._watchdog_at) if moving else due) - now)
        return None

    def _let_go(self) -> None:
        # A head whose answers are lost may still hear.
        if self._may_be_moving:
            with contextlib.suppress(Exception):
                self._head.stop()
                self._may_be_moving = False
        with contextlib.suppress(Exception):
            self._head.close()

    def _fail(self, error: Exception) -> None:
        known = isinstance(error, SaccadeError)
        fault = str(error) if known else f"{self._head.address} failed: {redact(repr(error))}"
        if fault != self.fault:
            log.warning("%s", fault)
        with self._changed:
            self.connected = False
            self.halt()
            self._unsent = False
        self._report(False, fault)

    def _report(self, connected: bool, fault: str | None) -> None:
        self.connected, self.fault = connected, fault
        self._on_change()
