"""The commands that clients may give a feed, the same over HTTP and MQTT."""

import asyncio
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from saccade_server.config import Config
from saccade_server.eye import Eye
from saccade_server.eye.warmup import Stage
from saccade_server.live.errors import NotNowError
from saccade_server.live.feed import Feed
from saccade_server.live.service import Service
from saccade_server.live.sight import Sight

ANSWER_S = 5.0

Result = TypeVar("Result")


class Point(BaseModel):
    """A place in the source's pixels."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, use_attribute_docstrings=True)

    x: float
    y: float


class Target(Point):
    """What to lock on: x and y are its centre. With no size, the eye chooses one."""

    width: float | None = None
    height: float | None = None
    name: str = "target"
    add: bool = False
    """Keep the other locks. With no name, it gets the first free one of target, target-2 and so on."""
    frame: int | None = Field(default=None, ge=0, lt=2**63)
    """The number of the picture in which the place was chosen. Without it, the next frame."""


def explain(problems: Sequence[Mapping[str, Any]]) -> str:
    """Pydantic's findings as one line."""
    lines = []
    for problem in problems[:3]:
        if problem["type"] == "json_invalid":
            return 'the body is not valid JSON; send an object, as in {"x": 120, "y": 80}'
        field = str(problem["loc"][-1])[:40] if problem["loc"] else "body"
        lines.append(f"{field}: {problem['msg'][0].lower()}{problem['msg'][1:]}")
    return "; ".join(lines)


class Control:
    """Each command returns once the eye has carried it out, or raises SaccadeError and changes nothing.

    On a first start they wait for the kernels.
    """

    def __init__(self, service: Service, source: str | None) -> None:
        self._service = service
        self.feed: Feed = service.feed(source)

    async def sight(self) -> Sight:
        """The latest frame, while the source is running."""
        await self._started()
        feed = self.feed
        if not (sight := feed.current_sight()):
            reason = f"{feed.status.state}: {feed.status.message}".removesuffix(": ")
            raise NotNowError(f"{feed.name} has no picture now ({reason})")
        return sight

    async def look(self, point: Point) -> None:
        await self.sight()
        await self._run(lambda eye: eye.look(point.x, point.y), with_frame=True)

    async def lock(self, target: Target) -> str:
        """Gives the name that the target got."""
        glance = (await self.sight()).glance
        await self._warm("lock")
        place = target.x, target.y, target.width, target.height
        seen = []
        if target.frame is not None:
            seen = await asyncio.to_thread(self.feed.shown.since, target.frame, (glance.width, glance.height))
        return await self._run(
            lambda eye: eye.lock(*place, name=target.name, add=target.add, seen=seen), with_frame=True
        )

    async def release(self, name: str | None = None) -> None:
        await self._started()
        await self._run(lambda eye: eye.release(name), with_frame=self.feed.status.state == "running")

    async def rename(self, name: str, old: str | None = None) -> None:
        await self._check_locked()
        running = self.feed.status.state == "running"
        await self._run(lambda eye: eye.rename_target(name, old=old), with_frame=running)

    async def saved_lock(self, name: str | None = None) -> tuple[str, bytes]:
        """The target's name, and the bytes of its file."""
        await self._check_locked()

        def save(eye: Eye) -> tuple[str, bytes]:
            with tempfile.TemporaryDirectory() as folder:
                eye.save_target(path := Path(folder, "target.npz"), name=name)
                return name or eye.targets[0], path.read_bytes()

        return await self._run(save)

    async def config(self) -> Config:
        return await self._run(lambda eye: eye.config)

    async def tune(self, changes: Mapping[str, Any]) -> Config:
        await self._started()
        before = await self.config()
        after = before.changed(changes)
        if (after.cortex, after.periphery) != (before.cortex, before.periphery):
            await self._warm("extras")

        def apply(eye: Eye) -> Config:
            eye.config = eye.config.changed(changes)
            return eye.config

        return await self._run(apply)

    async def use_demo_templates(self, demo: bool) -> None:
        from saccade_server.sources.demo import demo_templates

        await self._warm("recognizer")
        custom = self._service.first_templates() == "custom"
        templates = demo_templates() if demo else self._service.recipe.templates if custom else None
        await self._run(lambda eye: eye.use_templates(templates))
        self._service.templates[self.feed.name] = "demo" if demo else "custom" if custom else None

    async def _check_locked(self) -> None:
        await self._started()
        if not (self.feed.sight and self.feed.sight.locks):
            raise NotNowError(f"{self.feed.name} has no target; lock on something first")

    async def _started(self) -> None:
        await asyncio.wrap_future(self._service.started)

    async def _warm(self, stage: Stage) -> None:
        await asyncio.wrap_future(self._service.warmer.ready(stage))

    async def _run(self, action: Callable[[Eye], Result], *, with_frame: bool = False) -> Result:
        try:
            async with asyncio.timeout(ANSWER_S):
                return await asyncio.wrap_future(self.feed.send(action, with_frame=with_frame))
        except TimeoutError:
            raise NotNowError(f"{self.feed.name} did not answer within {ANSWER_S:g} s; try again") from None
