"""The commands that clients may send to a feed, shared by HTTP and MQTT."""

import asyncio
import hashlib
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

from pydantic import Field

from saccade_server.config import Config
from saccade_server.errors import OutputError, StaleError, UnavailableError
from saccade_server.events import JsonModel
from saccade_server.eye import Eye
from saccade_server.eye.warmup import Stage, needs_extras
from saccade_server.live.feed import Feed
from saccade_server.live.result import FrameResult
from saccade_server.live.service import Service
from saccade_server.live.setup import LOCKS, TEMPLATES
from saccade_server.live.store.changes import Templates

TIMEOUT_S = 5.0

T = TypeVar("T")


class RequestBody(JsonModel, extra="forbid", defer_build=False):
    """Base of what clients send. FastAPI warns about a body whose validator is built lazily."""


class Point(RequestBody, strict=True, allow_inf_nan=False):
    """A place in the source's pixels."""

    x: float
    y: float


class Target(Point):
    """What to lock on: x and y are its centre. With no size, the eye chooses one."""

    width: float | None = None
    height: float | None = None
    name: str = "target"
    add: bool = False
    """Keep the other locks. The default name is then the first unused of target, target-2 and so on."""
    frame: int | None = Field(default=None, ge=0, lt=2**63)
    """The number of the frame in which the box was chosen; by default the next frame."""


def describe_errors(problems: Sequence[Mapping[str, Any]]) -> str:
    """Pydantic's validation errors as one line."""
    lines = []
    for problem in problems[:3]:
        if problem["type"] == "json_invalid":
            return 'the body is not valid JSON; send an object, as in {"x": 120, "y": 80}'
        field = str(problem["loc"][-1])[:40] if problem["loc"] else "body"
        lines.append(f"{field}: {problem['msg'][0].lower()}{problem['msg'][1:]}")
    return "; ".join(lines)


def config_tag(config: Config) -> str:
    """An HTTP entity tag, which changes with any setting."""
    return f'"{hashlib.sha256(config.model_dump_json().encode()).hexdigest()[:16]}"'


async def wait_for_disk(written: Future[None] | None) -> None:
    """A failing disk does not fail a command: the write is retried, and meanwhile shows in /healthz."""
    if written:
        with suppress(OutputError, TimeoutError):
            await asyncio.wait_for(asyncio.wrap_future(written), TIMEOUT_S)


class Control:
    """Each command returns once the eye has carried it out, or raises SaccadeError and changes nothing.

    Commands wait for any kernels that are still being compiled, and for their changes to be stored.
    """

    def __init__(self, service: Service, source: str | None) -> None:
        self._service = service
        self.feed: Feed = service.feed(source)
        self.setup = service.setups[self.feed.name]

    async def latest_result(self) -> FrameResult:
        """Raises UnavailableError unless the source is running."""
        await self._wait_for_start()
        if not (result := self.feed.current_result()):
            raise UnavailableError(f"{self.feed.name} has no picture now ({self.feed.status_line()})")
        return result

    async def look(self, point: Point) -> None:
        await self.latest_result()
        await self._run(lambda eye: eye.look(point.x, point.y), with_frame=True)

    async def lock(self, target: Target) -> str:
        """Returns the name that the target was given."""
        glance = (await self.latest_result()).glance
        await self._wait_for_kernels("lock")
        past_frames = []
        if target.frame is not None:
            size = glance.width, glance.height
            past_frames = await asyncio.to_thread(self.feed.frame_history.since, target.frame, size)
        box = target.x, target.y, target.width, target.height
        name = await self._run(
            lambda eye: eye.lock(*box, name=target.name, add=target.add, seen=past_frames), with_frame=True
        )
        await self.remember(locks_changed=True)
        return name

    async def release(self, name: str | None = None) -> None:
        await self._wait_for_start()
        had_locks = bool(await self.lock_names())
        await self._run(lambda eye: eye.release(name), with_frame=self.feed.is_running)
        await self.remember(locks_changed=had_locks)

    async def rename(self, name: str, old: str | None = None) -> None:
        await self._check_locked()
        await self._run(lambda eye: eye.rename_target(name, old=old), with_frame=self.feed.is_running)
        await self.remember(locks_changed=True)

    async def saved_lock(self, name: str | None = None) -> tuple[str, bytes]:
        """The target's name, and the bytes of its file."""
        await self._check_locked()

        def save(eye: Eye) -> tuple[str, bytes]:
            packed = eye.target_bytes(name)
            return name or eye.targets[0], packed

        return await self._run(save)

    async def lock_names(self) -> list[str]:
        return await self._run(lambda eye: eye.targets)

    async def config(self) -> Config:
        return await self._run(lambda eye: eye.config)

    async def change_config(self, changes: Mapping[str, Any], if_tag: str | None = None) -> Config:
        """With `if_tag`, raises StaleError unless that is still the settings' `config_tag`."""
        await self._wait_for_start()
        before = await self.config()
        if needs_extras(before, before.changed(changes)):
            await self._wait_for_kernels("extras")

        def apply(eye: Eye) -> Config:
            if if_tag is not None and config_tag(eye.config) not in if_tag:
                raise StaleError("the settings have changed since you read them; read them again")
            self.setup.set_config(eye, eye.config.changed(changes))
            return eye.config

        config = await self._run(apply)
        await self.remember()
        return config

    async def use_demo_templates(self, demo: bool) -> None:
        custom = self.setup.start_templates == "custom"
        await self._use_templates("demo" if demo else "custom" if custom else None)

    async def reset(self, name: str | None) -> None:
        """Go back to what the start gave: for one setting, the locks or the templates, or with None all."""
        settings = self.setup.start_settings(name)
        if name in (None, LOCKS) and self.setup.locks_changed:
            await self._wait_for_kernels("lock")
            await self._run(self.setup.reset_locks, with_frame=self.feed.is_running)
        if name in (None, TEMPLATES) and self.setup.templates != self.setup.start_templates:
            await self._use_templates(self.setup.start_templates)
        await self.change_config(settings)

    async def remember(self, locks_changed: bool = False) -> None:
        """Store the source's live changes."""

        def remember(eye: Eye) -> Future[None] | None:
            self.setup.locks_changed |= locks_changed
            return self._service.remember(eye)

        await wait_for_disk(await self._run(remember))

    async def _use_templates(self, kind: Templates) -> None:
        await self._wait_for_kernels("recognizer")
        await self._run(lambda eye: self.setup.use_templates(eye, kind))
        await self.remember()

    async def _check_locked(self) -> None:
        await self._wait_for_start()
        if not await self.lock_names():
            raise UnavailableError(f"{self.feed.name} has no target; lock on something first")

    async def _wait_for_start(self) -> None:
        await asyncio.wrap_future(self._service.started)

    async def _wait_for_kernels(self, stage: Stage) -> None:
        await asyncio.wrap_future(self._service.kernel_loader.ready(stage))

    async def _run(self, action: Callable[[Eye], T], *, with_frame: bool = False) -> T:
        try:
            async with asyncio.timeout(TIMEOUT_S):
                return await asyncio.wrap_future(self.feed.send(action, with_frame=with_frame))
        except TimeoutError:
            message = f"{self.feed.name} did not answer within {TIMEOUT_S:g} s; try again"
            raise UnavailableError(message) from None
