"""One source and its eye, on threads of their own."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any, TypeVar

from saccade_server.errors import InputError, SaccadeError
from saccade_server.events import Event, SourceState, Status
from saccade_server.eye import Eye
from saccade_server.jit import COMPILING
from saccade_server.live.audience import Audience
from saccade_server.live.capture import Capture
from saccade_server.live.errors import NotNowError
from saccade_server.live.hub import Hub
from saccade_server.live.meters import Meters
from saccade_server.live.shown import Shown
from saccade_server.live.sight import Preview, Sight
from saccade_server.live.slot import Captured, Command, Slot, settle
from saccade_server.live.workers import Workers
from saccade_server.sources import Kind, Source

if TYPE_CHECKING:
    from saccade_server.ptz import Autotracker

STALL_S = 3.0
FAULT_REST_S = 1.0  # an eye that keeps failing must not take a whole core
GREETING_FRAMES = 30  # how often the greeting's frame rate is brought up to date
_WORTH_A_LINE = {("running", "reconnecting"), ("running", "failed")}

Result = TypeVar("Result")
_Answer = tuple[Future[Any], Any]
log = logging.getLogger(__name__)


class Feed:
    """Only the thread that has the slot's turn touches the eye; others send commands and read `sight`.

    Until `awake` is set, frames are shown as previews and the eye sees none.
    """

    def __init__(
        self,
        kind: Kind,
        source: Source,
        eye: Eye,
        hub: Hub,
        awake: threading.Event | None = None,
        tracker: "Autotracker | None" = None,
    ) -> None:
        self.name, self.kind, self.source, self.tracker = eye.source, kind, source, tracker
        self.may_come_late = kind in ("stream", "browser", "pipe")  # so the start does not wait for it
        self.status = Status(source=self.name, state="opening", message="")
        self.sight: Sight | None = None
        self.meters, self.slot, self.shown = Meters(), Slot(), Shown()
        self.audience = Audience(self.name)
        self.capture = Capture(self.name, source, self._receive, self._on_source_fault, awake)
        self.thread = threading.Thread(target=self._run, name=f"eye {self.name}", daemon=True)
        self.refusal: InputError | None = None  # of the lock that was asked for at the start
        self._eye, self._hub, self._workers = eye, hub, Workers(self.name)
        eye.detect_with(self._workers.submit)
        self._guard = threading.Lock()  # over the status
        self._connection = self._down_since = -1
        self._frame_at = self._awake_at = time.monotonic()
        self._busy_s = 0.0  # with the last frame
        self._last_fault = ""

    def start(self) -> None:
        self._hub.add_source(self.name)
        self._hub.publish(self.name, [self.status])
        self._awake_at = time.monotonic()
        if self.tracker:
            self.tracker.start()
        self.thread.start()
        self.capture.thread.start()

    def stop(self) -> None:
        """Returns at once; the threads end by themselves."""
        if self.tracker:
            self.tracker.stop()
        self.capture.stop()
        self.slot.close()
        self._report("ended", "stopped")
        self.audience.close()

    def threads(self) -> list[threading.Thread]:
        """Those worth waiting for at the end: the head's has a last Stop to send."""
        return [*([self.tracker.thread] if self.tracker else []), self.capture.thread, self.thread]

    def current_sight(self) -> Sight | None:
        """None while the source is down, as a stale one would mislead."""
        return self.sight if self.status.state == "running" else None

    def is_stuck(self) -> bool:
        return time.monotonic() - self._awake_at > STALL_S + FAULT_REST_S

    def send(self, action: Callable[[Eye], Result], *, with_frame: bool = False) -> Future[Result]:
        """Run `action` on the eye between two frames."""
        command = Command(action, Future(), with_frame)
        self.slot.send(command)
        return command.done

    def _receive(self, frame: Captured, spare_s: float) -> None:
        """On the capture thread, which steps the eye itself if it has the time: a handover is slow."""
        if frame.early:
            self._report("opening", COMPILING)
            self.audience.show_preview(Preview(frame.picture, frame.t))
        elif spare_s > 2 * self._busy_s and self.status.state == "running" and self.slot.borrow_turn():
            try:
                self._see(frame, [])
            finally:
                self.slot.end_turn()
        else:
            self.slot.put(frame)

    def _run(self) -> None:
        while True:
            frame, commands = self.slot.take_turn(timeout_s=0.5)
            self._awake_at = time.monotonic()
            if self.slot.closed:
                break
            waiting = [answer for command in commands if (answer := self._obey(command))]
            if frame:
                self._see(frame, waiting)
            elif self._has_stalled():  # the capture thread cannot say so: it is blocked in the driver
                self._report("reconnecting", f"no picture for {STALL_S:g} s")
            self.slot.end_turn()
            self.shown.tidy()
            if frame and self.status.state == "failed":
                time.sleep(FAULT_REST_S)
        for command in commands:
            settle(command.done, error=NotNowError(f"{self.name} has been stopped"))
        self._workers.stop()
        # A feed is in a cycle with its capture, and full collections are rare: free the bulk now.
        self.sight, self.shown = None, Shown()
        del self._eye

    def _has_stalled(self) -> bool:
        silent_s = self._awake_at - self._frame_at
        can_stall = self.source.live or self.kind == "stream"
        return can_stall and self.status.state == "running" and silent_s > STALL_S

    def _obey(self, command: Command) -> _Answer | None:
        """Run a command. Gives its answer if that has to wait for the coming step."""
        if not command.done.set_running_or_notify_cancel():
            return None
        try:
            result = command.action(self._eye)
        except Exception as error:
            command.done.set_exception(error)
            return None
        if command.with_frame:
            return command.done, result
        command.done.set_result(result)
        return None

    def _see(self, frame: Captured, waiting: list[_Answer]) -> None:
        began = time.perf_counter()
        outcome: Exception | None = None
        try:
            if frame.connection != self._connection:
                self._connection = frame.connection
                self._halt_head()
                self._eye.reset()
                self.meters.restart_rate()
            try:
                self._step(frame)
            except InputError as refusal:  # a lock could not be taught on this frame; the eye is unharmed
                self._step(frame)
                outcome = refusal
                if not waiting:
                    self._refuse_first_lock(refusal)
        except Exception as error:
            outcome = NotNowError(self._on_eye_fault(error))
        self._workers.dispatch()
        self.capture.first_taken.set()
        for done, result in waiting:
            settle(done, result, error=outcome)
        self._frame_at, self._busy_s = time.monotonic(), time.perf_counter() - began

    def _step(self, frame: Captured) -> None:
        began = time.perf_counter()
        glance = self._eye.step(frame.picture, frame.t, captured_at=frame.captured_at)
        events: tuple[Event, ...] = glance.events
        step_s = time.perf_counter() - began
        last = self.sight  # kept until the events are out, as freeing a frame takes a while
        sight = self.sight = Sight(glance, frame.t, last)
        if glance.new_size:
            events = (self._eye.hello(self.meters.fps() or self.source.fps), *events)
        self._hub.publish(self.name, events)
        self.meters.count(frame.read_at, step_s)
        if glance.frame % GREETING_FRAMES == 0 and not glance.new_size:
            self._hub.amend_greeting(self._eye.hello(self.source.fps or self.meters.fps()))
        if (self.status.state != "running" or glance.new_size) and frame.connection > self._down_since:
            self._report(
                "running", f"{glance.width}x{glance.height} {getattr(self.source, 'mode', '')}".strip()
            )
        if self.tracker:
            self.tracker.see(glance)
        sight.note_motion(self._eye.sees_motion())
        self.shown.follow(sight)
        self.audience.show(sight, self._eye.inspect)

    def _halt_head(self) -> None:
        if self.tracker:
            self.tracker.halt()

    def _refuse_first_lock(self, refusal: InputError) -> None:
        self.refusal = refusal
        if self.may_come_late:  # for the others the start waits, and fails with it
            log.warning("%s: %s", self.name, refusal)

    def _on_eye_fault(self, error: Exception) -> str:
        known = isinstance(error, SaccadeError)
        message = str(error) if known else f"the eye failed and starts afresh: {error!r}"
        if not known and message != self._last_fault:
            log.error("%s: a fault in the eye", self.name, exc_info=error)
        self._last_fault = message
        self._connection = -1
        self._report("failed", message)
        return message

    def _on_source_fault(self, message: str, for_good: bool) -> None:
        self._down_since += 1  # a frame of that connection that is still in the slot does not mean `running`
        awaited = self.kind == "browser" and not self.sight
        self._report("ended" if for_good else "opening" if awaited else "reconnecting", message)
        if for_good:
            log.warning("%s: %s", self.name, message)

    def _report(self, state: SourceState, message: str) -> None:
        status = Status(source=self.name, state=state, message=message)
        with self._guard:
            before = self.status.state
            if status == self.status or before == "ended":
                return
            self.status = status
            self._hub.publish(self.name, [status])
        if before == "running" != state:
            self._halt_head()
        if state in ("reconnecting", "failed") or (state, before) in _WORTH_A_LINE:
            log.warning("%s: %s: %s", self.name, state, message)
