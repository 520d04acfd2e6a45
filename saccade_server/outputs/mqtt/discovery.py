"""Home Assistant's MQTT discovery: each source is a device, with an entity for each value that it reports."""

import json
import re
import zlib
from collections.abc import Sequence
from functools import partial

from saccade_server import __version__
from saccade_server.outputs.mqtt.topics import Message, Topics

_SOFTWARE = {"model": "saccade-server", "sw_version": __version__}


class Device:
    """Each method returns the messages that announce entities. An empty payload on the topic removes one."""

    def __init__(self, topics: Topics, source: str) -> None:
        self._topics = topics
        self._source = source
        self._topic = partial(topics.of, source)
        self._node = _identifier(topics.of(source, ""))

    def basics(self) -> list[Message]:
        motion = self._topic("motion")
        picture = self._topic("picture")
        return [
            self._field("x", "Gaze x", "fixation", "x", unit_of_measurement="px"),
            self._field("y", "Gaze y", "fixation", "y", unit_of_measurement="px"),
            self._field("cause", "Fixation cause", "fixation", "cause"),
            self._field("lock", "Lock", "lock", "state"),
            self._field("pattern", "Pattern", "recognition", "label"),
            self._field("status", "Status", "status", "state", entity_category="diagnostic"),
            self._entity("binary_sensor", "motion", "Motion", state_topic=motion, device_class="motion"),
            self._entity("button", "release", "Release lock", command_topic=self._topic("command/release")),
            self._entity("image", "picture", "Last visit", image_topic=picture, content_type="image/jpeg"),
        ]

    def count(self, label: str) -> Message:
        key = f"count_{_identifier(label)}"
        name = f"{_capitalised(label)} count"
        topic = self._topics.count(self._source, label)
        return self._entity("sensor", key, name, state_topic=topic, state_class="measurement")

    def occupancy(self, zone: str) -> Message:
        key = f"zone_{_identifier(zone)}"
        name = f"{_capitalised(zone)} occupancy"
        topic = self._topics.zone(self._source, zone)
        return self._entity("binary_sensor", key, name, state_topic=topic, device_class="occupancy")

    def head(self) -> list[Message]:
        template = "{{ 'ON' if value_json.enabled else 'OFF' }}"
        state = {"state_topic": self._topic("ptz"), "value_template": template}
        command = self._topic("command/ptz")
        switch = self._entity("switch", "ptz", "Turn the camera", **state, command_topic=command)
        return [switch, self._field("head", "Head", "ptz", "state")]

    def presets(self, names: Sequence[str]) -> list[Message]:
        """Home Assistant shows no option as chosen while the template gives None."""
        command = self._topic("command/preset")
        state = {"state_topic": self._topic("presets"), "value_template": "{{ value_json.preset }}"}
        return [
            self._entity("select", "preset", "Preset", **state, command_topic=command, options=list(names)),
            self._entity("button", "home", "Go home", command_topic=command, payload_press="home"),
        ]

    def _field(self, key: str, name: str, leaf: str, field: str, **more: str) -> Message:
        settings = {"state_topic": self._topic(leaf), "value_template": f"{{{{ value_json.{field} }}}}"}
        return self._entity("sensor", key, name, **settings, **more)

    def _entity(self, component: str, key: str, name: str, **settings: object) -> Message:
        device = {"identifiers": [self._node], "name": f"Saccade {self._source}", **_SOFTWARE}
        config = {"name": name, **settings, "availability_topic": self._topics.availability, "device": device}
        config["unique_id"] = f"{self._node}_{key}"
        return Message(f"homeassistant/{component}/{self._node}/{key}/config", json.dumps(config))


def _capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def _identifier(text: str) -> str:
    """Home Assistant allows only these characters; the checksum keeps names apart that differ in others."""
    return f"{re.sub(r'[^A-Za-z0-9-]+', '_', text)}{zlib.crc32(text.encode()):08x}"
