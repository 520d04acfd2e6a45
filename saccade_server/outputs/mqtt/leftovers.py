"""Corrects what a broker still retains of a lock, a head or a source that is no more.

Topics that carry events get a last event and are never emptied, as their subscribers expect JSON.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from urllib.parse import unquote

from pydantic import ValidationError

from saccade_server.events import Lock, Status
from saccade_server.outputs.mqtt.discovery import Device
from saccade_server.outputs.mqtt.report import released
from saccade_server.outputs.mqtt.topics import COUNT, Message, Topics

Leaves = Mapping[str, str]  # a source's retained payloads


def by_source(topics: Topics, retained: Mapping[str, str]) -> dict[str, Leaves]:
    found: dict[str, dict[str, str]] = {}
    for topic, payload in retained.items():
        if topic.startswith(f"{topics.base}/"):
            source, leaf = topics.split(topic)
            found.setdefault(source, {})[leaf] = payload
    return {source: leaves for source, leaves in found.items() if _is_of(source, leaves)}


def labels_in(leaves: Leaves) -> list[str]:
    return [unquote(leaf.removeprefix(COUNT)) for leaf in leaves if leaf.startswith(COUNT)]


def end_lock_and_head(topics: Topics, source: str, leaves: Leaves) -> Iterator[Message]:
    with suppress(ValidationError):
        if (lock := Lock.model_validate_json(leaves.get("lock", ""))).state != "released":
            yield Message(topics.of(source, "lock"), released(lock).to_json())
    if "ptz" in leaves:
        yield from (Message(entity.topic, "") for entity in Device(topics, source).head())
        yield Message(topics.of(source, "ptz"), "")


def end_source(topics: Topics, source: str, leaves: Leaves) -> Iterator[Message]:
    farewell = Status(source=source, state="ended", message="removed").to_json()
    if leaves.get("status") == farewell:
        return
    device = Device(topics, source)
    for entity in (*device.basics(), *map(device.count, labels_in(leaves))):
        yield Message(entity.topic, "")
    yield from end_lock_and_head(topics, source, leaves)
    for leaf in leaves:
        if leaf in ("locks", "motion", "subjects") or leaf.startswith(COUNT):
            yield Message(topics.of(source, leaf), "")
    yield Message(topics.of(source, "status"), farewell)


def _is_of(source: str, leaves: Leaves) -> bool:
    """Other programs may publish under the same base, and their topics are left alone."""
    try:
        return Status.model_validate_json(leaves.get("status", "")).source == source
    except ValidationError:
        return False
