"""Puts the routes, the viewer and the guard together."""

import mimetypes
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Response
from fastapi.exceptions import RequestValidationError, WebSocketRequestValidationError
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp

from saccade_server import __version__
from saccade_server.errors import InputError, LimitError, SaccadeError, UnavailableError, UnknownSourceError
from saccade_server.live.control import describe_errors
from saccade_server.live.service import Service
from saccade_server.server import api, monitoring, pictures, reference, sockets
from saccade_server.server.access import Access
from saccade_server.server.context import AppContext
from saccade_server.server.guard import GuardMiddleware, refusal

_PACKAGE = Path(__file__).parent.parent
WEB = _PACKAGE / "web" if (_PACKAGE / "web").is_dir() else _PACKAGE.parent / "web"  # a wheel, or a checkout

_STATUS = {UnknownSourceError: 404, UnavailableError: 409, LimitError: 429, InputError: 422}
_DESCRIPTION = (
    "Makes a camera decide where to look. Positions are pixels of the source frame. "
    "If the server has a token, send it as a bearer header or ?token=."
)


class Refusal(BaseModel):
    """One line that names the cause and the remedy."""

    detail: str


def create_app(service: Service, access: Access, root_path: str = "") -> ASGIApp:
    app = FastAPI(
        title="saccade-server",
        version=__version__,
        description=_DESCRIPTION,
        servers=[{"url": root_path}] if root_path else None,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,  # a redirect would lose a proxy's prefix
    )
    app.state.context = AppContext(service)
    refused: dict[int | str, dict[str, Any]] = {"4XX": {"model": Refusal, "description": "Refused"}}
    for part in (api, pictures, monitoring, reference, sockets):
        app.include_router(part.router, responses=refused)
    for kind in (SaccadeError, RequestValidationError, WebSocketRequestValidationError):
        app.add_exception_handler(kind, _refuse)

    @app.get("/", include_in_schema=False)
    async def viewer() -> FileResponse:
        return FileResponse(WEB / "index.html")

    @app.get("/crop", include_in_schema=False)
    async def crop_page() -> FileResponse:
        return FileResponse(WEB / "crop.html")

    # Windows may have it as text/plain, which no module loads as.
    mimetypes.add_type("text/javascript", ".js")
    app.mount("/static", StaticFiles(directory=WEB))
    guarded = GuardMiddleware(app, access, root_path)
    if not access.origins:
        return guarded
    return CORSMiddleware(
        guarded,
        access.origins,
        allow_methods=["*"],
        allow_headers=["*"],
        expose_headers=["saccade-frame", "saccade-target"],
    )


async def _refuse(connection: HTTPConnection, error: Exception) -> Response:
    if isinstance(error, RequestValidationError | WebSocketRequestValidationError):
        return refusal(422, describe_errors(error.errors()))
    return refusal(
        next((status for kind, status in _STATUS.items() if isinstance(error, kind)), 500), str(error)
    )
