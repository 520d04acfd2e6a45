"""Turns a frame and what the eye made of it into bytes, once for all who watch."""

import base64
import dataclasses
import json
from typing import Any

import cv2
import numpy as np

from saccade_server.live.feed import Feed
from saccade_server.live.sight import NO_EVENTS, Preview, Sight

FRAME_QUALITY, FOVEA_QUALITY = 80, 90


def fovea_jpeg(sight: Sight) -> bytes:
    if "fovea" not in sight.encoded:
        sight.encoded["fovea"] = _jpeg(sight.glance.fovea, FOVEA_QUALITY)
    return sight.encoded["fovea"]


def frame_jpeg(feed: Feed, seen: Sight | Preview, longest_px: int | None = None) -> bytes:
    key = f"frame {longest_px}"
    if key not in seen.encoded:
        pixels = seen.picture.pixels
        seen.encoded[key] = _jpeg(_shrunk(pixels, longest_px) if longest_px else pixels, FRAME_QUALITY)
    if isinstance(seen, Sight):
        feed.shown.keep(seen, seen.encoded[key])
    return seen.encoded[key]


def view_message(
    feed: Feed, seen: Sight | Preview, longest_px: int, compiling: dict[str, Any] | None
) -> bytes:
    """The header's length, the header, the frame and the fovea."""
    frame = frame_jpeg(feed, seen, longest_px)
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
    }
    text = json.dumps(header, separators=(",", ":")).encode()
    return b"".join([len(text).to_bytes(4, "big"), text, frame, fovea])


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
