"""Encodes each frame's OSC messages, and sends them in bundles that need no IP fragmentation."""

from collections.abc import Iterable, Iterator, Sequence

from saccade_server.errors import import_extra
from saccade_server.events import Event
from saccade_server.outputs.osc.destination import Destination
from saccade_server.outputs.osc.messages import OscMessage, OscReporter
from saccade_server.outputs.sink import Sink

MAX_DATAGRAM_BYTES = 1232  # IPv6's smallest MTU, less the IP and UDP headers


class OscSink(Sink):
    """Sends the same datagrams to each HOST:PORT."""

    types = ("gaze", "fixation", "lock", "status")

    def __init__(self, addresses: Sequence[str]) -> None:
        self._destinations = [Destination(address) for address in dict.fromkeys(addresses)]
        self._reporters: dict[str, OscReporter] = {}

    @property
    def problem(self) -> str | None:
        return next(filter(None, (destination.problem for destination in self._destinations)), None)

    def open(self) -> None:
        # The library's builders parse all that they build, which costs several times as much as writing it.
        osc = self._osc = import_extra("pythonosc.parsing.osc_types", "osc", "--osc")
        self._writers = {"f": osc.write_float, "i": osc.write_int, "s": osc.write_string}
        self._bundle_header: bytes = osc.write_string("#bundle") + osc.write_date(osc.IMMEDIATELY)
        for destination in self._destinations:
            destination.open()

    def write(self, events: Sequence[Event]) -> None:
        for event in events:
            if event.source not in self._reporters:
                self._reporters[event.source] = OscReporter(event.source)
            self._send(self._reporters[event.source].messages(event))

    def close(self) -> None:
        for reporter in self._reporters.values():
            self._send(reporter.stop())
        for destination in self._destinations:
            destination.close()

    def _send(self, messages: Iterable[OscMessage]) -> None:
        for datagram in self._bundles(messages):
            for destination in self._destinations:
                destination.send(datagram)

    def _bundles(self, messages: Iterable[OscMessage]) -> Iterator[bytes]:
        """A message that is too long for any bundle, because of its names, goes in one of its own."""
        room = MAX_DATAGRAM_BYTES - len(self._bundle_header)
        contents = b""
        for element in map(self._bundle_element, messages):
            if contents and len(contents) + len(element) > room:
                yield self._bundle_header + contents
                contents = b""
            contents += element
        if contents:
            yield self._bundle_header + contents

    def _bundle_element(self, message: OscMessage) -> bytes:
        values = zip(message.tags, message.arguments, strict=True)
        encoded = self._osc.write_string(message.address) + self._osc.write_string(f",{message.tags}")
        encoded += b"".join([self._writers[tag](value) for tag, value in values])
        return self._osc.write_int(len(encoded)) + encoded
