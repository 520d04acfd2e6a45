"""Publish and subscribe for events. Publishing never blocks: a slow subscriber gets a `gap` event."""

import math
import secrets
import threading
from collections import Counter, deque
from collections.abc import Callable, Container, Iterable, Mapping
from typing import NamedTuple

from saccade_server.events import EVENT_TYPES, Event, FrameEvent, Gap, Hello, Visit

MAX_QUEUED = 1024
MAX_HISTORY = 2048
MAX_VISITS = 256  # kept for a subscriber that reconnects or falls behind


class EncodedEvent(NamedTuple):
    """An event serialised once for all subscribers."""

    source: str
    type: str
    seq: int | None
    text: str

    @classmethod
    def of(cls, event: Event) -> "EncodedEvent":
        seq = event.seq if isinstance(event, FrameEvent) else None
        return cls(event.source, event.type, seq, event.to_json())


class EventHistory:
    """One source's latest events, to greet a new subscriber or catch up one that reconnects."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._entries: deque[EncodedEvent] = deque()
        self._evicted: dict[str, EncodedEvent] = {}  # the last of each type that no longer fits
        self.current: dict[str, EncodedEvent] = {}  # the last of each type
        self._last_seq = -1

    def add(self, entry: EncodedEvent) -> None:
        if len(self._entries) == MAX_HISTORY:
            oldest = self._entries.popleft()
            self._evicted[oldest.type] = oldest
        self._entries.append(entry)
        self.current[entry.type] = entry
        if entry.seq is not None:
            self._last_seq = entry.seq

    def greeting(self, types: Container[str], last_visit_at: float | None = None) -> list[EncodedEvent]:
        """Its `hello` says where to resume, for a subscriber that is cut off before its first event."""
        entries = [
            self.current[kind] for kind in ("fixation", "status") if kind in self.current and kind in types
        ]
        if "hello" not in self.current:
            return entries
        hello = Hello.model_validate_json(self.current["hello"].text)
        position = {"last_seq": self._last_seq, "last_visit_at": last_visit_at}
        return [EncodedEvent.of(hello.model_copy(update=position)), *entries]

    def replay(self, since: int, types: Container[str]) -> list[EncodedEvent]:
        """The `hello` and `status` as of `since`, a `gap` for events no longer kept, and all later events."""
        if since > self._last_seq:  # the number is from before a restart
            return self.greeting(types)
        entries = list(self._entries)
        start = next((i + 1 for i, entry in enumerate(entries) if entry.seq == since), 0)
        before = self._evicted | {entry.type: entry for entry in entries[:start]}
        opening = [before["hello"]] if "hello" in before else []
        evicted = [entry.seq for entry in self._evicted.values() if entry.type in types]
        lost = [seq for seq in evicted if seq is not None and seq > since]
        if lost:
            opening.append(EncodedEvent.of(Gap(source=self._source, missed=max(lost) - since)))
        if "status" in before and "status" in types:
            opening.append(before["status"])
        return opening + [entry for entry in entries[start:] if entry.type in types]


class Subscription:
    """One subscriber's bounded queue. The publisher's thread calls `wake` on adding to an empty queue."""

    def __init__(
        self,
        wake: Callable[[], None],
        source: str | None = None,
        types: Iterable[str] = EVENT_TYPES,
        max_queued: int = MAX_QUEUED,
    ) -> None:
        self.source = source
        self.types = frozenset(types) | {"hello"}
        self.wake = wake
        self.ended = False
        self._max_queued = max_queued
        self._queue: list[EncodedEvent] = []
        self._capacity = max_queued
        self._missed: Counter[str] = Counter()

    def offer(self, entries: list[EncodedEvent]) -> int:
        """Queue the events of the wanted types. Returns how many older events were dropped to make room."""
        wanted = [entry for entry in entries if entry.type in self.types]
        if not wanted:
            return 0
        was_empty = not self._queue
        dropped = self._drop_backlog() if len(self._queue) + len(wanted) > self._capacity else 0
        self._queue += wanted
        if was_empty:
            self.wake()
        return dropped

    def _drop_backlog(self) -> int:
        """Drop everything, so that a slow reader catches up, except visits and each last hello and status."""
        visits = [entry for entry in self._queue if entry.type == "visit"]
        dropped = [entry for entry in self._queue if entry.seq is not None] + visits[:-MAX_VISITS]
        missed = Counter(entry.source for entry in dropped)
        latest = {(e.source, e.type): e for e in self._queue if e.seq is None and e.type != "visit"}
        self._queue = [*latest.values(), *visits[-MAX_VISITS:]]
        self._missed += missed
        return missed.total()

    def drain(self) -> list[EncodedEvent]:
        entries, self._queue = self._queue, []
        self._capacity = self._max_queued
        for source, missed in self._missed.items():
            index = next((i for i, entry in enumerate(entries) if entry.seq is not None), len(entries))
            entries.insert(index, EncodedEvent.of(Gap(source=source, missed=missed)))
        self._missed.clear()
        return entries


class Hub:
    """Safe to call from any thread."""

    def __init__(self) -> None:
        self.run_id = secrets.token_hex(8)  # lets a reconnecting client detect a restart
        self.missed: Counter[str] = Counter()
        self._lock = threading.Lock()
        self._histories: dict[str, EventHistory] = {}
        self._subscriptions: list[Subscription] = []
        self._visits: deque[tuple[float, EncodedEvent]] = deque(maxlen=MAX_VISITS)  # with `announced_at`
        self._closed = False

    def add_source(self, source: str) -> None:
        with self._lock:
            self._histories[source] = EventHistory(source)

    def remove_source(self, source: str) -> None:
        with self._lock:
            del self._histories[source]
            self._end(s for s in self._subscriptions if s.source == source)

    def publish(self, source: str, events: Iterable[Event]) -> None:
        entries = [self._encode(event) for event in events]
        with self._lock:
            # Events published after `close` would reach the sockets but be missing from a recording.
            if self._closed or (history := self._histories.get(source)) is None:
                return
            self._offer(source, entries)
            for entry in entries:
                history.add(entry)

    def announce(self, visit: Visit) -> None:
        """Publish a visit. It has no `seq` and may outlast its source, so it has a history of its own."""
        entry = EncodedEvent.of(visit)
        with self._lock:
            if not self._closed:
                self._offer(visit.source, [entry])
                self._visits.append((visit.announced_at, entry))

    def update_hello(self, hello: Hello) -> None:
        """Change the `hello` for future subscribers, without sending it to the current ones."""
        with self._lock:
            if history := self._histories.get(hello.source):
                history.current["hello"] = self._encode(hello)

    def subscribe(
        self,
        subscription: Subscription,
        since: Mapping[str, int] | None = None,
        visits_after: float = math.inf,
    ) -> None:
        """Queue each source's greeting, or a replay from its `seq` in `since`, and then its new events.

        The replay includes the visits that were announced later than `visits_after`.
        """
        with self._lock:
            visits = self._visits if "visit" in subscription.types else ()
            last_visit_at = visits[-1][0] if visits else None
            for source, history in self._histories.items():
                if subscription.source not in (None, source):
                    continue
                if since and source in since:
                    subscription._queue += history.replay(since[source], subscription.types)
                else:
                    subscription._queue += history.greeting(subscription.types, last_visit_at)
            for announced_at, entry in visits:
                if announced_at > visits_after and subscription.source in (None, entry.source):
                    subscription._queue.append(entry)
            subscription._capacity += len(subscription._queue)  # a replay must not cause an overflow
            subscription.ended = subscription.source not in (None, *self._histories)
            self._subscriptions.append(subscription)
            subscription.wake()

    def take(self, subscription: Subscription) -> list[EncodedEvent]:
        with self._lock:
            return subscription.drain()

    def unsubscribe(self, subscription: Subscription) -> None:
        with self._lock:
            self._subscriptions.remove(subscription)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._end(self._subscriptions)

    def _encode(self, event: Event) -> EncodedEvent:
        if isinstance(event, Hello):  # a page cannot read the run from the handshake's headers
            event = event.model_copy(update={"run": self.run_id})
        return EncodedEvent.of(event)

    def _offer(self, source: str, entries: list[EncodedEvent]) -> None:
        for subscription in self._subscriptions:
            if subscription.source in (None, source) and (dropped := subscription.offer(entries)):
                self.missed[source] += dropped

    @staticmethod
    def _end(subscriptions: Iterable[Subscription]) -> None:
        for subscription in subscriptions:
            subscription.ended = True
            subscription.wake()
