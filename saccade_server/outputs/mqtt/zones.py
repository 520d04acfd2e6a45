"""Whether each of a source's zones is occupied, as MQTT messages."""

from collections.abc import Collection, Iterator

from saccade_server.outputs.mqtt.discovery import Device
from saccade_server.outputs.mqtt.topics import Message, Topics

OFF_DELAY_S = 3.0  # so that someone on a zone's edge does not switch it on and off


class Occupancy:
    """Each method yields the messages that are due, and records them as sent."""

    def __init__(self, topics: Topics, source: str) -> None:
        self._topics = topics
        self._source = source
        self._zones: set[str] = set()
        self._occupied_t: dict[str, float] = {}  # of the zones that are on: when someone was last there

    def set_zones(self, names: Collection[str]) -> Iterator[Message]:
        """Announce the new zones, as off, and remove those that are gone. A renamed zone is both."""
        for name in sorted(self._zones.difference(names)):
            self._zones.remove(name)
            self._occupied_t.pop(name, None)
            yield from end_zone(self._topics, self._source, name)
        for name in names:
            if name not in self._zones:
                self._zones.add(name)
                yield self._state(name, "OFF")  # first, as a later run finds stale entities by their states
                yield Device(self._topics, self._source).occupancy(name)

    def update(self, occupied: Collection[str], t: float) -> Iterator[Message]:
        for name in sorted(self._zones.intersection(occupied)):
            if name not in self._occupied_t:
                yield self._state(name, "ON")
            self._occupied_t[name] = t
        for name, last_t in self._occupied_t.copy().items():
            if not 0 <= t - last_t < OFF_DELAY_S:
                del self._occupied_t[name]
                yield self._state(name, "OFF")

    def vacate(self) -> Iterator[Message]:
        """Switch all off at once, as the source is down."""
        while self._occupied_t:
            name, _ = self._occupied_t.popitem()
            yield self._state(name, "OFF")

    def _state(self, name: str, state: str) -> Message:
        return Message(self._topics.zone(self._source, name), state)


def end_zone(topics: Topics, source: str, name: str) -> Iterator[Message]:
    yield Message(Device(topics, source).occupancy(name).topic, "")
    yield Message(topics.zone(source, name), "")
