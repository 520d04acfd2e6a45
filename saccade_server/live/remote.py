"""Adapts the service for the MQTT sink: commands by name, and the state that no event carries."""

import asyncio
import json
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from pydantic import ValidationError

from saccade_server.errors import InputError
from saccade_server.events import JsonModel
from saccade_server.live.control import Control, Point, Target, describe_errors
from saccade_server.live.service import Service
from saccade_server.ptz import Autotracker

_SWITCH = {b"on": True, b"true": True, b"1": True, b"off": False, b"false": False, b"0": False}


class _ReleaseBody(JsonModel):
    name: str


class MqttControl:
    def __init__(self, service: Service) -> None:
        self._service = service

    def sources(self) -> Collection[str]:
        return self._service.feeds

    def labels(self, source: str) -> list[str]:
        return self._service.expected_labels(source)

    def is_moving(self, source: str) -> bool:
        feed = self._service.feeds.get(source)
        return bool(feed and (result := feed.current_result()) and result.motion)

    def zones(self, source: str) -> Collection[str]:
        feed = self._service.feeds.get(source)
        return feed.config.zones if feed else ()

    def occupied_zones(self, source: str) -> Collection[str]:
        feed = self._service.feeds.get(source)
        return feed.occupied_zones() if feed and feed.config.zones else ()

    def picture(self, source: str) -> bytes | None:
        return self._service.visits.last_picture(source)

    def keeps_pictures(self, source: str) -> bool:
        feed = self._service.feeds.get(source)
        return bool(feed and self._service.visits.stores(feed.config))

    def watch_pictures(self, on_change: Callable[[str], None]) -> None:
        self._service.visits.on_picture = on_change

    def head(self, source: str) -> dict[str, Any] | None:
        autotracker = self._autotracker_of(source)
        return {"enabled": autotracker.enabled, "state": autotracker.state} if autotracker else None

    def presets(self, source: str) -> tuple[list[str], str | None]:
        autotracker = self._autotracker_of(source)
        return (autotracker.presets, autotracker.preset) if autotracker else ([], None)

    def watch_heads(self, on_change: Callable[[str], None]) -> None:
        for feed in self._service.feeds.values():
            if feed.autotracker:
                feed.autotracker.on_change = partial(on_change, feed.name)

    def obey(self, source: str, command: str, payload: bytes) -> None:
        """Run a command, and block until it is done."""
        control = Control(self._service, source)
        try:
            if command == "look":
                asyncio.run(control.look(Point.model_validate_json(payload)))
            elif command == "lock":
                asyncio.run(control.lock(Target.model_validate_json(payload)))
            elif command == "release":
                asyncio.run(control.release(_name_in(payload)))
            elif command == "ptz":
                autotracker = _autotracker(control)
                if (on := _SWITCH.get(payload.strip().lower())) is None:
                    raise InputError("send ON or OFF")
                autotracker.enable(on)
            elif command == "preset":
                _autotracker(control).go_to(payload.decode(errors="replace"))
            else:
                choices = "look, lock, release, ptz or preset"
                raise InputError(f"there is no command {command[:40]!r}; choose {choices}")
        except ValidationError as error:
            raise InputError(describe_errors(error.errors())) from None

    def _autotracker_of(self, source: str) -> Autotracker | None:
        feed = self._service.feeds.get(source)
        return feed.autotracker if feed else None


def _autotracker(control: Control) -> Autotracker:
    if not (autotracker := control.feed.autotracker):
        raise InputError(f"{control.feed.name} has no head; start the server with --ptz")
    return autotracker


def _name_in(payload: bytes) -> str | None:
    """The target to release. Any payload without a name, such as a button's PRESS, releases all."""
    try:
        message = json.loads(payload)
    except (ValueError, RecursionError):
        return None
    named = isinstance(message, dict) and "name" in message
    return _ReleaseBody.model_validate(message).name if named else None
