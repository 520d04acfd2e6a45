"""One source's set-up: what the start gave it, and the live changes that win over that."""

import hashlib
import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from saccade_server.config import PROFILES, Config
from saccade_server.errors import InputError
from saccade_server.eye import Eye, Recipe
from saccade_server.eye.recipe import LockOrigin, add_lock
from saccade_server.live.store.changes import Changes, ClientKind, Templates
from saccade_server.outputs.stream.address import ReceiverAddress
from saccade_server.ptz import Autotracker, HeadMemory
from saccade_server.sources.demo import demo_templates, names_the_demo
from saccade_server.targets.detectors.preferences import check_preferred

LOCKS = "locks"  # the names, among those of the settings, of the other things that can be reset
TEMPLATES = "templates"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SourcePlan:
    """All that the flags and the config file say about one source."""

    name: str
    spec: str
    recipe: Recipe
    camera_size: tuple[int, int] | None = None
    fps: float | None = None
    certificates: Path | None = None
    autotracker: Autotracker | None = None
    receivers: tuple[ReceiverAddress, ...] = ()  # of its stream


class SourceSetup:
    """Methods that take the eye must run on its thread."""

    def __init__(self, plan: SourcePlan, started_as: ClientKind | None = None) -> None:
        self.plan = plan
        self.started_as = started_as
        self.start_config = plan.recipe.config
        self.start_locks = plan.recipe.named_locks()
        self.start_templates: Templates = None
        if plan.recipe.templates is not None:
            self.start_templates = "demo" if names_the_demo(plan.recipe.templates) else "custom"
        self.templates = self.start_templates
        self.locks_changed = False
        self._idle_head: HeadMemory | None = None  # kept through a run that has no head
        self._fingerprints = {name: _fingerprint(origin) for name, origin in self.start_locks.items()}

    def build_eye(self, changes: Changes) -> Eye:
        """The eye of the plan, with each earlier change whose value at the start is still the same."""
        eye = self.plan.recipe.build(self.plan.name)
        if changes.start_locks is not None:
            self.locks_changed = True
            eye.release()
            for name, origin in self._restored_locks(changes.locks, changes.start_locks).items():
                try:
                    add_lock(eye, name, origin)
                except InputError as error:
                    log.warning("%s: the lock %r is not restored: %s", self.plan.name, name, error)
        start = self.start_config.model_dump(mode="json")
        for key, (replaced, value) in changes.settings.items():
            if key in start and start[key] == replaced:
                try:
                    self.set_config(eye, Config().changed({**eye.config.model_dump(), key: value}))
                except InputError as error:
                    log.warning("%s: the change to %s is not restored: %s", self.plan.name, key, error)
        if changes.templates and changes.templates[0] == self.start_templates:
            self.use_templates(eye, changes.templates[1])
        self._idle_head = changes.head
        if changes.head and self.plan.autotracker:
            self.plan.autotracker.restore(changes.head)
        return eye

    def changes(self, eye: Eye) -> Changes:
        """How the eye now differs from the plan."""
        templates = self.start_templates, self.templates
        return Changes(
            settings=differences(self.start_config, eye.config),
            templates=None if self.templates == self.start_templates else templates,
            start_locks=self._fingerprints if self.locks_changed else None,
            locks={name: _file_of(eye, name) for name in eye.targets if self.locks_changed},
            started_as=self.started_as,
            head=self.plan.autotracker.memory() if self.plan.autotracker else self._idle_head,
        )

    def set_config(self, eye: Eye, config: Config) -> None:
        # An eye checks against its detector's labels, but only the server knows that it will get no detector.
        if not self.plan.recipe.detector:
            check_preferred(config, (), eye.config)
        eye.config = config

    def use_templates(self, eye: Eye, kind: Templates) -> None:
        eye.use_templates(kind and (demo_templates() if kind == "demo" else self.plan.recipe.templates))
        self.templates = kind

    def start_settings(self, name: str | None) -> dict[str, Any]:
        """The changes that reset one setting, or with None all. A profile brings its settings along."""
        start = self.start_config.model_dump()
        if name not in (None, LOCKS, TEMPLATES, *start):
            raise InputError(
                f"there is nothing named {name!r:.60} to reset; name a setting, locks or templates"
            )
        of_profiles = {key for profile in PROFILES.values() for key in profile} if name == "profile" else ()
        return {key: value for key, value in start.items() if name in (None, key) or key in of_profiles}

    def reset_locks(self, eye: Eye) -> None:
        if self.locks_changed:
            for name, origin in self.start_locks.items():  # a file that has gone must fail before any change
                add_lock(Eye(), name, origin)
            eye.release()
            for name, origin in self.start_locks.items():
                add_lock(eye, name, origin)
            self.locks_changed = False

    def _restored_locks(
        self, stored: Mapping[str, bytes | None], before: Mapping[str, str]
    ) -> dict[str, LockOrigin]:
        """A lock that the start gives differently, or no longer gives, loses its live changes."""
        now = self._fingerprints
        renewed = {name for name in {*before, *now} if before.get(name) != now.get(name)}
        locks: dict[str, LockOrigin] = {}
        for name, npz in stored.items():
            if name not in renewed and (origin := npz or self.start_locks.get(name)):
                locks[name] = origin
        return locks | {name: origin for name, origin in self.start_locks.items() if name in renewed}


def differences(start: Config, now: Config) -> dict[str, tuple[Any, Any]]:
    """The settings that differ, each with its two values as JSON has them."""
    before: Mapping[str, Any] = start.model_dump(mode="json")
    after = now.model_dump(mode="json")
    return {key: (before[key], value) for key, value in after.items() if value != before[key]}


def _file_of(eye: Eye, name: str) -> bytes | None:
    try:
        return eye.target_bytes(name)
    except InputError:  # it still waits for a frame to learn from
        return None


def _fingerprint(origin: LockOrigin) -> str:
    if isinstance(origin, Path):
        try:
            with origin.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        except OSError:  # building the eye reports this
            return ""
    return repr(tuple(map(float, origin)))
