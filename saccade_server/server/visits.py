"""The routes of the history of visits."""

import asyncio
import math
import re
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
OTHER_PAGING = (
    "page",
    "offset",
    "after",
    "cursor",
)  # if ignored, these would give page 1 for ever
UNIX_TIMES = 1e8, 1e11  # 1973 to 5138. A smaller number is a date without hyphens, a larger one milliseconds.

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
    _refuse_unusable(request)
    first, last = _unix_time(since, "since"), _unix_time(until, "until")
    if first is not None and last is not None and first > last:
        raise InputError("since is later than until; swap them")
    wanted = VisitFilter(source or None, label or None, zone or None, first, last, before)
    page = await asyncio.to_thread(history.page, wanted, limit + 1)
    if len(page) > limit:
        edge = page[limit - 1]
        query = {key: value for key, value in request.query_params.items() if key != "token"}
        # The time keeps the place in the list even if that visit is deleted meanwhile.
        query |= {"before": str(edge.id), "until": f"{min(edge.started_at + 1e-4, last or math.inf):.6f}"}
        response.headers["link"] = f'<visits?{urlencode(query)}>; rel="next"'
    return page[:limit]


@router.get("/choices")
async def choices(history: History) -> VisitChoices:
    """The sources, labels and zones that occur in the history."""
    return VisitChoices(**await asyncio.to_thread(history.choices))


@router.get("/{id}.jpg", response_class=JpegResponse)
async def picture(history: History, id: VisitId) -> Response:
    """A visit's best picture. It may improve until the visit ends."""
    if not (jpeg := await asyncio.to_thread(history.picture, id)):
        await visit(history, id)
        raise UnknownSourceError(f"visit {id} has no picture")
    return JpegResponse(jpeg)


@router.get("/{id}")
async def visit(history: History, id: VisitId) -> StoredVisit:
    """One visit."""
    if not (found := await asyncio.to_thread(history.get, id)):
        raise UnknownSourceError(f"there is no visit {id}; it may have expired or been deleted")
    return found


@router.delete("/{id}", status_code=204)
async def delete_visit(context: Context, history: History, id: VisitId) -> None:
    """Delete a visit and its picture."""
    await visit(history, id)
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


def _refuse_unusable(request: Request) -> None:
    for name in request.query_params:
        if name in OTHER_PAGING:
            raise InputError(f"there is no parameter {name!r}; for the next page, follow the Link header")
        if name in VisitFilter._fields and len(request.query_params.getlist(name)) > 1:
            raise InputError(f"{name} takes one value; ask once for each")


def _unix_time(text: str | None, name: str) -> float | None:
    if not text:
        return None
    try:
        if text.replace(".", "", 1).isdecimal() and (
            float(text) == 0 or UNIX_TIMES[0] <= float(text) < UNIX_TIMES[1]
        ):
            return float(text)
        if text.isdecimal() and len(text) != len("20260501"):
            raise ValueError
        # An offset's plus sign arrives as a space, unless the client has escaped it.
        return datetime.fromisoformat(re.sub(r"(?<=.{13}) +\+?(?=\d\d(:?\d\d)?$)", "+", text)).timestamp()
    except (ValueError, OverflowError, OSError):
        raise InputError(
            f"{name} must be Unix time in seconds, or ISO 8601, as in 2026-05-01T22:00; got {text[:40]!r}"
        ) from None
