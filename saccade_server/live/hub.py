"""Hands every source's events to every subscriber, and waits for none of them."""

import secrets
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Mapping

from saccade_server.events import EVENT_TYPES, Event, Gap, Hello
from saccade_server.live.history import Entry, History

MOST_QUEUED = 1024


class Subscription:
    """One subscriber's bounded queue. The publisher's thread calls `wake` when it stops being empty.

    While it is empty, events are offered to `express`, which must never block, and queued if it refuses.
    """

    def __init__(
        self,
        wake: Callable[[], None],
        source: str | None = None,
        types: Iterable[str] = EVENT_TYPES,
        most_queued: int = MOST_QUEUED,
        express: Callable[[list[str]], bool] | None = None,
    ) -> None:
        self.source = source
        self.types = frozenset(types) | {"hello"}
        self.wake, self.express = wake, express
        self.ended = False
        self._most_queued = most_queued
        self._queue: list[Entry] = []
        self._room = most_queued
        self._missed: Counter[str] = Counter()

    def _offer(self, entries: list[Entry]) -> int:
        """Queue those that are wanted, and return how many older ones had to go."""
        wanted = [entry for entry in entries if entry.type in self.types]
        if not wanted:
            return 0
        was_empty = not self._queue
        if was_empty and self.express and self.express([entry.text for entry in wanted]):
            return 0
        dropped = self._overflow() if len(self._queue) + len(wanted) > self._room else 0
        self._queue += wanted
        if was_empty:
            self.wake()
        return dropped

    def _overflow(self) -> int:
        # All of the backlog goes, so that a slow reader catches up, except each source's size and state.
        missed = Counter(entry.source for entry in self._queue if entry.seq is not None)
        self._queue = list({(e.source, e.type): e for e in self._queue if e.seq is None}.values())
        self._missed += missed
        return missed.total()

    def _drain(self) -> list[Entry]:
        entries, self._queue, self._room = self._queue, [], self._most_queued
        for source, missed in self._missed.items():
            index = next(i for i, e in enumerate([*entries, None]) if e is None or e.seq is not None)
            entries.insert(index, Entry.of(Gap(source=source, missed=missed)))
        self._missed.clear()
        return entries


class Hub:
    """Safe to call from any thread."""

    def __init__(self) -> None:
        self.run = secrets.token_hex(8)  # tells a returning client whether its `seq` is one of ours
        self.missed: Counter[str] = Counter()
        self._lock = threading.Lock()
        self._histories: dict[str, History] = {}
        self._subscriptions: list[Subscription] = []
        self._closed = False

    def add_source(self, source: str) -> None:
        with self._lock:
            self._histories[source] = History(source)

    def remove_source(self, source: str) -> None:
        with self._lock:
            del self._histories[source]
            self._end(s for s in self._subscriptions if s.source == source)

    def publish(self, source: str, events: Iterable[Event]) -> None:
        entries = [Entry.of(event) for event in events]
        with self._lock:
            # A frame that ends after the close would reach the sockets and miss the recording.
            if self._closed or (history := self._histories.get(source)) is None:
                return
            for subscription in self._subscriptions:
                if subscription.source in (None, source) and (dropped := subscription._offer(entries)):
                    self.missed[source] += dropped
            for entry in entries:
                history.add(entry)

    def amend_greeting(self, hello: Hello) -> None:
        """Give later subscribers a newer `hello`, without troubling the present ones."""
        with self._lock:
            if history := self._histories.get(hello.source):
                history.current["hello"] = Entry.of(hello)

    def subscribe(self, subscription: Subscription, since: Mapping[str, int] | None = None) -> None:
        """Start with each source's greeting, or with what came after its `seq` in `since`."""
        with self._lock:
            for source, history in self._histories.items():
                if subscription.source not in (None, source):
                    continue
                if since and source in since:
                    subscription._queue += history.replay(since[source], subscription.types)
                else:
                    subscription._queue += history.greeting(subscription.types)
            subscription._room += len(subscription._queue)
            subscription.ended = subscription.source not in (None, *self._histories)
            # Those that need no other thread go first, before any is woken to compete for the GIL.
            self._subscriptions.insert(0 if subscription.express else len(self._subscriptions), subscription)
            subscription.wake()

    def take(self, subscription: Subscription) -> list[Entry]:
        with self._lock:
            return subscription._drain()

    def unsubscribe(self, subscription: Subscription) -> None:
        with self._lock:
            self._subscriptions.remove(subscription)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._end(self._subscriptions)

    @staticmethod
    def _end(subscriptions: Iterable[Subscription]) -> None:
        for subscription in subscriptions:
            subscription.ended = True
            subscription.wake()
