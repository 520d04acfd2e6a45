"""Encodes frame results as JPEGs and viewer messages. Each JPEG is made once and shared by all viewers."""

import base64
import itertools
import math
from typing import Any, TypeGuard

import numpy as np
import pydantic_core

from saccade_server.files.frame import Frame
from saccade_server.files.jpeg_codec import as_jpeg, encode
from saccade_server.live.feed import Feed
from saccade_server.live.result import NO_EVENTS, FrameResult, Preview
from saccade_server.live.service import Service
from saccade_server.outputs.pictures.cropping import framed_picture
from saccade_server.snapshot import length_prefixed

FRAME_QUALITY = 80
FOVEA_QUALITY = 90
CROP_QUALITY = 85
CROP_PX = 1920  # the default limit on a crop's longer side

_serials = itertools.count(1)


def fovea_jpeg(result: FrameResult) -> bytes:
    if "fovea" not in result.encoded:
        result.encoded["fovea"] = encode(result.glance.fovea, FOVEA_QUALITY)
    return result.encoded["fovea"]


def frame_jpeg(feed: Feed, result: FrameResult | Preview, max_side_px: int | None = None) -> bytes:
    key = f"frame {max_side_px}"
    if key not in result.encoded:
        result.encoded[key] = _whole_jpeg(result.picture, max_side_px, FRAME_QUALITY)
    if isinstance(result, FrameResult):
        is_full_size = max_side_px is None or max(result.picture.width, result.picture.height) <= max_side_px
        feed.frame_history.add_sent(result, result.encoded[key], is_full_size)
    return result.encoded[key]


def is_framed(result: FrameResult | Preview) -> TypeGuard[FrameResult]:
    return isinstance(result, FrameResult) and bool(result.glance.crop)


def crop_jpeg(result: FrameResult | Preview, max_side_px: int) -> bytes:
    """The framed picture, or the whole one while there is no crop."""
    key = f"crop {max_side_px}"
    if key not in result.encoded:
        if is_framed(result):
            result.encoded[key] = encode(framed_picture(result.glance, max_side_px), CROP_QUALITY)
        else:
            result.encoded[key] = _whole_jpeg(result.picture, max_side_px, CROP_QUALITY)
    return result.encoded[key]


def needs_encoding(picture: Frame, max_side_px: int) -> bool:
    """False if the camera's own JPEG will be sent."""
    return picture.jpeg is None or max(picture.width, picture.height) > max_side_px


def view_message(
    service: Service, feed: Feed, result: FrameResult | Preview, max_side_px: int, with_fovea: bool
) -> bytes:
    """A message of /ws/view, whose pictures are the frame and the fovea."""
    frame = frame_jpeg(feed, result, max_side_px)
    analysed = result if isinstance(result, FrameResult) else None
    key = f"header {len(frame)}"
    if key not in result.encoded:
        header = {
            "source": feed.name,
            "frame": analysed.glance.frame if analysed else None,
            "t": analysed.glance.t if analysed else result.t,
            "width": result.picture.width,
            "height": result.picture.height,
            "frame_bytes": len(frame),
            **(analysed.latest_events() if analysed else NO_EVENTS),
            "insight": analysed.insight if analysed else None,
            **current_status(service, feed),
        }
        result.encoded[key] = pydantic_core.to_json(header, inf_nan_mode="null", fallback=_array_as_json)
    fovea = fovea_jpeg(analysed) if analysed and with_fovea else b""
    return length_prefixed(result.encoded[key], frame, fovea)


def current_status(service: Service, feed: Feed) -> dict[str, Any]:
    """What both /ws/view and /api/state report. It is numbered, since either may overtake the other."""
    return {
        "run": service.hub.run_id,
        "serial": next(_serials),
        "compiling": service.progress(),
        "ptz": feed.autotracker.status().model_dump(mode="json") if feed.autotracker else None,
    }


def _whole_jpeg(picture: Frame, max_side_px: int | None, quality: int) -> bytes:
    width, height = picture.width, picture.height
    scale = max_side_px / max(width, height) if max_side_px else 1
    if scale >= 1:
        return as_jpeg(picture, quality)
    size = max(1, round(width * scale)), max(1, round(height * scale))
    return encode(picture.resized(0, 0, width, height, size), quality)


def _array_as_json(values: np.ndarray) -> Any:
    """For the arrays in an `Insight`. A map is scaled to 0-255 by its maximum, and sent as base64."""
    if values.ndim < 2:
        return values.tolist()
    largest = float(values.max(initial=0))
    if not math.isfinite(largest):
        return _array_as_json(np.nan_to_num(values, posinf=0))
    scaled = (values.clip(min=0) / (largest or 1) * 255 + 0.5).astype(np.uint8)
    return {"shape": values.shape, "max": largest, "data": base64.b64encode(scaled.tobytes()).decode()}
