"""The route that gives the running set-up as a config file."""

from fastapi import APIRouter, Response

from saccade_server.server.context import Context

router = APIRouter()


class TomlResponse(Response):
    media_type = "application/toml"


@router.get("/api/config.toml", response_class=TomlResponse)
async def config_file(context: Context) -> TomlResponse:
    """The server's flags and every source with its current settings, for `--config`. It holds no secrets."""
    text = await context.in_worker(context.describe_setup)
    return TomlResponse(text, headers={"Content-Disposition": 'attachment; filename="saccade.toml"'})
