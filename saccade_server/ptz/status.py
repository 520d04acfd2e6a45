"""What users are shown of a head."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

from saccade_server.ptz.head import AXES
from saccade_server.ptz.odometry import Odometry
from saccade_server.ptz.response import Axis, Response

Following = Literal["lock", "subject", "mover"]
State = Literal[
    "connecting", "calibrating", "watching", "following", "waiting", "returning", "yielding", "off", "failed"
]


class _StatusModel(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True, defer_build=True)


class PanTiltZoom(_StatusModel):
    pan: float
    tilt: float
    zoom: float


class AxisFound(_StatusModel):
    reversed: bool
    """Whether a positive command turns left, turns down or widens."""
    least_command: float
    """The smallest that was seen to move the picture."""
    speeds: list[tuple[float, float]]
    """Commands, each with its speed at the present zoom: picture widths a second, or for zoom e-folds."""


class Found(_StatusModel):
    """An axis is null if it does not move, or was not asked for."""

    delay_s: float
    """From a command to its effect on the video."""
    pan: AxisFound | None
    tilt: AxisFound | None
    zoom: AxisFound | None


class HeadStatus(_StatusModel):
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


def describe(response: Response, odometry: Odometry) -> Found:
    def found(axis: Axis, worth: float) -> AxisFound:
        commands = [step / axis.steps for step in axis.measured]
        speeds = [(round(c, 3), round(abs(axis.speed(c, odometry.pose[2])) * worth, 3)) for c in commands]
        return AxisFound(reversed=axis.sign < 0, least_command=speeds[0][0], speeds=speeds)

    pan, tilt, zoom = (
        found(axis, odometry.magnifications[index]) if (axis := response.axes[index]) else None
        for index in AXES
    )
    return Found(delay_s=round(response.delay_s, 2), pan=pan, tilt=tilt, zoom=zoom)
