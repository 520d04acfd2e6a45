"""What the broker is told of one source: its events, thinned, and the states that follow from them."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from saccade_server.events import Event, Gaze, Lock
from saccade_server.outputs.locks import leading_lock
from saccade_server.outputs.mqtt.discovery import Device
from saccade_server.outputs.mqtt.topics import Message, Topics

LOCK_INTERVAL_S = 0.1
SUBJECTS_INTERVAL_S = 0.5
MOST_LABELS = 256


class Report:
    """Each method gives the messages that are due, and takes them as sent."""

    def __init__(self, topics: Topics, source: str) -> None:
        self._topics, self._source, self._device = topics, source, Device(topics, source)
        self._counts: dict[str, int] = {}
        self._coming: list[Lock] = []  # of this frame so far
        self._lock: Lock | None = None  # the last one sent
        self._held = 0
        self._sent: dict[str, tuple[object, float]] = {}  # by leaf: the gist of the last message, and its t

    def introduce(self, labels: Iterable[str]) -> Iterator[Message]:
        yield from self._device.basics()
        for label in labels:
            yield from self.expect(label)
        yield from self._tell_locks([], 0.0)
        yield from self._tell_scene(None, False)

    def expect(self, label: str) -> Iterator[Message]:
        """Give a label its count, at 0."""
        if label not in self._counts and len(self._counts) < MOST_LABELS:
            self._counts[label] = 0
            yield self._device.count(label)
            yield Message(self._topics.count(self._source, label), "0")

    def take(self, event: Event, moving: bool) -> Iterator[Message]:
        if event.type == "lock":
            self._coming.append(event)
        elif event.type == "gaze":
            locks, self._coming = self._coming, []
            yield from self._tell_leading_lock(locks, event)
            yield from self._tell_locks([lock for lock in locks if lock.state != "released"], event.t)
            yield from self._tell_scene(event, moving)
        elif event.type == "gap":
            self._coming.clear()
        elif event.type != "saccade":
            yield self._message(event.type, event.to_json())._replace(retain=event.type != "recognition")
            if event.type == "status" and event.state != "running":
                yield from self._tell_scene(None, False)

    def tell_head(self, head: Mapping[str, Any]) -> Iterator[Message]:
        if "ptz" not in self._sent:
            yield from self._device.head()
        if self._is_due("ptz", head):
            yield self._message("ptz", _json(head))

    def _tell_leading_lock(self, locks: list[Lock], gaze: Gaze) -> Iterator[Message]:
        last, lock = self._lock, leading_lock(locks, gaze)
        if lock is None and last and last.state != "released":  # its release was lost in a gap
            lock = released(last)
        if lock is None:
            return
        if self._held == 1:  # the only target gave way to another
            for other in locks:
                if other.state == "released" and other is not lock:
                    self._sent.pop("lock", None)
                    yield self._message("lock", other.to_json())
        if self._is_due("lock", (lock.target, lock.state), gaze.t, LOCK_INTERVAL_S):
            self._lock = lock
            yield self._message("lock", lock.to_json())

    def _tell_locks(self, held: list[Lock], t: float) -> Iterator[Message]:
        self._held = len(held)
        if self._is_due("locks", [(lock.target, lock.state) for lock in held], t, LOCK_INTERVAL_S):
            yield self._message("locks", _json([lock.to_dict() for lock in held]))

    def _tell_scene(self, gaze: Gaze | None, moving: bool) -> Iterator[Message]:
        subjects, watched, t = (gaze.subjects or (), gaze.subject, gaze.t) if gaze else ((), None, 0.0)
        if self._is_due("motion", moving):
            yield self._message("motion", "ON" if moving else "OFF")
        gist = subjects and (watched, [(subject.id, subject.label) for subject in subjects])
        if not self._is_due("subjects", gist, t, SUBJECTS_INTERVAL_S):
            return
        listed = [subject.model_dump() for subject in subjects]
        yield self._message("subjects", _json({"subjects": listed, "subject": watched}))
        counts = Counter(subject.label for subject in subjects)
        for label in counts:
            yield from self.expect(label)
        for label, before in self._counts.items():
            if counts[label] != before:
                self._counts[label] = counts[label]
                yield Message(self._topics.count(self._source, label), str(counts[label]))

    def _is_due(self, leaf: str, gist: object, t: float = 0.0, interval_s: float = math.inf) -> bool:
        """At once if the gist has changed; else once in the interval, unless there is nothing to tell."""
        last = self._sent.get(leaf)
        if last and last[0] == gist and (not gist or 0 <= t - last[1] < interval_s):
            return False
        self._sent[leaf] = gist, t
        return True

    def _message(self, leaf: str, payload: str) -> Message:
        return Message(self._topics.of(self._source, leaf), payload)


def released(lock: Lock) -> Lock:
    return lock.model_copy(update={"state": "released", "confidence": 0.0})


def _json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))
