"""The routes of the history of visits."""

import asyncio
from datetime import datetime
from typing import Annotated
from urllib.parse import urlencode

from fastapi import APIRouter, Depends, Path, Query, Request, Response

from saccade_server.errors import InputError, UnavailableError, UnknownSourceError
from saccade_server.events import JsonModel
from saccade_server.live.store.visits import StoredVisit, VisitFilter, VisitTable
from saccade_server.server.context import Context
from saccade_server.server.pictures import JpegResponse

MAX_PAGE = 500
DELETE_TIMEOUT_S = 60.0

router = APIRouter(prefix="/api/visits")
VisitId = Annotated[int, Path(ge=0, lt=2**63)]
_TIME = "Unix time in seconds, or ISO 8601, which is the server's local time unless it has an offset."


class VisitChoices(JsonModel):
    """The values that the filters can take."""

    sources: list[str]
    labels: list[str]
    zones: list[str]


async def _table(context: Context) -> VisitTable:
    if not context.service.store:
        raise UnavailableError("this server keeps no visits; start it with --data DIR")
    return context.service.store.visits


History = Annotated[VisitTable, Depends(_table)]


@router.get("")
async def visits(
    history: History,
    request: Request,
    response: Response,
    source: Annotated[str | None, Query(description="Without it, all.")] = None,
    label: str | None = None,
    zone: str | None = None,
    since: Annotated[str | None, Query(description=f"Started then or later: {_TIME}")] = None,
    until: Annotated[str | None, Query(description="Started before then.")] = None,
    before: Annotated[
        int | None, Query(ge=0, lt=2**63, description="The last id of the page before.")
    ] = None,
    limit: Annotated[int, Query(ge=1, le=MAX_PAGE)] = 50,
) -> list[StoredVisit]:
    """A page of visits, newest first. If there are more, the Link header gives the next page."""
    times = _unix_time(since, "since"), _unix_time(until, "until")
    wanted = VisitFilter(source or None, label or None, zone or None, *times, before)
    page = await asyncio.to_thread(history.page, wanted, limit + 1)
    if len(page) > limit:
        query = {key: value for key, value in request.query_params.items() if key != "token"}
        response.headers["link"] = (
            f'<visits?{urlencode({**query, "before": page[limit - 1].id})}>; rel="next"'
        )
    return page[:limit]


@router.get("/choices")
async def choices(history: History) -> VisitChoices:
    """The sources, labels and zones that occur in the history."""
    return VisitChoices(**await asyncio.to_thread(history.choices))


@router.get("/{id}.jpg", response_class=JpegResponse)
async def picture(history: History, id: VisitId) -> Response:
    """A visit's best picture. It may improve until the visit ends."""
    if not (jpeg := await asyncio.to_thread(history.picture, id)):
        raise _unknown(id)
    return JpegResponse(jpeg)


@router.delete("/{id}", status_code=204)
async def delete_visit(context: Context, history: History, id: VisitId) -> None:
    """Delete a visit and its picture."""
    if not await asyncio.to_thread(history.has, id):
        raise _unknown(id)
    await _delete(context, id)


@router.delete("", status_code=204, dependencies=[Depends(_table)])
async def delete_all(context: Context, request: Request) -> None:
    """Delete every visit of every source, and their pictures."""
    if filters := [name for name in request.query_params if name != "token"]:
        raise InputError(
            f"this deletes all visits, and takes no {filters[0][:40]!r}; delete others by their ids"
        )
    await _delete(context, None)


async def _delete(context: Context, visit_id: int | None) -> None:
    deleted = await asyncio.to_thread(context.service.visits.delete, visit_id)
    try:
        await asyncio.wait_for(asyncio.wrap_future(deleted), DELETE_TIMEOUT_S)
    except TimeoutError:
        raise UnavailableError("the disk is slow, and the deletion is still under way") from None


def _unknown(visit_id: int) -> UnknownSourceError:
    return UnknownSourceError(f"there is no visit {visit_id}; it may have expired or been deleted")


def _unix_time(text: str | None, name: str) -> float | None:
    if not text:
        return None
    try:
        if text.replace(".", "", 1).isdecimal():
            return float(text)
        date, clock = text[:10], text[11:]
        # An offset's plus sign arrives as a space, unless the client has escaped it.
        return datetime.fromisoformat(f"{date}T{clock.replace(' ', '+')}" if clock else text).timestamp()
    except (ValueError, OverflowError, OSError):
        raise InputError(
            f"{name} must be Unix time or ISO 8601, as in 2026-05-01T22:00; got {text[:40]!r}"
        ) from None
