"""Hand-offs between threads: frames and commands to an eye, and its results to those who wait for them."""

import contextlib
import threading
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from typing import Any, NamedTuple

from saccade_server.errors import LimitError, UnavailableError
from saccade_server.eye import Eye, Insight
from saccade_server.files.frame import Frame
from saccade_server.live.result import FrameResult, Preview

MAX_COMMANDS = 256


class CapturedFrame(NamedTuple):
    picture: Frame
    t: float  # rises across loops and reconnections
    captured_at: float  # Unix time
    read_at: float  # time.perf_counter()
    connection: int  # counts reconnections
    is_preview: bool  # the eye is not ready yet


class EyeCommand(NamedTuple):
    action: Callable[[Eye], Any]
    done: Future[Any]
    with_frame: bool  # run just before a step, and reply once that step's events are published


class Mailbox:
    """Holds commands and one frame. A newer frame replaces it, so that the eye never lags behind the source.

    It also owns the eye lock, which a thread must hold to use the eye.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition(threading.Lock())
        self._eye_lock = threading.Lock()
        self._frame: CapturedFrame | None = None
        self._commands: list[EyeCommand] = []
        self.closed = False
        self.dropped = 0

    def put(self, frame: CapturedFrame) -> None:
        with self._changed:
            self.dropped += self._frame is not None
            self._frame = frame
            self._changed.notify()

    def send(self, command: EyeCommand) -> None:
        with self._changed:
            if self.closed:
                raise UnavailableError("the source has been stopped")
            self._commands = [waiting for waiting in self._commands if not waiting.done.cancelled()]
            if len(self._commands) >= MAX_COMMANDS:
                raise LimitError(f"{MAX_COMMANDS} commands are waiting for this source; send them less often")
            self._commands.append(command)
            self._changed.notify()

    def try_acquire_eye(self) -> bool:
        """Take the eye lock for the capture thread, if it is free and no earlier work is waiting."""
        has_work = self._frame is not None or self._commands or self.closed
        return not has_work and self._eye_lock.acquire(blocking=False)

    def release_eye(self) -> None:
        self._eye_lock.release()

    def wait_for_work(self, timeout_s: float) -> tuple[CapturedFrame | None, list[EyeCommand]]:
        """Returns holding the eye lock. Commands that need a frame stay queued until one comes or `close`."""
        with self._changed:
            self._changed.wait_for(self._has_work, timeout_s)
        self._eye_lock.acquire()
        with self._changed:
            frame, self._frame = self._frame, None
            commands, self._commands = self._commands, []
            if frame is None and not self.closed:
                self._commands = [command for command in commands if command.with_frame]
                commands = [command for command in commands if not command.with_frame]
            return frame, commands

    def close(self) -> None:
        with self._changed:
            self.closed = True
            self._changed.notify()

    def _has_work(self) -> bool:
        return self._frame is not None or self.closed or not all(c.with_frame for c in self._commands)


class _FrameRequest(NamedTuple):
    future: Future[Any]
    inspect: bool
    preview: bool


class FrameWaiters:
    """Viewers request one frame at a time, so that no work is done for a viewer who has fallen behind."""

    def __init__(self, name: str) -> None:
        self._stopped = f"{name} has been stopped"
        self._lock = threading.Lock()
        self._requests: list[_FrameRequest] = []
        self._closed = False

    def next_frame(self, *, inspect: bool = False, preview: bool = False) -> Future[Any]:
        """The next result, with the eye's inner maps if `inspect`. With `preview`, a `Preview` will do."""
        request = _FrameRequest(Future(), inspect, preview)
        with self._lock:
            if self._closed:
                raise UnavailableError(self._stopped)
            self._requests = [*(other for other in self._requests if not other.future.cancelled()), request]
        return request.future

    def deliver(self, result: FrameResult, inspect: Callable[[], Insight]) -> None:
        if not self._requests:
            return
        requests = self._take()
        try:
            if any(request.inspect for request in requests):
                result.insight = inspect()
        finally:
            for request in requests:
                resolve(request.future, result)

    def deliver_preview(self, preview: Preview) -> None:
        for request in self._take(only_previews=True):
            resolve(request.future, preview)

    def close(self) -> None:
        self._closed = True
        for request in self._take():
            resolve(request.future, error=UnavailableError(self._stopped))

    def _take(self, only_previews: bool = False) -> list[_FrameRequest]:
        with self._lock:
            requests = [request for request in self._requests if not request.future.cancelled()]
            self._requests = [request for request in requests if only_previews and not request.preview]
        return [request for request in requests if request.preview or not only_previews]


def resolve(future: Future[Any], result: Any = None, *, error: BaseException | None = None) -> None:
    with contextlib.suppress(InvalidStateError):  # the waiter has cancelled
        if error:
            future.set_exception(error)
        else:
            future.set_result(result)
