"""The thread that makes every call to a pan-tilt `Head`, so that a slow or dead head never delays a frame.

It sends only the newest speeds, repeats them during a move, polls a head at rest, and reconnects with
exponential backoff. A watchdog stops the head if `feed` is not called in time.
"""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from saccade_server.errors import SaccadeError
from saccade_server.files.redact import redact
from saccade_server.ptz.head import STOP, Head, LoginError, Position, PresetHead, RefusalError, Speeds

REPEAT_S = 0.7  # well within the timeout after which an ONVIF camera ends a move
POLL_S = 5.0
PRESETS_POLL_S = 60.0
MIN_BACKOFF_S = 0.25
MAX_BACKOFF_S = 5.0
LOGIN_RETRY_S = 300.0  # cameras lock an account after a few wrong passwords in a row
SLOW_CALL_S = 1.0

log = logging.getLogger(__name__)


class PresetCall(NamedTuple):
    """A call about presets. It waits until the head is at rest."""

    call: Callable[[PresetHead], None]
    is_urgent: bool  # it makes no sense after any later command


class Driver:
    """No public method blocks. `on_change` is called after each connection and each failure."""

    def __init__(self, head: Head, on_change: Callable[[], None]) -> None:
        self.thread = threading.Thread(target=self._run, name="head", daemon=True)
        self.connected = False
        self.call_s = 0.0  # moving average of how long a call to the head takes
        self.speeds = STOP
        self.user_presets: dict[str, Position] = {}
        self._head = head
        self._preset_calls: deque[PresetCall] = deque()
        self._is_in_preset_call = False
        self._is_recalling = False  # it was sent to a position, and has not been stopped since
        self._on_change = on_change
        self._fault: str | None = None
        self._changed = threading.Condition()
        self._unsent = self._closing = False
        self._may_be_moving = False  # true from sending a move until a stop has succeeded
        self._watchdog_at = self._deadline_at = self._calling_since = math.inf
        self._halted_at: float | None = None

    def feed(self, watchdog_s: float, speeds: Speeds | None = None) -> None:
        """Restart the watchdog, and send any new speeds. After a halt, they are ignored until `take_halt`."""
        with self._changed:
            self._watchdog_at = time.monotonic() + watchdog_s
            if speeds is None or self._halted_at is not None:
                return
            if self.connected:
                self._queue(speeds)
            else:
                self._halted_at = time.monotonic()

    def set_deadline(self, at: float) -> None:
        """Halt at this monotonic time, whether or not frames come."""
        with self._changed:
            self._deadline_at = at
            self._changed.notify()

    @property
    def is_busy(self) -> bool:
        return bool(self._preset_calls) or self._is_in_preset_call

    def ask(self, call: Callable[[PresetHead], None], is_urgent: bool = True) -> None:
        """Make a call on the head's thread, if the head has presets. A refusal is only logged."""
        with self._changed:
            if isinstance(self._head, PresetHead) and self.connected:
                self._preset_calls.append(PresetCall(call, is_urgent))
                self._changed.notify()

    def go_to(self, position: Position) -> None:
        def call(head: PresetHead) -> None:
            self._may_be_moving = True
            head.go_to(position)

        with self._changed:
            self._is_recalling = True
            self.ask(call)

    def halt(self) -> None:
        with self._changed:
            if any(self.speeds) or self._is_recalling:
                self._queue(STOP)
                self._halted_at = time.monotonic()

    def take_halt(self) -> float | None:
        """The monotonic time at which a move was cut short, if one was since the last call."""
        with self._changed:
            halted_at, self._halted_at = self._halted_at, None
        return halted_at

    def close(self) -> None:
        """Ask the thread to stop the head and end."""
        with self._changed:
            self._closing = True
            self._changed.notify()

    def problem(self) -> str | None:
        if self.connected and time.monotonic() - self._calling_since > 2 * SLOW_CALL_S:
            return f"{self._head.address} has not answered for {2 * SLOW_CALL_S:g} s"
        slow = self.connected and self.call_s > SLOW_CALL_S
        return f"{self._head.address} takes {self.call_s:.1f} s to answer" if slow else self._fault

    def _queue(self, speeds: Speeds) -> None:
        self.speeds = speeds
        self._unsent = True
        self._is_recalling = False
        self._preset_calls = deque(queued for queued in self._preset_calls if not queued.is_urgent)
        self._changed.notify()

    def _run(self) -> None:
        backoff_s = MIN_BACKOFF_S
        while True:
            last_try = self._closing  # on closing, a head that may be moving gets one more connection
            opened_at = math.inf
            login_refused = False
            try:
                self._head.open()
                opened_at = time.monotonic()
                self._send_until_closed()
            except Exception as error:
                login_refused = isinstance(error, LoginError) and opened_at == math.inf
                self._fail(error)
            with suppress(Exception):
                self._stop_if_moving()  # even after a failure: a head whose replies are lost may still obey
            with suppress(Exception):
                self._head.close()
            if time.monotonic() - opened_at > POLL_S:
                backoff_s = MIN_BACKOFF_S
            wait_s = min(backoff_s, 1.0) if self._may_be_moving else backoff_s
            with self._changed:
                self._changed.wait_for(lambda: self._closing, LOGIN_RETRY_S if login_refused else wait_s)
            if self._closing and (last_try or not self._may_be_moving):
                return
            backoff_s = min(2 * backoff_s, MAX_BACKOFF_S)

    def _send_until_closed(self) -> None:
        self._stop_if_moving()
        called_at = time.monotonic()
        self._head.check()
        self.call_s = time.monotonic() - called_at
        self._list_presets()
        self._calling_since = math.inf
        self.connected = True
        self._fault = None
        self._on_change()
        while True:
            speeds = self._wait_for_speeds(called_at)
            if speeds is None and self._make_preset_call():
                continue
            if self._closing:
                return
            called_at = self._calling_since = time.monotonic()
            if speeds is None:
                self._head.check()
                if called_at - self._listed_at > PRESETS_POLL_S:
                    self.ask(lambda _: self._list_presets())
            elif any(speeds):
                self._may_be_moving = True
                self._head.move(speeds)
            else:
                self._head.stop()
                self._may_be_moving = False
            self._calling_since = math.inf
            self.call_s += 0.3 * (time.monotonic() - called_at - self.call_s)

    def _list_presets(self) -> None:
        self._listed_at = time.monotonic()
        if isinstance(self._head, PresetHead):
            with suppress(RefusalError):
                self.user_presets = self._head.user_presets()

    def _make_preset_call(self) -> bool:
        with self._changed:
            if not self._preset_calls or any(self.speeds):
                return False
            queued = self._preset_calls.popleft()
            self._is_in_preset_call = True
        assert isinstance(self._head, PresetHead)
        try:
            if not (self._closing and queued.is_urgent):
                queued.call(self._head)
        except RefusalError as error:
            log.warning("%s", error)
        finally:
            self._is_in_preset_call = False
        return True

    def _wait_for_speeds(self, called_at: float) -> Speeds | None:
        """The next speeds to send or repeat. None when it is time for a call about presets, a poll or closing."""
        with self._changed:
            while not self._closing:
                now = time.monotonic()
                moving = any(self.speeds)
                halt_at = min(self._watchdog_at, self._deadline_at)
                if now >= halt_at:
                    self.halt()
                due_at = called_at + (REPEAT_S if moving else POLL_S)
                if self._unsent or (moving and now >= due_at):
                    self._unsent = False
                    return self.speeds
                if now >= due_at or (self._preset_calls and not moving):
                    break
                self._changed.wait((min(due_at, halt_at) if moving or self._is_recalling else due_at) - now)
        return None

    def _stop_if_moving(self) -> None:
        if self._may_be_moving:
            self._head.stop()
            self._may_be_moving = False

    def _fail(self, error: Exception) -> None:
        known = isinstance(error, SaccadeError)
        fault = str(error) if known else f"{self._head.address} failed: {redact(repr(error))}"
        if fault != self._fault:
            log.warning("%s", fault)
        with self._changed:
            self.connected = False
            self.halt()
            self._unsent = False
            self._preset_calls.clear()
        self._fault = fault
        self._on_change()
