"""Keeps the messages of FFmpeg and OpenCV off standard error. They may hold a camera's password."""

import os

import cv2


def silence() -> None:
    """Call before the first capture opens. OPENCV_FFMPEG_LOGLEVEL and OPENCV_LOG_LEVEL still win."""
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")  # AV_LOG_QUIET
    if "OPENCV_LOG_LEVEL" not in os.environ:
        # The function moved in OpenCV 4.13.
        getattr(cv2.utils, "logging", cv2).setLogLevel(0)
