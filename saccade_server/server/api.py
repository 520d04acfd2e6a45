"""The JSON routes: state, sources, commands and settings."""

from contextlib import nullcontext
from typing import Annotated, Any, Literal
from urllib.parse import quote

from fastapi import APIRouter, Body, Query, Response
from fastapi.responses import JSONResponse
from pydantic import BaseModel, ConfigDict

from saccade_server.config import Config
from saccade_server.events import Fixation, Gaze, Lock, Recognition, SourceState, event_schema
from saccade_server.live.control import Point, Target
from saccade_server.live.feed import Feed
from saccade_server.live.service import Templates
from saccade_server.live.sight import NO_EVENTS
from saccade_server.server.context import Chosen, Context, Shared, SourceName
from saccade_server.server.encoding import head_status
from saccade_server.sources import Kind

router = APIRouter(prefix="/api")
TargetName = Annotated[str | None, Query(description="Which target, of several.")]


class _Model(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)


class _Condition(_Model):
    state: SourceState
    message: str
    width: int | None
    """Null before the first frame."""
    height: int | None


class Compiling(_Model):
    stage: str
    fraction: float
    """How much of that stage is done, from 0 to 1."""


class State(_Condition):
    """The latest event of each kind, or null."""

    source: str
    gaze: Gaze | None
    fixation: Fixation | None
    lock: Lock | None
    """The one that has the gaze, or else the first."""
    locks: list[Lock]
    recognition: Recognition | None
    templates: Templates
    detector: bool
    """Whether the server was started with one."""
    compiling: Compiling | None
    """Null unless kernels are being compiled."""
    ptz: dict[str, Any] | None
    """As from /api/ptz; null if the source has no head."""


class SourceInfo(_Condition):
    name: str
    kind: Kind
    fps: float | None
    """Measured; null until known, and while the source is down."""
    latency_ms: float | None
    """Recent median from reading a frame to its events being queued for every subscriber."""
    step_ms: float | None
    """Recent median of the eye's own time for a frame."""
    frames: int
    dropped: int
    """Frames that a newer one replaced before the eye took them."""
    subscribers: int
    removable: bool
    """Whether a client started it."""
    motion: bool
    """Whether something has moved in the last 5 s."""
    subjects: dict[str, int]
    """How many are in view, by label."""
    ptz: bool
    """Whether it has a pan-tilt head."""


class NewSource(_Model):
    kind: Literal["browser", "demo"]


class NewName(_Model):
    name: str


class TemplateChoice(_Model):
    demo: bool
    """True for the demo scene's patterns; false for those of the command line, if any."""


@router.get("/state", response_model=State)
async def state(shared: Shared, chosen: Chosen) -> Response:
    """The current gaze and lock."""
    service, feed, sight = shared.service, chosen.feed, chosen.feed.sight
    events = sight.latest_events() if sight else NO_EVENTS
    if events["lock"] and events["lock"]["state"] == "released":
        events["lock"] = None
    more = {
        "templates": service.templates[feed.name],
        "detector": service.recipe.detector is not None,
        "compiling": service.progress(),
        "ptz": head_status(feed),
    }
    return JSONResponse({"source": feed.name, **_condition(feed), **events, **more})


@router.get("/sources")
async def sources(shared: Shared, source: SourceName = None) -> list[SourceInfo]:
    """Each source's state and rates, or only the named one's."""
    feeds = shared.service.feeds.values() if source is None else [shared.service.feed(source)]
    return [_describe(shared, feed) for feed in feeds]


@router.post("/sources")
async def add_source(shared: Shared, wanted: NewSource) -> SourceInfo:
    """Start the demo or the browser source, unless one is running."""
    async with shared.changing_sources:
        return _describe(shared, await shared.in_worker(shared.service.ensure, wanted.kind))


@router.delete("/sources", status_code=204)
async def remove_source(shared: Shared, source: SourceName = None) -> None:
    """Stop a source that a client started."""
    async with shared.changing_sources:
        shared.service.remove(shared.service.feed(source))


@router.post("/look", status_code=204)
async def look(chosen: Chosen, point: Point) -> None:
    """Move the eye."""
    await chosen.look(point)


@router.post("/lock", status_code=204)
async def lock(shared: Shared, chosen: Chosen, target: Target, response: Response) -> None:
    """Lock on what is there. The Saccade-Target header gives the name that it got, percent-encoded."""
    async with nullcontext() if target.frame is None else shared.recalling:
        response.headers["saccade-target"] = quote(await chosen.lock(target), safe="")


@router.patch("/lock", status_code=204)
async def rename(chosen: Chosen, new: NewName, name: TargetName = None) -> None:
    """Rename a target."""
    await chosen.rename(new.name, name)


@router.delete("/lock", status_code=204)
async def release(chosen: Chosen, name: TargetName = None) -> None:
    """Release a lock, or without a name all of them."""
    await chosen.release(name)


@router.get("/lock.npz", response_class=Response)
async def saved_lock(chosen: Chosen, name: TargetName = None) -> Response:
    """A lock as a file for --target."""
    name, data = await chosen.saved_lock(name)
    disposition = f"attachment; filename*=UTF-8''{quote(name, safe='')}.npz"
    return Response(data, media_type="application/octet-stream", headers={"content-disposition": disposition})


@router.get("/config")
async def config(chosen: Chosen) -> Config:
    """The settings."""
    return await chosen.config()


@router.patch("/config")
async def change_config(chosen: Chosen, changes: Annotated[dict[str, Any], Body()]) -> Config:
    """Change the settings that are named, until the server stops."""
    return await chosen.tune(changes)


@router.put("/templates", status_code=204)
async def templates(chosen: Chosen, choice: TemplateChoice) -> None:
    """Switch the demo scene's templates on or off."""
    await chosen.use_demo_templates(choice.demo)


@router.get("/config.schema.json")
async def config_schema() -> dict[str, Any]:
    """The JSON Schema of the settings."""
    return Config.model_json_schema()


@router.get("/events.schema.json")
async def events_schema() -> dict[str, Any]:
    """The JSON Schema that every event satisfies."""
    return event_schema()


def _condition(feed: Feed) -> dict[str, Any]:
    status, sight = feed.status, feed.sight
    return {
        "state": status.state,
        "message": status.message,
        "width": sight and sight.glance.width,
        "height": sight and sight.glance.height,
    }


def _describe(shared: Context, feed: Feed) -> SourceInfo:
    meters, sight = feed.meters, feed.current_sight()
    return SourceInfo(
        **_condition(feed),
        name=feed.name,
        kind=feed.kind,
        fps=meters.fps() if sight else None,
        latency_ms=meters.latency.median_ms(),
        step_ms=meters.step.median_ms(),
        frames=meters.frames,
        dropped=feed.slot.dropped,
        subscribers=shared.clients.count("subscribers", feed.name),
        removable=feed.name in shared.service.added,
        motion=bool(sight and sight.motion),
        subjects=sight.counts() if sight else {},
        ptz=feed.tracker is not None,
    )
