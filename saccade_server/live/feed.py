"""One source and its eye, on threads of their own."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any, TypeVar

from saccade_server.config import Config
from saccade_server.errors import InputError, SaccadeError, SourceError, UnavailableError
from saccade_server.events import Event, SourceState, Status
from saccade_server.eye import Eye
from saccade_server.jit import COMPILING
from saccade_server.live.capture import Capture
from saccade_server.live.detector_pool import DetectorPool
from saccade_server.live.frame_history import FrameHistory
from saccade_server.live.hub import Hub
from saccade_server.live.mailbox import CapturedFrame, EyeCommand, FrameWaiters, Mailbox, resolve
from saccade_server.live.result import FrameResult, Preview
from saccade_server.live.snapshot_log import SnapshotLog
from saccade_server.live.stats import FeedStats
from saccade_server.live.visit_log import VisitRecorder
from saccade_server.ptz import Autotracker
from saccade_server.sources import Kind, Source

if TYPE_CHECKING:
    from saccade_server.outputs.stream.broadcast import Broadcast

STALL_S = 3.0  # a live source that is silent for this long is reported as reconnecting
FAULT_PAUSE_S = 1.0  # an eye that keeps failing must not take a whole core
HELLO_REFRESH_FRAMES = 30  # how often the frame rate in new subscribers' `hello` is updated
_TROUBLE = ("reconnecting", "failed")

T = TypeVar("T")
_Reply = tuple[Future[Any], Any]
log = logging.getLogger(__name__)


class Feed:
    """Only the thread that holds the mailbox's eye lock uses the eye. Others call `send` and read `latest`.

    Until `eye_ready` is set, frames go to viewers as previews and not to the eye.
    """

    def __init__(
        self,
        kind: Kind,
        source: Source,
        eye: Eye,
        hub: Hub,
        eye_ready: threading.Event,
        autotracker: Autotracker | None = None,
        visits: VisitRecorder | None = None,
        snapshots: SnapshotLog | None = None,
        broadcast: "Broadcast | None" = None,
    ) -> None:
        self.name = eye.source
        self.kind = kind
        self.source = source
        self.autotracker = autotracker
        self.uplinks = broadcast.uplinks if broadcast else []
        self.opens_late = kind in ("stream", "browser", "pipe")  # start-up does not wait for these
        self.status = Status(source=self.name, state="opening", message="")
        self.latest: FrameResult | None = None
        self.stats = FeedStats()
        self.mailbox = Mailbox()
        self.frame_history = FrameHistory()
        self.waiters = FrameWaiters(self.name)
        on_sound = broadcast.hear if broadcast else None
        self.capture = Capture(self.name, source, self._receive, self._on_source_fault, eye_ready, on_sound)
        self.thread = threading.Thread(target=self._run, name=f"eye {self.name}", daemon=True)
        self.initial_lock_error: InputError | None = None  # why --lock failed on the first frame
        self.config: Config = eye.config  # the eye's, for other threads to read
        self._eye = eye
        self._visits = visits
        self._snapshots = snapshots
        self._broadcast = broadcast
        self._hub = hub
        self._detectors = DetectorPool(self.name)
        eye.detect_with(self._detectors.submit)
        self._lock = threading.Lock()  # guards `status`
        self._connection = self._failed_connection = -1
        self._frame_at = self._heartbeat_at = time.monotonic()
        self._busy_s = 0.0  # how long the last frame took to process
        self._last_fault = ""

    def open(self, may_wait: bool) -> None:
        """Open a local source now. If that fails and it `may_wait`, its capture thread will keep trying."""
        try:
            if not self.opens_late:
                self.capture.open()
        except SourceError:
            if not may_wait:
                raise
            self.opens_late = True

    def start(self) -> None:
        self._hub.add_source(self.name)
        if self._snapshots:
            self._snapshots.add_source(self.name)
        self._hub.publish(self.name, [self.status])
        self._heartbeat_at = time.monotonic()
        if self.autotracker:
            self.autotracker.start()
        if self._broadcast:
            self._broadcast.thread.start()
        self.thread.start()
        self.capture.thread.start()

    def stop(self) -> None:
        """Returns at once; the threads end by themselves."""
        if self.autotracker:
            self.autotracker.stop()
        if self._broadcast:
            self._broadcast.stop()
        self.capture.stop()
        self.mailbox.close()
        self._set_status("ended", "stopped")
        self.waiters.close()

    def threads(self) -> list[threading.Thread]:
        """The threads to join at exit. The autotracker's must still send the head a final Stop."""
        return [*([self.autotracker.thread] if self.autotracker else []), self.capture.thread, self.thread]

    @property
    def is_running(self) -> bool:
        return self.status.state == "running"

    def status_line(self) -> str:
        return f"{self.status.state}: {self.status.message}".removesuffix(": ")

    def current_result(self) -> FrameResult | None:
        """The latest result, or None while the source is down."""
        return self.latest if self.is_running else None

    def occupied_zones(self) -> set[str]:
        return self._visits.occupied_zones() if self._visits and self.is_running else set()

    def is_stuck(self) -> bool:
        return time.monotonic() - self._heartbeat_at > STALL_S + FAULT_PAUSE_S

    def send(self, action: Callable[[Eye], T], *, with_frame: bool = False) -> Future[T]:
        """Run `action` on the eye between two frames."""
        command = EyeCommand(action, Future(), with_frame)
        self.mailbox.send(command)
        return command.done

    def _receive(self, frame: CapturedFrame, idle_s: float) -> None:
        """Runs on the capture thread, which steps the eye itself if it has time: waking a thread is slow."""
        if frame.is_preview:
            self._set_status("opening", COMPILING)
            self.waiters.deliver_preview(Preview(frame.picture, frame.t))
        elif idle_s > 2 * self._busy_s and self.is_running and self.mailbox.try_acquire_eye():
            try:
                self._process(frame, [])
            finally:
                self.mailbox.release_eye()
        else:
            self.mailbox.put(frame)

    def _run(self) -> None:
        while True:
            frame, commands = self.mailbox.wait_for_work(timeout_s=0.5)
            self._heartbeat_at = time.monotonic()
            if self.mailbox.closed:
                break
            replies = [reply for command in commands if (reply := self._run_command(command))]
            if frame:
                self._process(frame, replies)
            elif self._has_stalled():  # the capture thread cannot report this, being blocked in the driver
                self._set_status("reconnecting", f"no picture for {STALL_S:g} s")
            self.mailbox.release_eye()
            self.frame_history.evict()
            if frame and self.status.state == "failed":
                time.sleep(FAULT_PAUSE_S)
        for command in commands:
            resolve(command.done, error=UnavailableError(f"{self.name} has been stopped"))
        self._detectors.stop()
        # Feed and Capture form a reference cycle, and full collections are rare, so free the big parts now.
        self.latest = None
        self.frame_history = FrameHistory()
        del self._eye

    def _has_stalled(self) -> bool:
        silent_s = self._heartbeat_at - self._frame_at
        can_stall = self.source.live or self.kind == "stream"
        return can_stall and self.is_running and silent_s > STALL_S

    def _run_command(self, command: EyeCommand) -> _Reply | None:
        """Returns the command's reply if that must be held until after the next step."""
        if not command.done.set_running_or_notify_cancel():
            return None
        try:
            result = command.action(self._eye)
        except Exception as error:
            command.done.set_exception(error)
            return None
        self.config = self._eye.config
        if command.with_frame:
            return command.done, result
        command.done.set_result(result)
        return None

    def _process(self, frame: CapturedFrame, replies: list[_Reply]) -> None:
        began = time.perf_counter()
        outcome: Exception | None = None
        try:
            if frame.connection != self._connection:
                self._connection = frame.connection
                self._halt_head()
                self._eye.reset()
                self.stats.reset_fps()
            try:
                self._step(frame)
            except InputError as error:  # a lock could not be taught on this frame; the eye is unharmed
                self._step(frame)
                outcome = error
                if not replies:
                    self.initial_lock_error = error
                    if self.opens_late:  # for other sources, the start-up fails with this error
                        log.warning("%s: %s", self.name, error)
        except Exception as error:
            outcome = UnavailableError(self._on_eye_fault(error))
        self._detectors.dispatch()
        self.capture.first_frame_done.set()
        for done, result in replies:
            resolve(done, result, error=outcome)
        self._frame_at = time.monotonic()
        self._busy_s = time.perf_counter() - began

    def _step(self, frame: CapturedFrame) -> None:
        began = time.perf_counter()
        if self._snapshots:
            self._snapshots.prepare(self._eye)
        glance = self._eye.step(frame.picture, frame.t, captured_at=frame.captured_at)
        events: tuple[Event, ...] = glance.events
        step_s = time.perf_counter() - began
        last = self.latest  # freeing a frame is slow, so keep it until the events are published
        result = self.latest = FrameResult(glance, frame.t, last)
        if glance.new_size:
            events = (self._eye.hello(self.stats.fps() or self.source.fps), *events)
        self._hub.publish(self.name, events)
        self.stats.add_frame(frame.read_at, step_s)
        if glance.frame % HELLO_REFRESH_FRAMES == 0 and not glance.new_size:
            self._hub.update_hello(self._eye.hello(self.source.fps or self.stats.fps()))
        # A frame may outlast its failed connection in the mailbox, and then does not prove a recovery.
        if (glance.new_size or not self.is_running) and frame.connection > self._failed_connection:
            mode = getattr(self.source, "mode", "")
            self._set_status("running", f"{glance.width}x{glance.height} {mode}".strip())
        if self.autotracker:
            self.autotracker.see(glance)
        if self._broadcast:
            self._broadcast.see(glance, frame.t)
        result.note_motion(self._eye.sees_motion())
        self.frame_history.add_frame(result)
        self.waiters.deliver(result, self._eye.inspect)
        if self._snapshots and glance.snapshots:
            self._snapshots.add(glance.snapshots)
        if self._visits and self.is_running:
            self._visits.see(glance, frame.captured_at)

    def _halt_head(self) -> None:
        if self.autotracker:
            self.autotracker.halt()

    def _on_eye_fault(self, error: Exception) -> str:
        known = isinstance(error, SaccadeError)
        message = str(error) if known else f"the eye failed and is being reset: {error!r}"
        if not known and message != self._last_fault:
            log.error("%s: a fault in the eye", self.name, exc_info=error)
        self._last_fault = message
        self._connection = -1  # makes the next frame reset the eye
        self._set_status("failed", message)
        return message

    def _on_source_fault(self, message: str, permanent: bool) -> None:
        self._failed_connection += 1
        if permanent:
            self._set_status("ended", message)
            log.warning("%s: %s", self.name, message)
        else:
            awaits_first_page = self.kind == "browser" and not self.latest
            self._set_status("opening" if awaits_first_page else "reconnecting", message)

    def _set_status(self, state: SourceState, message: str) -> None:
        status = Status(source=self.name, state=state, message=message)
        with self._lock:
            before = self.status.state
            if status == self.status or before == "ended":
                return
            self.status = status
            self._hub.publish(self.name, [status])
        if before == "running" and state != "running":
            self._halt_head()
            if self._visits:
                self._visits.finish()
        if state in _TROUBLE or (state == "running" and before in _TROUBLE):
            log.warning("%s: %s: %s", self.name, state, message)
