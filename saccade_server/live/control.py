"""The commands that clients may send to a feed, shared by HTTP and MQTT."""

import asyncio
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import Field

from saccade_server.config import Config
from saccade_server.errors import UnavailableError
from saccade_server.events import JsonModel
from saccade_server.eye import Eye
from saccade_server.eye.warmup import Stage
from saccade_server.live.feed import Feed
from saccade_server.live.result import FrameResult
from saccade_server.live.service import Service, Templates
from saccade_server.sources.demo import demo_templates
from saccade_server.targets.detectors.preferences import check_preferred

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


class Control:
    """Each command returns once the eye has carried it out, or raises SaccadeError and changes nothing.

    Commands wait for any kernels that are still being compiled.
    """

    def __init__(self, service: Service, source: str | None) -> None:
        self._service = service
        self.feed: Feed = service.feed(source)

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
        return await self._run(
            lambda eye: eye.lock(*box, name=target.name, add=target.add, seen=past_frames), with_frame=True
        )

    async def release(self, name: str | None = None) -> None:
        await self._wait_for_start()
        await self._run(lambda eye: eye.release(name), with_frame=self.feed.is_running)

    async def rename(self, name: str, old: str | None = None) -> None:
        await self._check_locked()
        await self._run(lambda eye: eye.rename_target(name, old=old), with_frame=self.feed.is_running)

    async def saved_lock(self, name: str | None = None) -> tuple[str, bytes]:
        """The target's name, and the bytes of its file."""
        await self._check_locked()

        def save(eye: Eye) -> tuple[str, bytes]:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "target.npz")
                eye.save_target(path, name=name)
                return name or eye.targets[0], path.read_bytes()

        return await self._run(save)

    async def config(self) -> Config:
        return await self._run(lambda eye: eye.config)

    async def change_config(self, changes: Mapping[str, Any]) -> Config:
        await self._wait_for_start()
        before = await self.config()
        after = before.changed(changes)
        # An eye checks against its detector's labels, but only the server knows that it will get no detector.
        if not self._service.recipe.detector:
            check_preferred(after, (), before)
        if (after.cortex, after.periphery) != (before.cortex, before.periphery):
            await self._wait_for_kernels("extras")

        def apply(eye: Eye) -> Config:
            eye.config = eye.config.changed(changes)
            return eye.config

        return await self._run(apply)

    async def use_demo_templates(self, demo: bool) -> None:
        await self._wait_for_kernels("recognizer")
        custom = self._service.initial_templates() == "custom"
        kind: Templates = "custom" if custom else None
        templates: Any = self._service.recipe.templates if custom else None
        if demo:
            kind = "demo"
            templates = demo_templates()
        await self._run(lambda eye: eye.use_templates(templates))
        self._service.templates[self.feed.name] = kind

    async def _check_locked(self) -> None:
        await self._wait_for_start()
        if not (self.feed.latest and self.feed.latest.locks):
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
