"""Live snapshots: encodes each once, and keeps the newest for all readers, within a bound in bytes."""

import bisect
import itertools
import logging
import queue
import threading
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from saccade_server.eye import Eye
from saccade_server.snapshot import Snapshot, SnapshotHeader

MAX_BYTES = 32_000_000  # for all sources and readers together
ENTRY_BYTES = 2000  # about what a snapshot takes besides its JPEG
MAX_WAITING = 32  # frames whose snapshots have yet to be encoded
KEEP_S = 60.0  # with no reader, for one that reconnects

log = logging.getLogger(__name__)


class _Entry(NamedTuple):
    order: int  # among those of all sources
    header: SnapshotHeader
    jpeg: bytes


@dataclass
class _Channel:
    """One source's snapshots."""

    entries: deque[_Entry] = field(default_factory=deque)
    size: int = 0  # in bytes
    next_id: int = 0
    is_wanted: bool = False
    eye_is_stale: bool = True  # it has not heard that the first reader came, or that the last left


@dataclass(eq=False)
class SnapshotReader:
    """A reader holds no picture, but only its place in the log. Any thread may call `wake`."""

    wake: Callable[[], None]
    source: str | None = None
    next_ids: dict[str, int] = field(default_factory=dict)  # by source
    ended: bool = False


class SnapshotLog:
    """Safe to call from any thread. The eye's thread never waits for the encoding, or for a reader."""

    def __init__(self, run_id: str, max_bytes: int = MAX_BYTES) -> None:
        self.thread = threading.Thread(target=self._run, name="snapshots", daemon=True)
        self._run_id = run_id
        self._max_bytes = max_bytes
        self._lock = threading.Lock()
        self._channels: dict[str, _Channel] = {}  # also of removed sources, so that their ids go on
        self._readers: list[SnapshotReader] = []
        self._waiting: queue.SimpleQueue[tuple[int, Sequence[Snapshot]] | None] = queue.SimpleQueue()
        self._order = itertools.count()

    def add_source(self, source: str) -> None:
        with self._lock:
            self._channels.setdefault(source, _Channel()).eye_is_stale = True
            self._note_readers()

    def remove_source(self, source: str) -> None:
        self._end([reader for reader in self._readers if reader.source == source])

    def close(self) -> None:
        self._waiting.put(None)
        self._end(self._readers)

    def prepare(self, eye: Eye) -> None:
        """Call it before each step, so that the eye chooses snapshots only while they are read."""
        channel = self._channels[eye.source]
        if channel.eye_is_stale:
            channel.eye_is_stale = False
            eye.use_snapshots(channel.is_wanted)

    def add(self, snapshots: Sequence[Snapshot]) -> None:
        """Take one frame's snapshots. Any that cannot wait still use up an id, so readers learn of them."""
        with self._lock:
            channel = self._channels[snapshots[0].source]
            if self._waiting.qsize() < MAX_WAITING:
                self._waiting.put((channel.next_id, snapshots))
            channel.next_id += len(snapshots)

    def subscribe(self, reader: SnapshotReader, since: Mapping[str, int]) -> None:
        """It gets each source's snapshots after its id in `since`, or else from now on."""
        with self._lock:
            for source, channel in self._channels.items():
                reader.next_ids[source] = min(since.get(source, channel.next_id) + 1, channel.next_id)
            self._readers = [*self._readers, reader]
            self._note_readers()
        reader.wake()

    def unsubscribe(self, reader: SnapshotReader) -> None:
        with self._lock:
            self._readers = [other for other in self._readers if other is not reader]
            self._note_readers()

    def take(self, reader: SnapshotReader) -> tuple[SnapshotHeader, bytes] | None:
        """The oldest snapshot that is kept and that the reader has not had, and its JPEG."""
        with self._lock:
            unread = [
                entry
                for source, channel in self._channels.items()
                if reader.source in (None, source)
                and (entry := _first_from(channel.entries, reader.next_ids.get(source, 0)))
            ]
        if not unread:
            return None
        _, header, jpeg = min(unread)
        missed = header.id - reader.next_ids.get(header.source, 0)
        reader.next_ids[header.source] = header.id + 1
        return header.model_copy(update={"missed": missed}), jpeg

    def _note_readers(self) -> None:
        for source, channel in self._channels.items():
            is_wanted = any(reader.source in (None, source) for reader in self._readers)
            if is_wanted != channel.is_wanted:
                channel.is_wanted = is_wanted
                channel.eye_is_stale = True

    def _run(self) -> None:
        was_unread = False
        while True:
            try:
                work = self._waiting.get(timeout=KEEP_S)
            except queue.Empty:
                if was_unread and not self._readers:
                    self._clear()
                was_unread = not self._readers
                continue
            if work is None:
                return
            was_unread = False
            self._encode(*work)
            del work  # or its frames would be held until the next snapshot

    def _encode(self, first_id: int, snapshots: Sequence[Snapshot]) -> None:
        for number, snapshot in enumerate(snapshots, first_id):
            header = SnapshotHeader(**{**dict(snapshot), "id": number, "run": self._run_id})
            try:
                self._keep(_Entry(next(self._order), header, snapshot.jpeg))
            except Exception:  # one bad frame must not end the snapshots of every source
                log.exception("%s: cannot encode a snapshot", snapshot.source)

    def _keep(self, entry: _Entry) -> None:
        """Room is made at the cost of the source that holds most, so a street does not crowd out a door."""
        size = len(entry.jpeg) + ENTRY_BYTES
        with self._lock:
            channels = self._channels.values()
            while (held := sum(channel.size for channel in channels)) > 0 and held + size > self._max_bytes:
                largest = max(channels, key=lambda channel: channel.size)
                largest.size -= len(largest.entries.popleft().jpeg) + ENTRY_BYTES
            channel = self._channels[entry.header.source]
            channel.entries.append(entry)
            channel.size += size
        for reader in self._readers:
            if reader.source in (None, entry.header.source):
                reader.wake()

    def _clear(self) -> None:
        with self._lock:
            for channel in self._channels.values():
                channel.entries.clear()
                channel.size = 0

    @staticmethod
    def _end(readers: Sequence[SnapshotReader]) -> None:
        for reader in readers:
            reader.ended = True
            reader.wake()


def _first_from(entries: deque[_Entry], first_id: int) -> _Entry | None:
    index = bisect.bisect_left(entries, first_id, key=lambda entry: entry.header.id)
    return entries[index] if index < len(entries) else None
