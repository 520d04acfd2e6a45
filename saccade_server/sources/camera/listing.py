"""Finds the cameras that are attached to this machine."""

import sys
from contextlib import suppress
from typing import NamedTuple

from saccade_server.errors import SourceError
from saccade_server.sources.camera import v4l2
from saccade_server.sources.camera.source import CameraSource

_MAX_INDEXES = 10  # tried on systems that have no device files


class CameraInfo(NamedTuple):
    spec: str
    name: str
    width: int
    height: int
    mode: str


def list_cameras() -> list[CameraInfo]:
    """The cameras that open and deliver a frame."""
    cameras = []
    for number in v4l2.device_numbers() if sys.platform == "linux" else range(_MAX_INDEXES):
        with suppress(SourceError), CameraSource(str(number)) as source:
            frame = next(iter(source)).frame
            name = v4l2.device_name(number) or f"camera {number}"
            cameras.append(CameraInfo(str(number), name, frame.width, frame.height, source.mode))
    return cameras
