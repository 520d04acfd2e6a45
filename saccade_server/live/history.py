"""What a source has said lately: enough to greet a new subscriber, or to catch up one that was away."""

from collections import deque
from collections.abc import Container
from typing import NamedTuple

from saccade_server.events import Event, FrameEvent, Gap

MOST_HISTORY = 2048


class Entry(NamedTuple):
    """An event as it is sent. It is written once, however many subscribe."""

    source: str
    type: str
    seq: int | None
    text: str

    @classmethod
    def of(cls, event: Event) -> "Entry":
        return cls(
            event.source, event.type, event.seq if isinstance(event, FrameEvent) else None, event.to_json()
        )


class History:
    """One source's latest events."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._entries: deque[Entry] = deque()
        self._forgotten: dict[str, Entry] = {}  # the last of each type that no longer fits
        self.current: dict[str, Entry] = {}  # the last of each type
        self._last_seq = -1

    def add(self, entry: Entry) -> None:
        if len(self._entries) == MOST_HISTORY:
            oldest = self._entries.popleft()
            self._forgotten[oldest.type] = oldest
        self._entries.append(entry)
        self.current[entry.type] = entry
        if entry.seq is not None:
            self._last_seq = entry.seq

    def greeting(self, types: Container[str]) -> list[Entry]:
        return [
            self.current[kind]
            for kind in ("hello", "fixation", "status")
            if kind in self.current and kind in types
        ]

    def replay(self, since: int, types: Container[str]) -> list[Entry]:
        """The `hello` that then held, a `gap` for what is no longer kept, and everything after `since`."""
        if since > self._last_seq:  # a number from an earlier run
            return self.greeting(types)
        entries = list(self._entries)
        start = next((i + 1 for i, entry in enumerate(entries) if entry.seq == since), 0)
        before = self._forgotten | {entry.type: entry for entry in entries[:start]}
        opening = [before["hello"]] if "hello" in before else []
        lost = [
            entry.seq
            for entry in self._forgotten.values()
            if entry.seq is not None and entry.seq > since and entry.type in types
        ]
        if lost:
            opening.append(Entry.of(Gap(source=self._source, missed=max(lost) - since)))
        if "status" in before and "status" in types:
            opening.append(before["status"])
        return opening + [entry for entry in entries[start:] if entry.type in types]
