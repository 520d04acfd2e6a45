"""The JSON routes: state, sources, commands and settings."""

from contextlib import nullcontext
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, Body, Header, Query, Response
from fastapi.responses import JSONResponse

from saccade_server.config import PROFILES, Config
from saccade_server.events import Fixation, Gaze, JsonModel, Lock, Recognition, SourceState, event_schema
from saccade_server.live.control import Control, Point, RequestBody, Target, config_tag, wait_for_disk
from saccade_server.live.feed import Feed
from saccade_server.live.result import NO_EVENTS
from saccade_server.live.setup import differences
from saccade_server.live.store.changes import ClientKind, Templates
from saccade_server.server.context import AppContext, Context, SourceControl, SourceName
from saccade_server.server.encoding import current_status
from saccade_server.sources import Kind

router = APIRouter(prefix="/api")
TargetName = Annotated[str | None, Query(description="Which target, of several.")]


class _SourceStatus(JsonModel, extra="forbid"):
    state: SourceState
    message: str
    width: int | None
    """Null before the first frame."""
    height: int | None


class Compiling(JsonModel, extra="forbid"):
    stage: str
    fraction: float
    """How much of that stage is done, from 0 to 1."""


class State(_SourceStatus):
    """The latest event of each kind, or null."""

    source: str
    gaze: Gaze | None
    fixation: Fixation | None
    lock: Lock | None
    """The lock that has the gaze, or else the first."""
    locks: list[Lock]
    recognition: Recognition | None
    templates: Templates
    detector: bool
    """Whether the source was given a detector."""
    compiling: Compiling | None
    """Null unless kernels are being compiled."""
    ptz: dict[str, Any] | None
    """As from /api/ptz; null if the source has no head."""
    run: str
    """Changes when the server restarts."""
    serial: int
    """Within a run, the answer or /ws/view header with the higher one has the newer `ptz` and `compiling`."""


class SourceInfo(_SourceStatus):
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
    broken: int
    """Frames that were skipped because they could not be decoded."""
    subscribers: int
    removable: bool
    """Whether a client started the source, and so may remove it."""
    motion: bool
    """Whether something has moved in the last 5 s."""
    subjects: dict[str, int]
    """How many are in view, by label."""
    ptz: bool
    """Whether the source has a pan-tilt head."""


class Difference(JsonModel, extra="forbid"):
    start: Any
    """What the config file, the flags or the defaults gave."""
    now: Any


class LiveChanges(JsonModel, extra="forbid"):
    source: str
    changes: dict[str, Difference]
    """By the name of a setting, `locks` (as lists of names) or `templates`."""
    kept: bool
    """Whether changes outlast a restart, as they do with --data."""
    problem: str | None
    """Why the data folder cannot be written just now."""
    notice: str | None
    """Says where a damaged database was put, if this run found one."""


class NewSource(RequestBody):
    kind: ClientKind


class NewName(RequestBody):
    name: str


class TemplateChoice(RequestBody):
    demo: bool
    """True for the demo scene's patterns; false for those of the command line, if any."""


@router.get("/state", response_model=State)
async def state(context: Context, control: SourceControl) -> Response:
    """The current gaze and lock."""
    feed = control.feed
    result = feed.latest
    events = result.latest_events() if result else NO_EVENTS
    if events["lock"] and events["lock"]["state"] == "released":
        events["lock"] = None
    more = {
        "templates": control.setup.templates,
        "detector": control.setup.plan.recipe.detector is not None,
        **current_status(context.service, feed),
    }
    return JSONResponse({"source": feed.name, **_source_status(feed), **events, **more})


@router.get("/sources")
async def sources(context: Context, source: SourceName = None) -> list[SourceInfo]:
    """Each source's state and rates, or only the named one's."""
    feeds = context.service.feeds.values() if source is None else [context.service.feed(source)]
    return [_describe(context, feed) for feed in feeds]


@router.post("/sources")
async def add_source(context: Context, wanted: NewSource) -> SourceInfo:
    """Start the demo or the browser source, unless one is running."""
    async with context.changing_sources:
        feed = await context.in_worker(context.service.ensure, wanted.kind)
        await Control(context.service, feed.name).remember()
        return _describe(context, feed)


@router.delete("/sources", status_code=204)
async def remove_source(context: Context, source: SourceName = None) -> None:
    """Stop a source that a client started."""
    async with context.changing_sources:
        await wait_for_disk(context.service.remove(context.service.feed(source)))


@router.post("/look", status_code=204)
async def look(control: SourceControl, point: Point) -> None:
    """Move the eye."""
    await control.look(point)


