"""The names of the MQTT topics: BASE/SOURCE/LEAF, where the leaf says what the topic carries."""

import os
import re
import socket
from typing import NamedTuple
from urllib.parse import quote, unquote

from saccade_server.errors import InputError

COUNT = "count/"
ZONE = "zone/"
Payload = str | bytes  # only a picture is bytes


class Message(NamedTuple):
    """An empty payload, if retained, makes the broker forget the topic."""

    topic: str
    payload: Payload
    retain: bool = True


def level(name: str) -> str:
    """Percent-encode a name as one topic level, without separators or wildcards. Distinct names stay so."""
    return "".join(c if c.isprintable() and c not in "/+#%" else quote(c, safe="") for c in name)


def default_base() -> str:
    """A base topic from the host name, without the random part that changes with every new container."""
    host = socket.gethostname()
    if re.fullmatch(r"[0-9a-f]{12}", host):
        host = "container"
    elif "KUBERNETES_SERVICE_HOST" in os.environ:  # a pod's random suffixes have no vowels
        host = re.sub(r"(-[b-df-hj-np-tv-xz24-9]{6,10})?-[b-df-hj-np-tv-xz24-9]{5}$", "", host)
    return f"saccade/{level(host)}"


class Topics:
    def __init__(self, base: str) -> None:
        if not base.isprintable() or re.search(r"[+#]|^\$", base) or len(base) > 200:
            raise InputError(f"{base[:200]!r} cannot be an MQTT topic; use a short one without + # or $")
        self.base = base
        self.availability = f"{base}/availability"
        self.commands = f"{base}/+/command/+"
        self.reports = [f"{base}/+/+", f"{base}/+/{COUNT}+", f"{base}/+/{ZONE}+"]

    def of(self, source: str, leaf: str) -> str:
        return f"{self.base}/{level(source)}/{leaf}"

    def count(self, source: str, label: str) -> str:
        return self.of(source, COUNT + level(label))

    def zone(self, source: str, name: str) -> str:
        return self.of(source, ZONE + level(name))

    def split(self, topic: str) -> tuple[str, str]:
        """The source and the leaf of a topic that `of` made."""
        source, _, leaf = topic.removeprefix(f"{self.base}/").partition("/")
        return unquote(source), leaf
