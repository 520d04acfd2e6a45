"""What a head keeps from one run to the next. It is a stored format, within the data folder's."""

import base64
from typing import Annotated, Final, Literal

import numpy as np
from pydantic import AfterValidator, Field

from saccade_server.events import JsonModel
from saccade_server.ptz.head import Position, Steps
from saccade_server.ptz.landmark import DESCRIPTOR_BYTES, Landmark
from saccade_server.ptz.mount import Mount
from saccade_server.ptz.odometry import PerAxis
from saccade_server.ptz.presets import Preset
from saccade_server.ptz.response import Axis, Response
from saccade_server.tracking.scene import CameraPose

VERSION: Final = 1
# A keypoint's x and y, and its descriptor.
_FEATURE = np.dtype([("point", "<f4", 2), ("descriptor", np.uint8, DESCRIPTOR_BYTES)])


def _whole_features(text: str) -> str:
    if len(base64.b64decode(text, validate=True)) % _FEATURE.itemsize:
        raise ValueError("the features are cut short")
    return text


class StoredLandmark(JsonModel):
    pose: PerAxis
    features: Annotated[str, AfterValidator(_whole_features)]
    """In Base64."""


class StoredPreset(JsonModel):
    pose: PerAxis
    landmark: StoredLandmark | None = None
    wider: StoredLandmark | None = None
    position: Position | None = None


class StoredAxis(JsonModel):
    motor: Literal[0, 1, 2]
    sign: Literal[-1, 1]
    speeds: Annotated[dict[Annotated[int, Field(gt=0)], Annotated[float, Field(gt=0)]], Field(min_length=1)]
    """By step."""


class StoredCalibration(JsonModel):
    steps: Steps
    motors: list[int]
    axes: tuple[StoredAxis | None, StoredAxis | None, StoredAxis | None]
    delay_s: float
    noise_floor: float


class HeadMemory(JsonModel):
    """A head's calibration, home, presets and switch. It is a Pydantic model, to store as JSON."""

    version: Literal[1] = VERSION
    address: str
    enabled: bool = True
    pose: PerAxis = (0.0, 0.0, 0.0)
    """Where it last rested."""
    presets: dict[str, StoredPreset] = Field(default_factory=dict)
    calibration: StoredCalibration | None = None


def memory_of(mount: Mount, address: str, enabled: bool, pose: PerAxis) -> HeadMemory:
    presets = {
        name: StoredPreset(
            pose=each.pose, landmark=_stored(each.landmark), wider=_stored(each.wider), position=each.position
        )
        for name, each in mount.presets.own.items()
    }
    calibration = None
    if response := mount.response:
        calibration = StoredCalibration.model_validate(
            {
                "steps": mount.steps,
                "motors": mount.measured_motors,
                "axes": [a and {"motor": a.motor, "sign": a.sign, "speeds": a.table} for a in response.axes],
                "delay_s": response.delay_s,
                "noise_floor": mount.noise_floor,
            }
        )
    return HeadMemory(address=address, enabled=enabled, pose=pose, presets=presets, calibration=calibration)


def restore(mount: Mount, memory: HeadMemory, address: str) -> None:
    """At another address there may be another head, so it is calibrated again. The views are still kept."""
    found = memory.calibration
    same_head = memory.address == address and (found is None or found.steps == mount.steps)
    for name, stored in memory.presets.items():
        landmarks = _restored(stored.landmark), _restored(stored.wider)
        position = stored.position if same_head else None
        mount.presets.own[name] = Preset(CameraPose(*stored.pose), *landmarks, position)
    mount.odometry.pose = CameraPose(*memory.pose)
    if found and same_head:
        axes = [
            Axis(axis.motor, axis.sign, found.steps[axis.motor], axis.speeds) if axis else None
            for axis in found.axes
        ]
        mount.measured_motors = list(found.motors)
        mount.noise_floor = found.noise_floor
        mount.use_response(Response(axes, found.delay_s))


def _stored(landmark: Landmark | None) -> StoredLandmark | None:
    if landmark is None:
        return None
    features = np.empty(len(landmark.points), _FEATURE)
    features["point"] = landmark.points
    features["descriptor"] = landmark.descriptors
    return StoredLandmark(pose=landmark.pose, features=base64.b64encode(features.tobytes()).decode())


def _restored(stored: StoredLandmark | None) -> Landmark | None:
    if stored is None:
        return None
    features = np.frombuffer(base64.b64decode(stored.features), _FEATURE)
    return Landmark(CameraPose(*stored.pose), features["point"].copy(), features["descriptor"].copy())
