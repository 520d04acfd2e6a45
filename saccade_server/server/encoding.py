"""Turns a frame and what the eye made of it into bytes, once for all who watch."""

import base64
import dataclasses
import json
from typing import Any

import cv2
import numpy as np

from saccade_server.live.feed import Sight

FRAME_QUALITY, FOVEA_QUALITY = 80, 90


def fovea_jpeg(sight: Sight) -> bytes:
    if "fovea" not in sight.encoded:
        sight.encoded["fovea"] = _jpeg(sight.glance.fovea, FOVEA_QUALITY)
    return sight.encoded["fovea"]


def frame_jpeg(sight: Sight, longest_px: int | None = None) -> bytes:
    key = f"frame {longest_px}"
    if key not in sight.encoded:
        image = sight.image if longest_px is None else _shrunk(sight.image, longest_px)
        sight.encoded[key] = _jpeg(image, FRAME_QUALITY)
    return sight.encoded[key]


def view_message(sight: Sight, longest_px: int) -> bytes:
    """The header's length, the header, the frame and the fovea."""
    glance, frame = sight.glance, frame_jpeg(sight, longest_px)
    header = {
        "source": sight.gaze.source,
        "frame": glance.frame,
        "t": glance.t,
        "width": glance.width,
        "height": glance.height,
        "frame_bytes": len(frame),
        **sight.latest_events(),
        "insight": _plain(sight.insight),
    }
    text = json.dumps(header, separators=(",", ":")).encode()
    return b"".join([len(text).to_bytes(4, "big"), text, frame, fovea_jpeg(sight)])


def _jpeg(image: np.ndarray, quality: int) -> bytes:
    return cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, quality])[1].tobytes()


def _shrunk(image: np.ndarray, longest_px: int) -> np.ndarray:
    # Averaging by a fractional factor is very slow, and halving is quick.
    while max(image.shape[:2]) > longest_px:
        scale = max(0.5, longest_px / max(image.shape[:2]))
        height, width = (max(1, round(side * scale)) for side in image.shape[:2])
        image = cv2.resize(image, (width, height), interpolation=cv2.INTER_LINEAR)
    return image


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
