"""A camera's uncompressed buffers, laid out as V4L2 defines them."""

import cv2
import numpy as np

from saccade_server.sources.camera.v4l2 import PixelFormat

# The conversion that OpenCV's V4L2 backend applies to each format.
CONVERSIONS = {
    "YUYV": cv2.COLOR_YUV2BGR_YUYV,
    "UYVY": cv2.COLOR_YUV2BGR_UYVY,
    "NV12": cv2.COLOR_YUV2BGR_NV12,
    "NV21": cv2.COLOR_YUV2BGR_NV21,
    "YU12": cv2.COLOR_YUV2BGR_IYUV,
    "YV12": cv2.COLOR_YUV2BGR_YV12,
    "GREY": cv2.COLOR_GRAY2BGR,
}


def raw_buffer(picture, fourcc, padding=0):
    """The flat bytes of a BGR picture, with `padding` bytes after each row; and their format."""
    height, width = picture.shape[:2]
    planar = cv2.cvtColor(picture, cv2.COLOR_BGR2YUV_I420)
    y = planar[:height]
    u, v = planar[height:].reshape(2, height // 2, width // 2)
    tall_u = u.repeat(2, axis=0)
    tall_v = v.repeat(2, axis=0)
    planes = {
        "YUYV": [np.dstack([y[:, ::2], tall_u, y[:, 1::2], tall_v])],
        "UYVY": [np.dstack([tall_u, y[:, ::2], tall_v, y[:, 1::2]])],
        "NV12": [y, np.dstack([u, v])],
        "NV21": [y, np.dstack([v, u])],
        "YU12": [y, u, v],
        "YV12": [y, v, u],
        "GREY": [cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY)],
    }[fourcc]
    rows = [plane.reshape(len(plane), -1) for plane in planes]
    row_bytes = rows[0].shape[1]
    padded = [np.pad(plane, [(0, 0), (0, padding * plane.shape[1] // row_bytes)]) for plane in rows]
    buffer = np.concatenate([plane.ravel() for plane in padded])
    return buffer, PixelFormat(fourcc, width, height, row_bytes + padding, len(buffer))


def shaped(buffer, layout):
    """The buffer as most releases of OpenCV return it: they take no notice of padding."""
    _, width, height, *_ = layout
    packed = (height, width, 2)
    shapes = {"YUYV": packed, "UYVY": packed, "GREY": (height, width)}
    shape = shapes.get(layout.fourcc, (height * 3 // 2, width))
    return buffer[: np.prod(shape)].reshape(shape)


def converted(picture, fourcc):
    """What OpenCV's own conversion gives for a camera that sends the picture in this format."""
    return cv2.cvtColor(shaped(*raw_buffer(picture, fourcc)), CONVERSIONS[fourcc])
