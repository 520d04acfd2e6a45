"""The routes of a pan-tilt head. None takes an address: only the command line says what is contacted."""

from typing import Annotated

from fastapi import APIRouter, Depends
from pydantic import BaseModel, ConfigDict

from saccade_server.live.errors import UnknownSourceError
from saccade_server.ptz import Autotracker
from saccade_server.ptz.status import HeadStatus
from saccade_server.server.context import Chosen

router = APIRouter(prefix="/api/ptz")


class Switch(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    enabled: bool


async def _tracker(chosen: Chosen) -> Autotracker:
    if not chosen.feed.tracker:
        raise UnknownSourceError(f"{chosen.feed.name} has no head; start the server with --ptz ADDRESS")
    return chosen.feed.tracker


Tracker = Annotated[Autotracker, Depends(_tracker)]


@router.get("")
async def head(tracker: Tracker) -> HeadStatus:
    """What the head is doing, and what calibration found."""
    return tracker.status()


@router.patch("")
async def switch_head(tracker: Tracker, switch: Switch) -> HeadStatus:
    """Switch following on or off. Off, the head is stopped and then left alone."""
    tracker.enable(switch.enabled)
    return tracker.status()


@router.post("/calibrate")
async def calibrate_head(tracker: Tracker) -> HeadStatus:
    """Measure the head again, with the present view as home."""
    tracker.calibrate()
    return tracker.status()
