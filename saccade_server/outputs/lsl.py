"""Publishes the gaze to Lab Streaming Layer."""

import socket
from collections.abc import Sequence
from types import ModuleType

from saccade_server.errors import OutputError, import_extra
from saccade_server.events import Event, FrameEvent, Gaze, Hello, Lock
from saccade_server.outputs.clock import unix_time
from saccade_server.outputs.locks import leading_lock
from saccade_server.outputs.sink import Sink

_CHANNELS = ("x", "ScreenX", "pixels"), ("y", "ScreenY", "pixels"), ("confidence", "Confidence", "normalized")
_MAX_BUFFERED = 60  # in hundreds of samples, kept for an inlet that stops reading


class _Outlets:
    """One source's two streams: gaze samples, and all other events as JSON markers."""

    def __init__(self, lsl: ModuleType, hello: Hello) -> None:
        self._lsl = lsl
        self.size = hello.width, hello.height
        self._confidence = 0.0
        self._locks: dict[str, Lock] = {}  # by target, as of the last frame
        self._frame_locks: dict[str, Lock] = {}  # this frame's, which precede its gaze event
        name = f"saccade {hello.source}"
        uid = f"saccade {socket.gethostname()} {hello.source}"  # stable, so inlets reconnect after a restart
        # A regular rate would have readers respace the samples, which is wrong once a frame is dropped.
        gaze = lsl.StreamInfo(name, "Gaze", len(_CHANNELS), lsl.IRREGULAR_RATE, "float32", uid)
        channels = gaze.desc().append_child("channels")
        for label, kind, unit in _CHANNELS:
            channel = channels.append_child("channel").append_child_value("label", label)
            channel.append_child_value("type", kind).append_child_value("unit", unit)
            channel.append_child_value("eye", "both")  # XDF's word for a gaze that is not one eye's
        frame = gaze.desc().append_child("frame")
        frame.append_child_value("width", str(hello.width)).append_child_value("height", str(hello.height))
        markers = lsl.StreamInfo(
            f"{name} events", "Markers", 1, lsl.IRREGULAR_RATE, "string", f"{uid} events"
        )
        self._gaze = lsl.StreamOutlet(gaze, max_buffered=_MAX_BUFFERED)
        self._markers = lsl.StreamOutlet(markers, max_buffered=_MAX_BUFFERED)

    def push(self, event: Event) -> None:
        captured_at = event.captured_at if isinstance(event, FrameEvent) else None
        stamp = self._lsl.local_clock() - (unix_time() - captured_at if captured_at else 0)
        if event.type == "gaze":
            self._update_confidence(event)
            self._gaze.push_sample([event.x, event.y, self._confidence], stamp)
            return
        if event.type == "fixation":
            self._confidence = event.strength
        elif event.type == "lock":
            before = self._frame_locks.get(event.target) or self._locks.get(event.target)
            self._frame_locks[event.target] = event
            if before and before.state == event.state:
                return
        self._markers.push_sample([event.to_json()], stamp)

    def _update_confidence(self, gaze: Gaze) -> None:
        """Report the confidence of the lock that has the gaze, up to the frame on which that lock is lost."""
        was_locked = {target for target, lock in self._locks.items() if lock.state == "locked"}
        self._locks, self._frame_locks = self._frame_locks, {}
        locks = [lock for lock in self._locks.values() if lock.state == "locked" or lock.target in was_locked]
        if lock := leading_lock(locks, gaze):
            self._confidence = lock.confidence


class LslSink(Sink):
    """Two streams for each source, stamped with the time at which each frame was read."""

    def open(self) -> None:
        try:
            self._lsl = import_extra("pylsl", "lsl", "--lsl")
        except RuntimeError as error:
            raise OutputError(
                "pylsl cannot load liblsl; install it, and give its path in PYLSL_LIB"
            ) from error
        self._outlets: dict[str, _Outlets] = {}

    def write(self, events: Sequence[Event]) -> None:
        for event in events:
            outlets = self._outlets.get(event.source)
            if event.type == "hello" and (outlets is None or outlets.size != (event.width, event.height)):
                outlets = None  # the old streams must be gone before new ones take their ids
                self._outlets.pop(event.source, None)
                self._outlets[event.source] = _Outlets(self._lsl, event)
            elif outlets:
                outlets.push(event)

    def close(self) -> None:
        self._outlets.clear()
