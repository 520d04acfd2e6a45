"""The routes of a pan-tilt head. None takes an address: only the start decides what is connected to."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Depends

from saccade_server.errors import UnavailableError, UnknownSourceError
from saccade_server.live.control import Control, Point, RequestBody
from saccade_server.ptz import Autotracker
from saccade_server.ptz.status import HeadStatus
from saccade_server.server.context import SourceControl

SAVE_TIMEOUT_S = 15.0  # for the head to come to rest at a new preset

router = APIRouter(prefix="/api/ptz")


class Switch(RequestBody, strict=True):
    enabled: bool


class CalibrationOptions(RequestBody, strict=True):
    keep_home: bool = False


class Velocity(RequestBody, strict=True):
    """Each is from -1 to 1. Positive is right, up and in, as the picture shows them."""

    pan: float = 0
    tilt: float = 0
    zoom: float = 0


class PresetName(RequestBody, strict=True):
    name: str


async def _autotracker(control: SourceControl) -> Autotracker:
    if not control.feed.autotracker:
        raise UnknownSourceError(f"{control.feed.name} has no head; start the server with --ptz ADDRESS")
    return control.feed.autotracker


AutotrackerDep = Annotated[Autotracker, Depends(_autotracker)]


@router.get("")
async def head(autotracker: AutotrackerDep) -> HeadStatus:
    """What the head is doing, its presets, and what calibration found."""
    return autotracker.status()


@router.patch("")
async def switch_head(autotracker: AutotrackerDep, control: SourceControl, switch: Switch) -> HeadStatus:
    """Switch following on or off. Switching off stops the head, and then only a hand moves it."""
    autotracker.enable(switch.enabled)
    return await _stored(autotracker, control)


@router.post("/calibrate")
async def calibrate_head(
    autotracker: AutotrackerDep, options: CalibrationOptions | None = None
) -> HeadStatus:
    """Measure the head again, with the present view as home unless `keep_home`."""
    autotracker.calibrate(keep_home=bool(options and options.keep_home))
    return autotracker.status()


@router.post("/move")
async def move_head(autotracker: AutotrackerDep, velocity: Velocity) -> HeadStatus:
    """Turn at these speeds for half a second, unless repeated. All zeros stops the head."""
    autotracker.move(velocity.pan, velocity.tilt, velocity.zoom)
    return autotracker.status()


@router.post("/aim")
async def aim_head(autotracker: AutotrackerDep, point: Point) -> HeadStatus:
    """Bring this point of the picture to the middle."""
    autotracker.aim(point.x, point.y)
    return autotracker.status()


@router.post("/goto")
async def go_to_preset(autotracker: AutotrackerDep, preset: PresetName) -> HeadStatus:
    """Set off for a preset. `home` is one."""
    autotracker.go_to(preset.name)
    return autotracker.status()


@router.put("/presets/{name:path}")
async def save_preset(autotracker: AutotrackerDep, control: SourceControl, name: str) -> HeadStatus:
    """Store the present view. It answers once the head has come to rest."""
    try:
        await asyncio.wait_for(asyncio.wrap_future(autotracker.save_preset(name)), SAVE_TIMEOUT_S)
    except TimeoutError:
        raise UnavailableError(
            "the head has not come to rest yet; the preset is stored when it has"
        ) from None
    return await _stored(autotracker, control)


@router.delete("/presets/{name:path}")
async def delete_preset(autotracker: AutotrackerDep, control: SourceControl, name: str) -> HeadStatus:
    """Home, and the presets that were stored in the camera by other means, cannot be deleted."""
    autotracker.delete_preset(name)
    return await _stored(autotracker, control)


async def _stored(autotracker: Autotracker, control: Control) -> HeadStatus:
    await control.remember()
    return autotracker.status()
