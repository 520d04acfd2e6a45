"""The thread that reads one source: it paces and loops files, and reconnects with exponential backoff."""

import logging
import threading
import time
from collections.abc import Callable

from saccade_server.errors import SaccadeError, SourceError
from saccade_server.files.redact import redact
from saccade_server.live.mailbox import CapturedFrame
from saccade_server.outputs.clock import unix_time
from saccade_server.sources import Source, TimedFrame
from saccade_server.sources.browser import BrowserSource

FIRST_RETRY_S = 0.25
MAX_RETRY_S = 4.0
BACKOFF_RESET_S = 5.0  # a connection that lasted this long resets the backoff
MAX_LAG_S = 0.25  # a file that falls further behind its schedule does not try to catch up
MAX_SLEEP_S = 0.1  # longer waits must be interruptible by `stop`

log = logging.getLogger(__name__)


class Capture:
    """Calls `deliver(frame, idle_s)` for each frame, and `on_fault(message, permanent)` when reading fails.

    `idle_s` is how long this thread waited for the frame. Frames are previews until `eye_ready` is set.
    `on_sound(origin_t)` is called when the source may have new sound, with our t at the source's t = 0.
    """

    def __init__(
        self,
        name: str,
        source: Source,
        deliver: Callable[[CapturedFrame, float], None],
        on_fault: Callable[[str, bool], None],
        eye_ready: threading.Event,
        on_sound: Callable[[float], None] | None = None,
    ) -> None:
        self._name = name
        self._source = source
        self._deliver = deliver
        self._on_fault = on_fault
        self._eye_ready = eye_ready
        self._on_sound = on_sound
        self._previewing = False
        self._stopping = threading.Event()
        self.thread = threading.Thread(target=self._run, name=f"capture {name}", daemon=True)
        self.first_frame_done = threading.Event()
        self._is_open = False
        self._connection = self._frames_in_pass = 0
        self._last: tuple[float, float] | None = None  # the last frame's t, and when it was delivered
        self._warning: str | None = None

    def open(self) -> None:
        """Open on the main thread, where errors show at once and macOS can ask for camera permission."""
        self._source.open()
        self._log_new_warning()
        self._is_open = True

    def stop(self) -> None:
        self._stopping.set()
        self.first_frame_done.set()
        if self.thread.ident is None:
            self._source.close()

    def _run(self) -> None:
        pause_s = FIRST_RETRY_S
        while not self._stopping.is_set():
            began = time.perf_counter()
            try:
                self._read_one_pass()
                if self._source.repeats or self._stopping.is_set():
                    continue
                fault = "the input has ended"
            except Exception as error:
                known = isinstance(error, SaccadeError)
                fault = redact(str(error)) if known else f"reading failed: {redact(repr(error))}"
            self._on_fault(fault, not self._source.repeats)
            if not self._source.repeats:
                break
            self._connection += 1
            if time.perf_counter() - began > BACKOFF_RESET_S:
                pause_s = FIRST_RETRY_S
            if not isinstance(self._source, BrowserSource):  # whose open() itself blocks until a page sends
                self._stopping.wait(pause_s)
            pause_s = min(2 * pause_s, MAX_RETRY_S)
        self._source.close()

    def _read_one_pass(self) -> None:
        source = self._source
        try:
            if not self._is_open:
                self._pause_between_passes()
                source.open()
                self._log_new_warning()
            self._frames_in_pass = 0
            origin: tuple[float, float] | None = None  # our t and perf_counter() at the source's t = 0
            idle_since = _idle_clock_s()
            while not self._stopping.is_set() and (frame := source.read()) is not None:
                if not (source.live or source.repeats):
                    self._repeat_until_eye_ready(frame)
                was_previewing = self._previewing
                self._previewing = not self._eye_ready.is_set()
                if was_previewing and not self._previewing and not source.live and source.repeats:
                    self._last = None  # rewind, so that the eye sees the file from its start
                    return
                start_t, start_clock = origin or self._next_origin()
                if self._on_sound:
                    self._on_sound(start_t)
                if not source.live:
                    start_clock += self._wait_until(start_clock + frame.t)
                captured = self._stamp(frame, start_t + frame.t, self._previewing)
                self._last = captured.t, captured.read_at
                self._frames_in_pass += 1
                self._deliver(captured, _idle_clock_s() - idle_since)
                self._log_new_warning()
                idle_since = _idle_clock_s()
                if not self._previewing and not self.first_frame_done.is_set():
                    self.first_frame_done.wait()  # --lock refers to the first frame, so never drop that
                    start_clock = time.perf_counter() - frame.t
                origin = start_t, start_clock
            if origin and self._on_sound:  # the sound of the last frames may be stored after them
                self._on_sound(origin[0])
            if origin is None and not self._stopping.is_set():
                raise SourceError(f"{self._name} gave no picture; check the source")
            self._log_new_warning()
        finally:
            self._is_open = False
            source.close()

    def _stamp(self, frame: TimedFrame, t: float, is_preview: bool) -> CapturedFrame:
        return CapturedFrame(frame.frame, t, unix_time(), time.perf_counter(), self._connection, is_preview)

    def _repeat_until_eye_ready(self, frame: TimedFrame) -> None:
        """Hold the first frame of a recording that cannot be rewound, so that the eye misses no frame."""
        while not self._eye_ready.is_set() and not self._stopping.is_set():
            self._deliver(self._stamp(frame, 0.0, is_preview=True), 0.0)
            self._eye_ready.wait(MAX_SLEEP_S)

    def _log_new_warning(self) -> None:
        if (warning := self._source.warning) and warning != self._warning:
            self._warning = warning
            log.warning("%s", redact(warning))

    def _pause_between_passes(self) -> None:
        """Pace a source of single snapshots. Opening it fetches the picture, so the pause comes first."""
        if self._last and self._frames_in_pass == 1 and self._source.fps:
            self._wait_until(self._last[1] + 1 / self._source.fps)

    def _next_origin(self) -> tuple[float, float]:
        """Continue one frame interval after the last frame, or later if the interruption lasted longer."""
        now = time.perf_counter()
        if self._last is None:
            return 0.0, now
        t, delivered = self._last
        pause_s = max(1 / (self._source.fps or 30), now - delivered)
        return t + pause_s, delivered + pause_s

    def _wait_until(self, due: float) -> float:
        """Sleep until a frame is due. Returns how far to shift the schedule if the frame is very late."""
        early_s = due - time.perf_counter()
        if early_s > MAX_SLEEP_S:
            self._stopping.wait(early_s)
        elif early_s > 0:
            time.sleep(early_s)  # on Windows an event's timeout comes in steps of 15.6 ms
        return -early_s if -early_s > MAX_LAG_S else 0.0


def _idle_clock_s() -> float:
    """A clock that advances only while this thread is off the CPU."""
    return time.perf_counter() - time.thread_time()