@router.get("/lock")
async def lock_names(control: SourceControl) -> list[str]:
    """The names of the locks, also while the source has no picture."""
    return await control.lock_names()


@router.post("/lock", status_code=204)
async def lock(context: Context, control: SourceControl, target: Target, response: Response) -> None:
    """Lock on a target. The Saccade-Target header gives its name, percent-encoded."""
    async with nullcontext() if target.frame is None else context.locking_past_frame:
        response.headers["saccade-target"] = quote(await control.lock(target), safe="")


@router.patch("/lock", status_code=204)
async def rename(control: SourceControl, new: NewName, name: TargetName = None) -> None:
    """Rename a target."""
    await control.rename(new.name, name)


@router.delete("/lock", status_code=204)
async def release(control: SourceControl, name: TargetName = None) -> None:
    """Release a lock, or without a name all of them."""
    await control.release(name)


@router.get("/lock.npz", response_class=Response)
async def saved_lock(control: SourceControl, name: TargetName = None) -> Response:
    """A lock as a file for --target."""
    name, data = await control.saved_lock(name)
    disposition = f"attachment; filename*=UTF-8''{quote(name, safe='')}.npz"
    return Response(data, media_type="application/octet-stream", headers={"content-disposition": disposition})


@router.get("/config")
async def config(control: SourceControl, response: Response) -> Config:
    """The settings. The ETag header changes with them."""
    return _tagged(await control.config(), response)


@router.patch("/config")
async def change_config(
    control: SourceControl,
    changes: Annotated[dict[str, Any], Body()],
    response: Response,
    if_match: Annotated[
        str | None, Header(description="Refuse with 412 unless this is still the ETag.")
    ] = None,
) -> Config:
    """Change the settings that are named."""
    return _tagged(await control.change_config(changes, None if if_match == "*" else if_match), response)


@router.get("/changes")
async def live_changes(context: Context, control: SourceControl) -> LiveChanges:
    """How the source differs from what the start gave it."""
    setup = control.setup
    pairs = differences(setup.start_config, await control.config())
    locks = list(setup.start_locks), await control.lock_names()
    if setup.locks_changed and any(locks):
        pairs["locks"] = locks
    if setup.templates != setup.start_templates:
        pairs["templates"] = setup.start_templates, setup.templates
    store = context.service.store
    return LiveChanges(
        source=control.feed.name,
        changes={name: Difference(start=start, now=now) for name, (start, now) in pairs.items()},
        kept=store is not None,
        problem=store.writer.problem if store else None,
        notice=store.database.notice if store else None,
    )


@router.delete("/changes", status_code=204)
async def reset(
    control: SourceControl,
    name: Annotated[str | None, Query(description="A setting, locks or templates. Without it, all.")] = None,
) -> None:
    """Go back to what the start gave."""
    await control.reset(name)


@router.put("/templates", status_code=204)
async def templates(control: SourceControl, choice: TemplateChoice) -> None:
    """Switch the demo scene's templates on or off."""
    await control.use_demo_templates(choice.demo)


@router.get("/config.schema.json")
async def config_schema() -> dict[str, Any]:
    """The JSON Schema of the settings. `profiles` holds what each profile sets."""
    return Config.model_json_schema() | {"profiles": PROFILES}


@router.get("/events.schema.json")
async def events_schema() -> dict[str, Any]:
    """The JSON Schema that every event satisfies."""
    return event_schema()


def _tagged(config: Config, response: Response) -> Config:
    response.headers["etag"] = config_tag(config)
    return config


def _source_status(feed: Feed) -> dict[str, Any]:
    status = feed.status
    result = feed.latest
    width, height = (result.glance.width, result.glance.height) if result else (None, None)
    return {"state": status.state, "message": status.message, "width": width, "height": height}


def _describe(context: AppContext, feed: Feed) -> SourceInfo:
    result = feed.current_result()
    return SourceInfo(
        **_source_status(feed),
        name=feed.name,
        kind=feed.kind,
        fps=feed.stats.fps() if result else None,
        latency_ms=feed.stats.latency.median_ms(),
        step_ms=feed.stats.step.median_ms(),
        frames=feed.stats.frames,
        dropped=feed.mailbox.dropped,
        broken=feed.source.broken_frames,
        subscribers=context.clients.count("subscribers", feed.name),
        removable=context.service.setups[feed.name].started_as is not None,
        motion=bool(result and result.motion),
        subjects=result.counts() if result else {},
        ptz=feed.autotracker is not None,
    )
