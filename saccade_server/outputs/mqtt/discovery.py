"""Tells Home Assistant of a source: one device, with an entity for each thing that is reported."""

import json
import re
import zlib

from saccade_server import __version__
from saccade_server.outputs.mqtt.topics import Message, Topics


class Device:
    """Each method gives the messages that announce entities. Sent with an empty payload, they remove them."""

    def __init__(self, topics: Topics, source: str) -> None:
        self._topics, self._source = topics, source
        self._node = _identifier(topics.of(source, ""))

    def basics(self) -> list[Message]:
        motion, release = self._topic("motion"), self._topic("command/release")
        return [
            self._field("x", "Gaze x", "fixation", "x", unit_of_measurement="px"),
            self._field("y", "Gaze y", "fixation", "y", unit_of_measurement="px"),
            self._field("cause", "Fixation cause", "fixation", "cause"),
            self._field("lock", "Lock", "lock", "state"),
            self._field("pattern", "Pattern", "recognition", "label"),
            self._field("status", "Status", "status", "state", entity_category="diagnostic"),
            self._entity("binary_sensor", "motion", "Motion", state_topic=motion, device_class="motion"),
            self._entity("button", "release", "Release lock", command_topic=release),
        ]

    def count(self, label: str) -> Message:
        key, name = f"count_{_identifier(label)}", f"{label[:1].upper()}{label[1:]} count"
        topic = self._topics.count(self._source, label)
        return self._entity("sensor", key, name, state_topic=topic, state_class="measurement")

    def head(self) -> list[Message]:
        switch = self._entity(
            "switch",
            "ptz",
            "Turn the camera",
            state_topic=self._topic("ptz"),
            value_template="{{ 'ON' if value_json.enabled else 'OFF' }}",
            command_topic=self._topic("command/ptz"),
        )
        return [switch, self._field("head", "Head", "ptz", "state")]

    def _topic(self, leaf: str) -> str:
        return self._topics.of(self._source, leaf)

    def _field(self, key: str, name: str, leaf: str, field: str, **more: str) -> Message:
        template = f"{{{{ value_json.{field} }}}}"
        return self._entity(
            "sensor", key, name, state_topic=self._topic(leaf), value_template=template, **more
        )

    def _entity(self, component: str, key: str, name: str, **settings: str) -> Message:
        node = self._node
        description = {
            "name": name,
            **settings,
            "availability_topic": self._topics.availability,
            "device": {
                "identifiers": [node],
                "name": f"Saccade {self._source}",
                "model": "saccade-server",
                "sw_version": __version__,
            },
            "unique_id": f"{node}_{key}",
        }
        return Message(f"homeassistant/{component}/{node}/{key}/config", json.dumps(description))


def _identifier(text: str) -> str:
    """Home Assistant allows only these characters; the checksum keeps names apart that differ in others."""
    return f"{re.sub(r'[^A-Za-z0-9-]+', '_', text)}{zlib.crc32(text.encode()):08x}"
