"""Writes the hub's events to a sink on its own thread, so that a slow or broken sink harms nothing else."""

import logging
import threading

from saccade_server.errors import SaccadeError
from saccade_server.events import parse_event
from saccade_server.files.redact import redact
from saccade_server.live.hub import Hub, Subscription
from saccade_server.outputs.sink import Sink

MAX_QUEUED = 16384

log = logging.getLogger(__name__)


class SinkRelay:
    """Owns a sink from `open` until the hub closes."""

    def __init__(self, name: str, sink: Sink, hub: Hub) -> None:
        self.name = name
        self._sink = sink
        self._hub = hub
        self.fault: str | None = None
        self._woken = threading.Event()
        self._subscription = Subscription(self._woken.set, types=sink.types, max_queued=MAX_QUEUED)
        self.thread = threading.Thread(target=self._run, name=f"sink {name}", daemon=True)

    def open(self) -> None:
        self._sink.open()
        self._hub.subscribe(self._subscription)
        self.thread.start()

    def problem(self) -> str | None:
        """Why the sink is not delivering: a failed write, or the sink's own connection `problem`."""
        return self.fault or getattr(self._sink, "problem", None)

    def _run(self) -> None:
        ended = False
        while not ended:
            self._woken.wait()
            self._woken.clear()
            ended = self._subscription.ended
            if entries := self._hub.take(self._subscription):
                try:
                    self._sink.write([parse_event(entry.text) for entry in entries])
                    self.fault = None
                except Exception as error:
                    self._note_fault(error)
        try:
            self._sink.close()
        except Exception as error:
            self._note_fault(error)

    def _note_fault(self, error: Exception) -> None:
        fault = redact(str(error) if isinstance(error, SaccadeError) else repr(error))
        if fault != self.fault:
            log.error("%s: %s", self.name, fault)
        self.fault = fault
