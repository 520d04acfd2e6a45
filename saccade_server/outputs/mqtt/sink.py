"""`--mqtt`: publishes every source's events to a broker, and passes its commands on to the server."""

import json
import logging
import queue
import threading
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Protocol

from saccade_server.errors import SaccadeError
from saccade_server.events import Event
from saccade_server.outputs.mqtt.broker import Broker
from saccade_server.outputs.mqtt.report import Reporter, by_source, end_lock_and_head, end_source, labels_in
from saccade_server.outputs.mqtt.topics import Message
from saccade_server.outputs.sink import Sink

MAX_COMMAND_BYTES = 1024
MAX_QUEUED_COMMANDS = 32

log = logging.getLogger(__name__)


class ServerAccess(Protocol):
    """What the sink needs of a server, beyond its events. Only `obey` may block."""

    def sources(self) -> Collection[str]: ...

    def labels(self, source: str) -> Iterable[str]:
        """The labels whose counts are published before any such subject has been seen."""

    def is_moving(self, source: str) -> bool: ...

    def head(self, source: str) -> Mapping[str, Any] | None: ...

    def watch_heads(self, on_change: Callable[[str], None]) -> None: ...

    def obey(self, source: str, command: str, payload: bytes) -> None:
        """Carry a command out, or raise SaccadeError."""


class MqttSink(Sink):
    def __init__(self, url: str, server: ServerAccess) -> None:
        self._broker = Broker(url, self._on_command, self._on_scan)
        self._topics = self._broker.topics
        self._server = server
        self._reporters: dict[str, Reporter] = {}
        self._commands: queue.Queue[tuple[str, str, bytes] | None] = queue.Queue(MAX_QUEUED_COMMANDS)

    @property
    def problem(self) -> str | None:
        return self._broker.problem

    def open(self) -> None:
        self._broker.open()
        self._server.watch_heads(self._on_head_change)
        threading.Thread(target=self._run_commands, name="mqtt commands", daemon=True).start()

    def write(self, events: Sequence[Event]) -> None:
        for event in events:
            source = event.source
            with self._broker.mutex:
                moving = event.type == "gaze" and self._server.is_moving(source)
                self._broker.send(self._reporter(source).event_messages(event, moving))
                if event.type == "status" and event.state == "ended" and source not in self._server.sources():
                    del self._reporters[source]
                    leaves = by_source(self._topics, self._broker.retained)[source]
                    self._broker.send(end_source(self._topics, source, leaves))

    def close(self) -> None:
        with suppress(queue.Full):
            self._commands.put_nowait(None)
        self._broker.close()

    def _reporter(self, source: str) -> Reporter:
        if source not in self._reporters:
            reporter = self._reporters[source] = Reporter(self._topics, source)
            self._broker.send(reporter.initial_messages(self._server.labels(source)))
            self._on_head_change(source)
        return self._reporters[source]

    def _on_head_change(self, source: str) -> None:
        with self._broker.mutex:
            if head := self._server.head(source):
                self._broker.send(self._reporter(source).head_messages(head))

    def _on_scan(self, found: dict[str, str]) -> None:
        """Correct the retained messages that an earlier run left on the broker."""
        topics = self._topics
        shared = found.get(topics.availability) == "online"
        if shared:
            log.warning("--mqtt: another server seems to use %s; end the address in a /TOPIC", topics.base)
        for source, leaves in by_source(topics, found).items():
            if source in self._server.sources():
                reporter = self._reporter(source)
                for label in labels_in(leaves):  # automations may depend on their counts
                    self._broker.send(reporter.add_label(label))
                stale = [leaf for leaf in leaves if topics.of(source, leaf) not in self._broker.retained]
                self._broker.send(end_lock_and_head(topics, source, {leaf: leaves[leaf] for leaf in stale}))
            elif not shared:
                self._broker.send(end_source(topics, source, leaves))

    def _on_command(self, topic: str, payload: bytes) -> None:
        source, leaf = self._topics.split(topic)
        command = leaf.removeprefix("command/")
        if source not in self._reporters:
            return
        if len(payload) > MAX_COMMAND_BYTES:
            self._publish_error(source, command, f"a command is at most {MAX_COMMAND_BYTES} bytes")
            return
        try:
            self._commands.put_nowait((source, command, payload))
        except queue.Full:
            self._publish_error(source, command, "too many commands are waiting; send them more slowly")

    def _run_commands(self) -> None:
        for source, command, payload in iter(self._commands.get, None):
            try:
                self._server.obey(source, command, payload)
            except Exception as error:
                detail = str(error) if isinstance(error, SaccadeError) else repr(error)
                self._publish_error(source, command, detail)

    def _publish_error(self, source: str, command: str, detail: str) -> None:
        payload = json.dumps({"command": command, "detail": detail})
        self._broker.send([Message(self._topics.of(source, "error"), payload, retain=False)])
