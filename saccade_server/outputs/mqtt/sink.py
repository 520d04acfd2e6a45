"""Publishes fixations and locks to an MQTT broker, and takes commands from it."""

import json
import logging
import queue
import socket
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import unquote, urlsplit

from saccade_server.errors import InputError, OutputError, SaccadeError, import_extra
from saccade_server.events import Event, Lock
from saccade_server.files.redact import redact
from saccade_server.outputs.mqtt.topics import Topics, discovery, level
from saccade_server.outputs.sink import Sink

KEEPALIVE_S = 15
CONNECT_S = 2.0
LOCK_INTERVAL_S = 0.1
MOST_COMMAND_BYTES = 1024
MOST_WAITING_COMMANDS = 32
_PORTS = {"mqtt": 1883, "mqtts": 8883}

log = logging.getLogger(__name__)


class MqttSink(Sink):
    """`obey(source, command, payload)` carries a command out, or raises SaccadeError.

    While the broker is away nothing piles up: on its return, each retained topic's latest is sent again.
    """

    def __init__(self, url: str, obey: Callable[[str, str, bytes], None]) -> None:
        self._shown = redact(url)
        try:
            self._url = parts = urlsplit(url)
            usual_port = _PORTS[parts.scheme]
            self._address = parts.hostname or "", parts.port or usual_port
            if not self._address[0].encode("idna") or parts.query or "#" in url:
                raise ValueError
        except (ValueError, KeyError):
            shown = self._shown if "://" in url else "no mqtt://"
            raise InputError(
                f"--mqtt needs an address like mqtt://USER:PASSWORD@HOST:1883/TOPIC; got {shown}"
            ) from None
        self._topics = Topics(unquote(parts.path).strip("/") or f"saccade/{level(socket.gethostname())}")
        self._obey = obey
        self._commands: queue.Queue[tuple[str, str, bytes] | None] = queue.Queue(MOST_WAITING_COMMANDS)
        self._guard = threading.RLock()  # over what is retained, which the network thread also sends
        self._retained: dict[str, str] = {self._topics.availability: "online"}
        self._sources: dict[str, str] = {}  # by topic level
        self._last_lock: dict[str, Lock] = {}
        self._answered = threading.Event()
        self._refused = self._started = False
        self.problem: str | None = f"no answer from {self._shown} yet"

    def open(self) -> None:
        """A broker that refuses us is a mistake. One that is away may yet come, so that is only reported."""
        paho = import_extra("paho.mqtt.client", "mqtt", "--mqtt")
        client = self._client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        if self._url.username:
            client.username_pw_set(unquote(self._url.username), unquote(self._url.password or ""))
        if self._url.scheme == "mqtts":
            client.tls_set()
        client.will_set(self._topics.availability, "offline", qos=1, retain=True)
        client.reconnect_delay_set(1, 5)
        client.on_connect, client.on_message = self._on_connect, self._on_message
        client.on_connect_fail = lambda *_: self._on_trouble(
            "cannot reach", "check its address and certificate"
        )
        client.on_disconnect = lambda *_: self._on_trouble("lost", "trying again")
        client.connect_async(*self._address, keepalive=KEEPALIVE_S)
        client.loop_start()
        self._answered.wait(CONNECT_S)
        if self._refused:
            client.disconnect()
            raise OutputError(self.problem)
        self._started = True
        if self.problem:
            log.warning("--mqtt: %s", self.problem)
        threading.Thread(target=self._take_commands, name="mqtt commands", daemon=True).start()

    def write(self, events: Sequence[Event]) -> None:
        for event in events:
            if level(event.source) not in self._sources:
                self._sources[level(event.source)] = event.source
                for topic, description in discovery(self._topics, event.source).items():
                    self._retain(topic, json.dumps(description))
            topic = self._topics.of(event.source, event.type)
            if event.type in ("hello", "status", "fixation") or (
                event.type == "lock" and self._is_due(event)
            ):
                self._retain(topic, event.to_json())
            elif event.type == "recognition":
                self._client.publish(topic, event.to_json())

    def close(self) -> None:
        self._started = False
        with suppress(queue.Full):
            self._commands.put_nowait(None)
        # Leaving politely cancels the will, so say it ourselves.
        goodbye = self._client.publish(self._topics.availability, "offline", qos=1, retain=True)
        with suppress(RuntimeError, ValueError):  # not connected
            goodbye.wait_for_publish(0.4)
        self._client.disconnect()

    def _is_due(self, lock: Lock) -> bool:
        last = self._last_lock.get(lock.source)
        same = last is not None and (last.target, last.state) == (lock.target, lock.state)
        if last and same and 0 <= lock.t - last.t < LOCK_INTERVAL_S:
            return False
        self._last_lock[lock.source] = lock
        return True

    def _retain(self, topic: str, payload: str) -> None:
        with self._guard:
            self._retained[topic] = payload
            self._client.publish(topic, payload, retain=True)

    def _on_connect(self, client: Any, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self._on_trouble("refused by", f"{reason}; check the user name and password", refused=True)
            return
        if self._started and self.problem:
            log.warning("--mqtt: connected to %s", self._shown)
        client.subscribe(self._topics.commands)
        with self._guard:
            for topic, payload in self._retained.items():
                client.publish(topic, payload, retain=True)
        self.problem, self._refused = None, False
        self._answered.set()

    def _on_trouble(self, what: str, advice: str, refused: bool = False) -> None:
        if self._refused:  # the disconnection that follows says less
            return
        first = self.problem is None or refused
        self.problem, self._refused = f"{what} the broker {self._shown}: {advice}", refused
        if self._started and first:
            log.warning("--mqtt: %s", self.problem)
        self._answered.set()

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        source_level, _, command = message.topic.split("/")[-3:]
        source = self._sources.get(source_level)
        if source is None or message.retain:  # a stored command would be obeyed at every reconnection
            return
        if len(message.payload) > MOST_COMMAND_BYTES:
            self._complain(source, command, f"a command is at most {MOST_COMMAND_BYTES} bytes")
            return
        try:
            self._commands.put_nowait((source, command, message.payload))
        except queue.Full:
            self._complain(source, command, "too many commands are waiting; send them more slowly")

    def _take_commands(self) -> None:
        while (order := self._commands.get()) is not None:
            try:
                self._obey(*order)
            except Exception as error:
                self._complain(*order[:2], str(error) if isinstance(error, SaccadeError) else repr(error))

    def _complain(self, source: str, command: str, detail: str) -> None:
        self._client.publish(
            self._topics.of(source, "error"), json.dumps({"command": command, "detail": detail})
        )
