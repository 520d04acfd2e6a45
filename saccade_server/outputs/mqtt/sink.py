"""`--mqtt`: publishes every source's events to a broker, and passes its commands on to the server."""

import json
import logging
import queue
import threading
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Protocol

from saccade_server.errors import SaccadeError
from saccade_server.events import ALL_EVENT_TYPES, Event
from saccade_server.outputs.mqtt.broker import Broker
from saccade_server.outputs.mqtt.report import Reporter, by_source, end_leftovers, end_source, labels_in
from saccade_server.outputs.mqtt.topics import Message, Payload
from saccade_server.outputs.sink import Sink

MAX_COMMAND_BYTES = 1024
MAX_QUEUED_COMMANDS = 32
ZONES_INTERVAL_S = 0.5

log = logging.getLogger(__name__)


class ServerAccess(Protocol):
    """What the sink needs of a server, beyond its events. Only `obey` may block."""

    def sources(self) -> Collection[str]: ...

    def labels(self, source: str) -> Iterable[str]:
        """The labels whose counts are published before any such subject has been seen."""

    def is_moving(self, source: str) -> bool: ...

    def zones(self, source: str) -> Collection[str]: ...

    def occupied_zones(self, source: str) -> Collection[str]: ...

    def picture(self, source: str) -> bytes | None:
        """The JPEG of the last visit."""

    def keeps_pictures(self, source: str) -> bool:
        """Whether the server stores this source's pictures. If it does not, the broker must not either."""

    def watch_pictures(self, on_change: Callable[[str], None]) -> None: ...

    def head(self, source: str) -> Mapping[str, Any] | None: ...

    def presets(self, source: str) -> tuple[Sequence[str], str | None]:
        """The names of the head's presets, and the one that it is at or heading for."""

    def watch_heads(self, on_change: Callable[[str], None]) -> None: ...

    def obey(self, source: str, command: str, payload: bytes) -> None:
        """Carry a command out, or raise SaccadeError."""


class MqttSink(Sink):
    types = ALL_EVENT_TYPES

    def __init__(self, url: str, server: ServerAccess) -> None:
        self._broker = Broker(url, self._on_command, self._on_scan)
        self._topics = self._broker.topics
        self._server = server
        self._reporters: dict[str, Reporter] = {}
        self._commands: queue.Queue[tuple[str, str, bytes] | None] = queue.Queue(MAX_QUEUED_COMMANDS)
        self._closing = threading.Event()

    @property
    def problem(self) -> str | None:
        return self._broker.problem

    def open(self) -> None:
        self._broker.open()
        self._server.watch_heads(self._on_head_change)
        self._server.watch_pictures(self._on_picture_change)
        threading.Thread(target=self._run_commands, name="mqtt commands", daemon=True).start()
        threading.Thread(target=self._follow_zones, name="mqtt zones", daemon=True).start()

    def write(self, events: Sequence[Event]) -> None:
        for event in events:
            source = event.source
            if event.type == "visit":  # its source may be gone, and must then get no entities
                self._broker.send([Message(self._topics.of(source, "visit"), event.to_json(), retain=False)])
                continue
            with self._broker.mutex:
                moving = event.type == "gaze" and self._server.is_moving(source)
                reporter = self._reporter(source)
                self._broker.send(reporter.event_messages(event, moving))
                if event.type == "gaze":
                    self._broker.send(reporter.occupancy.update(self._server.occupied_zones(source), event.t))
                if event.type == "status" and event.state == "ended" and source not in self._server.sources():
                    del self._reporters[source]
                    leaves = by_source(self._topics, self._broker.retained)[source]
                    self._broker.send(end_source(self._topics, source, leaves))

    def close(self) -> None:
        self._closing.set()
        with suppress(queue.Full):
            self._commands.put_nowait(None)
        self._broker.close()

    def _reporter(self, source: str) -> Reporter:
        if source not in self._reporters:
            reporter = self._reporters[source] = Reporter(self._topics, source)
            self._broker.send(reporter.initial_messages(self._server.labels(source)))
            self._broker.send(reporter.occupancy.set_zones(self._server.zones(source)))
            self._on_head_change(source)
            if self._server.picture(source):
                self._send_picture(source)
        return self._reporters[source]

    def _follow_zones(self) -> None:
        """No event tells of a change of settings, and a source that is down sends no frames."""
        while not self._closing.wait(ZONES_INTERVAL_S):
            with self._broker.mutex:
                for source, reporter in self._reporters.items():
                    self._broker.send(reporter.occupancy.set_zones(self._server.zones(source)))

    def _on_picture_change(self, source: str) -> None:
        with self._broker.mutex:
            if source in self._reporters:  # otherwise it is gone, or will get its picture with its entities
                self._send_picture(source)

    def _send_picture(self, source: str) -> None:
        topic = self._topics.of(source, "picture")
        picture = self._server.picture(source)
        retain = self._server.keeps_pictures(source)
        if not picture or (not retain and topic in self._broker.retained):
            self._broker.send([Message(topic, "")])
        if picture:
            self._broker.send([Message(topic, picture, retain)])

    def _on_head_change(self, source: str) -> None:
        with self._broker.mutex:
            if head := self._server.head(source):
                reporter = self._reporter(source)
                self._broker.send(reporter.head_messages(head))
                self._broker.send(reporter.preset_messages(*self._server.presets(source)))

    def _on_scan(self, found: dict[str, Payload]) -> None:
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
                self._broker.send(end_leftovers(topics, source, {leaf: leaves[leaf] for leaf in stale}))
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
