"""Turns a frame and what the eye made of it into bytes, once for all who watch."""

import base64
import dataclasses
import json
from typing import Any

import cv2
import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.live.feed import Feed
from saccade_server.live.sight import NO_EVENTS, Preview, Sight
from saccade_server.outputs.pictures.cropping import framed_picture

FRAME_QUALITY, FOVEA_QUALITY, CROP_QUALITY = 80, 90, 85
CROP_PX = 1920


def fovea_jpeg(sight: Sight) -> bytes:
    if "fovea" not in sight.encoded:
        sight.encoded["fovea"] = _jpeg(sight.glance.fovea, FOVEA_QUALITY)
    return sight.encoded["fovea"]


def frame_jpeg(feed: Feed, seen: Sight | Preview, longest_px: int | None = None) -> bytes:
    key = f"frame {longest_px}"
    if key not in seen.encoded:
        seen.encoded[key] = _jpeg(_shrunk(seen.picture, longest_px), FRAME_QUALITY)
    if isinstance(seen, Sight):
        feed.shown.keep(seen, seen.encoded[key])
    return seen.encoded[key]


def crop_jpeg(seen: Sight | Preview, longest_px: int) -> bytes:
    """The framed picture, or the whole one while there is no crop."""
    key = f"crop {longest_px}"
    if key not in seen.encoded:
        if isinstance(seen, Sight) and seen.glance.crop:
            picture = framed_picture(seen.glance, longest_px)
        else:
            picture = _shrunk(seen.picture, longest_px)
        seen.encoded[key] = _jpeg(picture, CROP_QUALITY)
    return seen.encoded[key]


def view_message(
    feed: Feed, seen: Sight | Preview, longest_px: int, compiling: dict[str, Any] | None
) -> bytes:
    """The header's length, the header, the frame and the fovea."""
    frame = frame_jpeg(feed, seen, longest_px)
    place: dict[str, float | None]
    if isinstance(seen, Sight):
        fovea, place = fovea_jpeg(seen), {"frame": seen.glance.frame, "t": seen.glance.t}
        findings = {**seen.latest_events(), "insight": _plain(seen.insight)}
    else:
        fovea, place, findings = b"", {"frame": None, "t": seen.t}, {**NO_EVENTS, "insight": None}
    header = {
        "source": feed.name,
        **place,
        "width": seen.picture.width,
        "height": seen.picture.height,
        "frame_bytes": len(frame),
        **findings,
        "compiling": compiling,
        "ptz": head_status(feed),
    }
    text = json.dumps(header, separators=(",", ":")).encode()
    return b"".join([len(text).to_bytes(4, "big"), text, frame, fovea])


def head_status(feed: Feed) -> dict[str, Any] | None:
    return feed.tracker.status().model_dump(mode="json") if feed.tracker else None


def _jpeg(image: np.ndarray, quality: int) -> bytes:
    return cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, quality])[1].tobytes()


def _shrunk(picture: Frame, longest_px: int | None) -> np.ndarray:
    width, height = picture.width, picture.height
    if longest_px is None or (scale := longest_px / max(width, height)) >= 1:
        return picture.pixels
    return picture.resized(0, 0, width, height, (max(1, round(width * scale)), max(1, round(height * scale))))


def _plain(value: Any) -> Any:
    """JSON values for an insight. Maps travel as bytes, scaled to their largest value."""
    if dataclasses.is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray) and value.ndim > 1:
        values = np.nan_to_num(value.astype(np.float32), posinf=0).clip(min=0)
        largest = float(values.max(initial=0))
        scaled = np.rint(values / (largest or 1) * 255).astype(np.uint8)
        return {"shape": value.shape, "max": largest, "data": base64.b64encode(scaled.tobytes()).decode()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, float | np.floating):
        return float(f"{value:.6g}") if np.isfinite(value) else None
    return value.item() if isinstance(value, np.generic) else value
