"""Turns a source's events into rate-limited MQTT messages, and clears retained messages that are stale."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

from pydantic import ValidationError

from saccade_server.events import Event, Gaze, Lock, Status
from saccade_server.outputs.locks import leading_lock
from saccade_server.outputs.mqtt.discovery import Device
from saccade_server.outputs.mqtt.topics import COUNT, ZONE, Message, Payload, Topics
from saccade_server.outputs.mqtt.zones import Occupancy, end_zone
from saccade_server.outputs.sink import compact_json

LOCK_INTERVAL_S = 0.1
SUBJECTS_INTERVAL_S = 0.5
MAX_LABELS = 256
Leaves = Mapping[str, Payload]  # a source's retained payloads, by the last part of the topic


class Reporter:
    """The messages about one source. Each method yields those that are due, and records them as sent."""

    def __init__(self, topics: Topics, source: str) -> None:
        self._topics = topics
        self._source = source
        self._device = Device(topics, source)
        self.occupancy = Occupancy(topics, source)
        self._counts: dict[str, int] = {}  # of subjects, by label
        self._frame_locks: list[Lock] = []  # this frame's, which precede its gaze event
        self._lock: Lock | None = None  # the last one sent
        self._held = 0  # how many locks the last frame had
        self._sent: dict[str, tuple[object, float]] = {}  # by leaf: the last message's summary and time

    def initial_messages(self, labels: Iterable[str]) -> Iterator[Message]:
        yield from self._device.basics()
        for label in labels:
            yield from self.add_label(label)
        yield from self._locks_messages([], 0.0)
        yield from self._scene_messages(None, False)

    def add_label(self, label: str) -> Iterator[Message]:
        """Announce a new label, with a count of 0."""
        if label not in self._counts and len(self._counts) < MAX_LABELS:
            self._counts[label] = 0
            yield self._device.count(label)
            yield Message(self._topics.count(self._source, label), "0")

    def event_messages(self, event: Event, moving: bool) -> Iterator[Message]:
        if event.type == "lock":
            self._frame_locks.append(event)
        elif event.type == "gaze":
            locks, self._frame_locks = self._frame_locks, []
            yield from self._leading_lock_messages(locks, event)
            yield from self._locks_messages([lock for lock in locks if lock.state != "released"], event.t)
            yield from self._scene_messages(event, moving)
        elif event.type == "gap":
            self._frame_locks.clear()
        elif event.type != "saccade":
            yield self._message(event.type, event.to_json())._replace(retain=event.type != "recognition")
            if event.type == "status" and event.state != "running":
                yield from self._scene_messages(None, False)
                yield from self.occupancy.vacate()

    def head_messages(self, head: Mapping[str, Any]) -> Iterator[Message]:
        if "ptz" not in self._sent:
            yield from self._device.head()
        if self._is_due("ptz", head):
            yield self._message("ptz", compact_json(head))

    def preset_messages(self, names: Sequence[str], current: str | None) -> Iterator[Message]:
        if self._is_due("preset entities", list(names)):  # first, as the state must be one of the options
            yield from self._device.presets(names)
        state = {"presets": list(names), "preset": current}
        if self._is_due("presets", state):
            yield self._message("presets", compact_json(state))

    def _leading_lock_messages(self, locks: list[Lock], gaze: Gaze) -> Iterator[Message]:
        lock = leading_lock(locks, gaze)
        if lock is None and self._lock and self._lock.state != "released":  # its release was lost in a gap
            lock = _released(self._lock)
        if lock is None:
            return
        if self._held == 1:  # if the only target was replaced, publish its release first
            for other in locks:
                if other.state == "released" and other is not lock:
                    self._sent.pop("lock", None)
                    yield self._message("lock", other.to_json())
        if self._is_due("lock", (lock.target, lock.state), gaze.t, LOCK_INTERVAL_S):
            self._lock = lock
            yield self._message("lock", lock.to_json())

    def _locks_messages(self, held: list[Lock], t: float) -> Iterator[Message]:
        self._held = len(held)
        if self._is_due("locks", [(lock.target, lock.state) for lock in held], t, LOCK_INTERVAL_S):
            yield self._message("locks", compact_json([lock.to_dict() for lock in held]))

    def _scene_messages(self, gaze: Gaze | None, moving: bool) -> Iterator[Message]:
        subjects = (gaze and gaze.subjects) or ()
        watched = gaze.subject if gaze else None
        if self._is_due("motion", moving):
            yield self._message("motion", "ON" if moving else "OFF")
        summary = subjects and (watched, [(subject.id, subject.label) for subject in subjects])
        if not self._is_due("subjects", summary, gaze.t if gaze else 0.0, SUBJECTS_INTERVAL_S):
            return
        listed = [subject.model_dump() for subject in subjects]
        yield self._message("subjects", compact_json({"subjects": listed, "subject": watched}))
        counts = Counter(subject.label for subject in subjects)
        for label in counts:
            yield from self.add_label(label)
        for label, before in self._counts.items():
            if counts[label] != before:
                self._counts[label] = counts[label]
                yield Message(self._topics.count(self._source, label), str(counts[label]))

    def _is_due(self, leaf: str, summary: object, t: float = 0.0, interval_s: float = math.inf) -> bool:
        """A changed summary is due at once. An unchanged one is due once an interval, unless it is empty."""
        last = self._sent.get(leaf)
        if last and last[0] == summary and (not summary or 0 <= t - last[1] < interval_s):
            return False
        self._sent[leaf] = summary, t
        return True

    def _message(self, leaf: str, payload: str) -> Message:
        return Message(self._topics.of(self._source, leaf), payload)


def _released(lock: Lock) -> Lock:
    return lock.model_copy(update={"state": "released", "confidence": 0.0})


def by_source(topics: Topics, retained: Mapping[str, Payload]) -> dict[str, Leaves]:
    found: dict[str, dict[str, Payload]] = {}
    for topic, payload in retained.items():
        if topic.startswith(f"{topics.base}/"):
            source, leaf = topics.split(topic)
            found.setdefault(source, {})[leaf] = payload
    return {source: leaves for source, leaves in found.items() if _is_ours(source, leaves)}


def labels_in(leaves: Leaves) -> list[str]:
    return [unquote(leaf.removeprefix(COUNT)) for leaf in leaves if leaf.startswith(COUNT)]


def end_leftovers(topics: Topics, source: str, leaves: Leaves) -> Iterator[Message]:
    """End the lock, and clear the head, its presets, the zones and the picture.

    Topics that carry events get a last event and are never emptied, as their subscribers expect JSON.
    """
    with suppress(ValidationError):
        if (lock := Lock.model_validate_json(leaves.get("lock", ""))).state != "released":
            yield Message(topics.of(source, "lock"), _released(lock).to_json())
    if "ptz" in leaves:
        yield from (Message(entity.topic, "") for entity in Device(topics, source).head())
        yield Message(topics.of(source, "ptz"), "")
    if "presets" in leaves:
        yield from (Message(entity.topic, "") for entity in Device(topics, source).presets(()))
        yield Message(topics.of(source, "presets"), "")
    if "picture" in leaves:
        yield Message(topics.of(source, "picture"), "")
    for leaf in leaves:
        if leaf.startswith(ZONE):
            yield from end_zone(topics, source, unquote(leaf.removeprefix(ZONE)))


def end_source(topics: Topics, source: str, leaves: Leaves) -> Iterator[Message]:
    farewell = Status(source=source, state="ended", message="removed").to_json()
    if leaves.get("status") == farewell:
        return
    device = Device(topics, source)
    for entity in (*device.basics(), *map(device.count, labels_in(leaves))):
        yield Message(entity.topic, "")
    yield from end_leftovers(topics, source, leaves)
    for leaf in leaves:
        if leaf in ("locks", "motion", "subjects") or leaf.startswith(COUNT):
            yield Message(topics.of(source, leaf), "")
    yield Message(topics.of(source, "status"), farewell)


def _is_ours(source: str, leaves: Leaves) -> bool:
    """Other programs may publish under the same base, and their topics are left alone."""
    with suppress(ValidationError):
        return Status.model_validate_json(leaves.get("status", "")).source == source
    return False
