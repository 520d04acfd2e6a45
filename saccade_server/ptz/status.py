"""A pan-tilt head's state and calibration, as `/api/ptz` reports them. The docstrings go into its schema."""

from typing import Literal

from pydantic import Field

from saccade_server.events import JsonModel
from saccade_server.ptz.head import PAN, TILT, ZOOM
from saccade_server.ptz.odometry import Odometry
from saccade_server.ptz.response import Response
from saccade_server.tracking.scene import CameraPose

Following = Literal["lock", "subject", "mover"]
State = Literal[
    "connecting", "calibrating", "watching", "following", "waiting", "returning", "yielding", "off", "failed"
]


class PanTiltZoom(JsonModel):
    pan: float
    tilt: float
    zoom: float


class AxisFound(JsonModel):
    reversed: bool
    """Whether a positive command turns left, turns down or widens."""
    least_command: float
    """The smallest command that was seen to move the picture."""
    speeds: list[tuple[float, float]]
    """Pairs of a command and its speed at the present zoom: picture widths, or log zoom, a second."""


class Found(JsonModel):
    """What calibration measured. An axis is null if it does not move, or was not asked for."""

    delay_s: float
    """From a command to its effect on the video."""
    pan: AxisFound | None
    tilt: AxisFound | None
    zoom: AxisFound | None


class HeadStatus(JsonModel):
    source: str
    address: str
    """Without its user and password."""
    enabled: bool
    state: State
    message: str
    following: Following | None
    position: PanTiltZoom
    """Widths of the home picture right of home and above it, and the magnification."""
    command: PanTiltZoom
    """What the head is being told, each from -1 to 1."""
    calibration: Found | None
    by_hand: bool = False
    """Whether a command by hand is being carried out."""
    resumes_in_s: float | None = None
    """While it is yielding: until following resumes."""
    presets: list[str] = Field(default_factory=list)
    """Their names, with home first."""
    camera_presets: list[str] = Field(default_factory=list)
    """Those of them that were stored in the camera by other means."""
    preset: str | None = None
    """The one that it is at, or is heading for."""
    zone_view: PanTiltZoom | None = None
    """As `position`, but from the view in which the head first started. Zones are in that view's pixels."""


def relative(pose: CameraPose, origin: CameraPose) -> PanTiltZoom:
    pan, tilt = ((pose[index] - origin[index]) * origin.scale for index in (PAN, TILT))
    return PanTiltZoom(pan=round(pan, 3), tilt=round(tilt, 3), zoom=round(pose.scale / origin.scale, 3))


def describe(response: Response, odometry: Odometry) -> Found:
    def found(index: int) -> AxisFound | None:
        if not (axis := response.axes[index]):
            return None
        speeds = []
        for step in axis.measured:
            speed = abs(axis.speed(step / axis.steps, odometry.pose[ZOOM])) * odometry.magnifications[index]
            speeds.append((round(step / axis.steps, 3), round(speed, 3)))
        return AxisFound(reversed=axis.sign < 0, least_command=speeds[0][0], speeds=speeds)

    return Found(delay_s=round(response.delay_s, 2), pan=found(PAN), tilt=found(TILT), zoom=found(ZOOM))
