"""The names of the MQTT topics, and how Home Assistant is told about them."""

import re
import zlib
from typing import Any
from urllib.parse import quote

from saccade_server import __version__
from saccade_server.errors import InputError


def level(name: str) -> str:
    """A name as one level of a topic: never a separator or a wildcard, and never the same as another's."""
    return "".join(c if c.isprintable() and c not in "/+#%" else quote(c, safe="") for c in name)


class Topics:
    def __init__(self, base: str) -> None:
        if not base.isprintable() or re.search(r"[+#]|^\$", base) or len(base) > 200:
            raise InputError(f"{base[:200]!r} cannot be an MQTT topic; use a short one without + # or $")
        self.base = base
        self.availability = f"{base}/availability"
        self.commands = f"{base}/+/command/+"

    def of(self, source: str, leaf: str) -> str:
        return f"{self.base}/{level(source)}/{leaf}"


def discovery(topics: Topics, source: str) -> dict[str, dict[str, Any]]:
    """One device for a source: each entity's description, by the topic that it is retained on."""
    node = _identifier(topics.of(source, ""))

    def sensor(name: str, leaf: str, field: str, **more: str) -> dict[str, str]:
        template = f"{{{{ value_json.{field} }}}}"
        return {"name": name, "state_topic": topics.of(source, leaf), "value_template": template, **more}

    entities = {
        ("sensor", "x"): sensor("Gaze x", "fixation", "x", unit_of_measurement="px"),
        ("sensor", "y"): sensor("Gaze y", "fixation", "y", unit_of_measurement="px"),
        ("sensor", "cause"): sensor("Fixation cause", "fixation", "cause"),
        ("sensor", "lock"): sensor("Lock", "lock", "state"),
        ("sensor", "pattern"): sensor("Pattern", "recognition", "label"),
        ("sensor", "status"): sensor("Status", "status", "state", entity_category="diagnostic"),
        ("button", "release"): {
            "name": "Release lock",
            "command_topic": topics.of(source, "command/release"),
        },
    }
    shared = {
        "availability_topic": topics.availability,
        "device": {
            "identifiers": [node],
            "name": f"Saccade {source}",
            "model": "saccade-server",
            "sw_version": __version__,
        },
    }
    return {
        f"homeassistant/{component}/{node}/{name}/config": {**entity, **shared, "unique_id": f"{node}_{name}"}
        for (component, name), entity in entities.items()
    }


def _identifier(text: str) -> str:
    """Home Assistant allows only these characters; the checksum keeps names apart that differ in others."""
    return f"{re.sub(r'[^A-Za-z0-9-]+', '_', text)}{zlib.crc32(text.encode()):08x}"
