"""One source and its eye, on a thread of their own."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import numpy as np

from saccade_server.errors import InputError, SaccadeError
from saccade_server.events import Event, Fixation, Gaze, Lock, Recognition, SourceState, Status
from saccade_server.eye import Eye, Glance, Insight
from saccade_server.live.capture import Capture
from saccade_server.live.errors import NotNowError
from saccade_server.live.hub import Hub
from saccade_server.live.meters import Meters
from saccade_server.live.slot import Captured, Command, Slot
from saccade_server.sources import Kind, Source

STALL_S = 3.0
FAULT_REST_S = 1.0  # an eye that keeps failing must not take a whole core
GREETING_FRAMES = 30  # how often the greeting's frame rate is brought up to date
LATEST = ("gaze", "fixation", "lock", "recognition")

Result = TypeVar("Result")
log = logging.getLogger(__name__)


@dataclass
class Sight:
    """A frame together with what the eye made of it."""

    image: np.ndarray
    glance: Glance
    fixation: Fixation | None
    lock: Lock | None
    recognition: Recognition | None
    insight: Insight | None = None
    encoded: dict[str, bytes] = field(default_factory=dict)  # shared by all who watch

    def latest_events(self) -> dict[str, Any]:
        """The gaze, fixation, lock and recognition, each as JSON values or None."""
        events = {name: getattr(self, name) for name in LATEST}
        return {name: event and event.to_dict() for name, event in events.items()}

    @property
    def gaze(self) -> Gaze:
        return cast(Gaze, self.glance.events[-1])


class Feed:
    """Only its own thread touches the eye; other threads send commands and read `sight`."""

    def __init__(self, kind: Kind, source: Source, eye: Eye, hub: Hub) -> None:
        self.name, self.kind, self.source = eye.source, kind, source
        self.status = Status(source=self.name, state="opening", message="")
        self.sight: Sight | None = None
        self.meters = Meters()
        self.slot = Slot()
        self.capture = Capture(self.name, source, self.slot, self._on_source_fault)
        self.thread = threading.Thread(target=self._run, name=f"eye {self.name}", daemon=True)
        self.refusal: InputError | None = None  # of the lock that was asked for at the start
        self._eye, self._hub = eye, hub
        self._guard = threading.Lock()  # over the status and the watchers
        self._watchers: dict[Future[Sight], bool] = {}
        self._connection = self._down_since = -1
        self._frame_at = self._awake_at = time.monotonic()
        self._last_fault = ""

    def start(self) -> None:
        self._hub.add_source(self.name)
        self._hub.publish(self.name, [self.status])
        self._awake_at = time.monotonic()
        self.thread.start()
        self.capture.thread.start()

    def stop(self) -> None:
        """Returns at once; the threads end by themselves."""
        self.capture.stop()
        self.slot.close()
        self._report("ended", "stopped")
        for watcher in self._take_watchers():
            _settle(watcher, error=NotNowError(f"{self.name} has been stopped"))

    def is_stuck(self) -> bool:
        return time.monotonic() - self._awake_at > STALL_S + FAULT_REST_S

    def send(self, action: Callable[[Eye], Result], *, with_frame: bool = False) -> Future[Result]:
        """Run `action` on the eye between two frames."""
        command = Command(action, Future(), with_frame)
        self.slot.send(command)
        return command.done

    def watch(self, *, inspect: bool = False) -> Future[Sight]:
        """The next frame. Asking for one at a time means that nothing is done for a viewer who is behind."""
        watcher: Future[Sight] = Future()
        with self._guard:
            if self.slot.closed:
                raise NotNowError(f"{self.name} has been stopped")
            self._watchers = {w: wants for w, wants in self._watchers.items() if not w.cancelled()}
            self._watchers[watcher] = inspect
        return watcher

    def _run(self) -> None:
        while True:
            frame, commands = self.slot.take(timeout_s=0.5)
            self._awake_at = time.monotonic()
            if self.slot.closed:
                for command in commands:
                    _settle(command.done, error=NotNowError(f"{self.name} has been stopped"))
                # A feed is in a cycle with its capture, and full collections are rare: free the bulk now.
                self.sight = None
                del self._eye
                return
            waiting = [command.done for command in commands if self._obey(command)]
            if frame:
                self._see(frame, waiting)
            elif self._has_stalled():  # the capture thread cannot say so: it is blocked in the driver
                self._report("reconnecting", f"no picture for {STALL_S:g} s")

    def _has_stalled(self) -> bool:
        silent_s = self._awake_at - self._frame_at
        can_stall = self.source.live or self.kind == "stream"
        return can_stall and self.status.state == "running" and silent_s > STALL_S

    def _obey(self, command: Command) -> bool:
        """Run a command. True if it is done only after the coming step."""
        if not command.done.set_running_or_notify_cancel():
            return False
        try:
            result = command.action(self._eye)
        except Exception as error:
            command.done.set_exception(error)
            return False
        if not command.with_frame:
            command.done.set_result(result)
        return command.with_frame

    def _see(self, frame: Captured, waiting: list[Future[Any]]) -> None:
        self._frame_at = self._awake_at
        outcome: Exception | None = None
        try:
            if frame.connection != self._connection:
                self._connection = frame.connection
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
        self.capture.first_taken.set()
        for done in waiting:
            _settle(done, error=outcome)
        if self.status.state == "failed":
            time.sleep(FAULT_REST_S)

    def _step(self, frame: Captured) -> None:
        began = time.perf_counter()
        glance = self._eye.step(frame.image, frame.t, captured_at=frame.captured_at)
        events: tuple[Event, ...] = glance.events
        step_s = time.perf_counter() - began
        sight = self.sight = self._next_sight(frame.image, glance)
        if glance.new_size:
            events = (self._eye.hello(self.meters.fps() or self.source.fps), *events)
        elif glance.frame % GREETING_FRAMES == 0:
            self._hub.amend_greeting(self._eye.hello(self.source.fps or self.meters.fps()))
        self._hub.publish(self.name, events)
        self.meters.count(frame.read_at, step_s)
        if (self.status.state != "running" or glance.new_size) and frame.connection > self._down_since:
            self._report(
                "running", f"{glance.width}x{glance.height} {getattr(self.source, 'mode', '')}".strip()
            )
        if self._watchers:
            self._show(sight)

    def _next_sight(self, image: np.ndarray, glance: Glance) -> Sight:
        last = self.sight
        sight = Sight(
            image, glance, last.fixation if last else None, None, last.recognition if last else None
        )
        for event in glance.events:
            if event.type == "fixation":
                sight.fixation, sight.recognition = event, None
            elif event.type == "lock":
                sight.lock = event
        for event in glance.events:  # it may come before the fixation that it belongs to
            if event.type == "recognition":
                sight.recognition = event
        return sight

    def _show(self, sight: Sight) -> None:
        watchers = self._take_watchers()
        try:
            if any(wants_insight and not watcher.cancelled() for watcher, wants_insight in watchers.items()):
                sight.insight = self._eye.inspect()
        finally:
            for watcher in watchers:
                _settle(watcher, sight)

    def _take_watchers(self) -> dict[Future[Sight], bool]:
        with self._guard:
            watchers, self._watchers = self._watchers, {}
        return watchers

    def _refuse_first_lock(self, refusal: InputError) -> None:
        self.refusal = refusal
        if self.kind in ("stream", "browser"):  # for the others the start waits, and fails with it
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

    def _on_source_fault(self, message: str) -> None:
        self._down_since += 1  # a frame of that connection that is still in the slot does not mean `running`
        self._report("opening" if self.kind == "browser" and not self.sight else "reconnecting", message)

    def _report(self, state: SourceState, message: str) -> None:
        status = Status(source=self.name, state=state, message=message)
        with self._guard:
            before = self.status.state
            if status == self.status or before == "ended":
                return
            self.status = status
            self._hub.publish(self.name, [status])
        if state in ("reconnecting", "failed") or (state, before) in _WORTH_A_LINE:
            log.warning("%s: %s: %s", self.name, state, message)


_WORTH_A_LINE = {("running", "reconnecting"), ("running", "failed")}


def _settle(future: Future[Any], result: Any = None, *, error: Exception | None = None) -> None:
    with contextlib.suppress(InvalidStateError):  # whoever waited has left
        if error:
            future.set_exception(error)
        else:
            future.set_result(result)
