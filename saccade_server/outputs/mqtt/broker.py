"""The connection to an MQTT broker, kept up for as long as the server runs."""

import logging
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any
from urllib.parse import unquote, urlsplit

from saccade_server.errors import InputError, OutputError, import_extra
from saccade_server.files.redact import redact
from saccade_server.outputs.mqtt.topics import Message, Payload, Topics, default_base

KEEPALIVE_S = 15
CONNECT_S = 2.0
SCAN_S = 0.5  # how long to collect retained messages, as MQTT does not mark the last one
_EXAMPLE = "mqtt://USER:PASSWORD@HOST:1883/TOPIC"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_WRONG_LOGIN = (134, 135)  # bad user name or password; not authorized
OnCommand = Callable[[str, bytes], None]  # takes the topic and the payload
OnScan = Callable[[dict[str, Payload]], None]  # takes payloads by topic

log = logging.getLogger(__name__)


class Broker:
    """Nothing is queued while disconnected. On reconnecting, each retained topic's latest payload is resent.

    On the first connection, `on_scan` gets the messages retained under our base; only then are we `online`.
    """

    def __init__(self, url: str, on_command: OnCommand, on_scan: OnScan) -> None:
        self._shown = redact(url)
        try:
            self._url = parts = urlsplit(url)
            default_port = _PORTS[parts.scheme]
            self._address = parts.hostname or "", parts.port or default_port
            if not self._address[0].encode("idna") or parts.query or "#" in url:
                raise ValueError
        except (ValueError, KeyError):
            shown = self._shown if "://" in url else "no mqtt://"
            raise InputError(f"--mqtt needs an address like {_EXAMPLE}; got {shown}") from None
        self.topics = Topics(unquote(parts.path).strip("/") or default_base())
        self.mutex = threading.RLock()  # guards `retained`, which paho's network thread also sends
        self.retained: dict[str, Payload] = {}
        self.problem: str | None = f"no answer from {self._shown} yet"
        self._on_command = on_command
        self._on_scan = on_scan
        self._scanned: dict[str, Payload] | None = {}  # None once the scan is over
        self._unsent_removals: set[str] = set()
        self._answered = threading.Event()
        self._refusal: int | None = None  # the broker's reason code
        self._started = self._closed = False

    def open(self) -> None:
        """A wrong login raises. A broker that is unreachable or busy is retried in the background."""
        paho = import_extra("paho.mqtt.client", "mqtt", "--mqtt")
        client = self._client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        if self._url.username:
            client.username_pw_set(unquote(self._url.username), unquote(self._url.password or ""))
        if self._url.scheme == "mqtts":
            client.tls_set()
        client.will_set(self.topics.availability, "offline", qos=1, retain=True)
        client.reconnect_delay_set(1, 5)
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        advice = "check its address and certificate"
        client.on_connect_fail = lambda *_: self._set_problem("cannot reach", advice)
        client.connect_async(*self._address, keepalive=KEEPALIVE_S)
        client.loop_start()
        self._answered.wait(CONNECT_S)
        if self._refusal in _WRONG_LOGIN:
            client.disconnect()
            raise OutputError(self.problem)
        self._started = True
        if self.problem:
            log.warning("--mqtt: %s", self.problem)

    def send(self, messages: Iterable[Message]) -> None:
        with self.mutex:
            for topic, payload, retain in messages:
                if self._closed:
                    return
                sent = self._client.publish(topic, payload, retain=retain).rc == 0
                if retain and payload:
                    self.retained[topic] = payload
                elif retain:
                    self.retained.pop(topic, None)
                    if not sent:
                        self._unsent_removals.add(topic)

    def close(self) -> None:
        with self.mutex:
            self._started = False
            self._closed = True
        # A clean disconnect cancels the last will, so publish it here.
        goodbye = self._client.publish(self.topics.availability, "offline", qos=1, retain=True)
        with suppress(RuntimeError, ValueError):  # not connected
            goodbye.wait_for_publish(0.4)
        self._client.disconnect()

    def _on_connect(self, client: Any, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        self._refusal = reason.value if reason.is_failure else None
        if reason.is_failure:
            advice = "check the user name and password" if reason.value in _WRONG_LOGIN else "trying again"
            self._set_problem("refused by", f"{reason}; {advice}")
            return
        if self._started and self.problem:
            log.warning("--mqtt: connected to %s", self._shown)
        topics = self.topics
        with self.mutex:
            scanned = [] if self._scanned is None else topics.reports
            client.subscribe([(topic, 0) for topic in (topics.commands, topics.availability, *scanned)])
            due = dict.fromkeys(self._unsent_removals, "") | self.retained
            self._unsent_removals.clear()
            self.send(Message(*item) for item in due.items())
        self.problem = None
        self._answered.set()

    def _on_disconnect(self, *_: Any) -> None:
        if self._refusal is None:  # keep the more useful message of a refusal
            self._set_problem("lost", "trying again")

    def _set_problem(self, what: str, advice: str) -> None:
        before = self.problem
        self.problem = f"{what} the broker {self._shown}: {advice}"
        if self._started and (before is None or (what == "refused by" and before != self.problem)):
            log.warning("--mqtt: %s", self.problem)
        self._answered.set()

    def _on_subscribe(self, *_: Any) -> None:
        if self._scanned is not None:
            timer = threading.Timer(SCAN_S, self._end_scan)
            timer.daemon = True
            timer.start()

    def _end_scan(self) -> None:
        with self.mutex:
            found, self._scanned = self._scanned, None
            if found is not None:
                self._client.unsubscribe(self.topics.reports)
                self._on_scan(found)
                self.send([Message(self.topics.availability, "online")])

    def _on_message(self, client: Any, _data: Any, message: Any) -> None:
        topic = message.topic
        with self.mutex:
            if message.retain:  # a retained command is ignored, or it would run at every reconnection
                if self._scanned is not None:
                    self._scanned[topic] = _text_or_bytes(message.payload)
            elif topic == self.topics.availability:
                # Overrule an earlier connection's last will, or another server's `offline` under this base.
                if message.payload == b"offline" and self._scanned is None:
                    self.send([Message(topic, "online")])
            elif self.topics.split(topic)[1].startswith("command/"):
                self._on_command(topic, message.payload)


def _text_or_bytes(payload: bytes) -> Payload:
    try:
        return payload.decode()
    except UnicodeDecodeError:
        return payload
