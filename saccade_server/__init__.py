"""Makes a camera decide where to look: `Eye().step(frame, t)` returns the gaze and its events."""

import os
import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from saccade_server.config import Config
    from saccade_server.errors import SaccadeError
    from saccade_server.eye import Eye, Glance
    from saccade_server.targets.detectors.yolo import load_detector

__version__ = "0.3.0"
__all__ = ["Config", "Eye", "Glance", "SaccadeError", "load_detector"]

if sys.platform == "win32":  # or a camera takes 12 s to open; OpenCV reads this only as it is imported
    os.environ.setdefault("OPENCV_VIDEOIO_MSMF_ENABLE_HW_TRANSFORMS", "0")

_HOMES = {
    "Config": "config",
    "Eye": "eye",
    "Glance": "eye",
    "SaccadeError": "errors",
    "load_detector": "targets.detectors.yolo",
}


def __getattr__(name: str) -> Any:
    # On first use, so that the client and `saccade --help` do not wait for numba and OpenCV.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
