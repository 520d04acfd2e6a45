"""A camera attached to this machine, read through OpenCV.

Read `source` first. `raw` holds uncompressed frames, and `v4l2` and `macos` ask the system what OpenCV does
not tell. `listing` finds the cameras.
"""

from saccade_server.sources.camera.listing import list_cameras
from saccade_server.sources.camera.source import CameraSource

__all__ = ["CameraSource", "list_cameras"]
