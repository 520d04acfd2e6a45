"""Cuts a crop out of a frame with sub-pixel accuracy, without which a slow pan would judder."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import cv2
import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.framing import largest_crop
from saccade_server.framing.layouts import Pane, trimmed
from saccade_server.geometry import XYWH, Box, Rect

if TYPE_CHECKING:
    from saccade_server.eye import Glance

GROUND_CELLS = 96  # along the longer side of the ground behind a fitted picture
GROUND_BLUR_CELLS = 4.0
GROUND_BRIGHTNESS = 0.55  # so that a white slide stands out from its own blur


def framed_picture(glance: "Glance", max_side: int | None = None) -> np.ndarray:
    """The glance's crop, or its whole frame, at a size that stays the same while the operator zooms."""
    size = glance.width, glance.height
    if glance.crop and (ratio := glance.config.aspect_ratio):
        size = largest_crop(*size, ratio)
    if max_side and (scale := max_side / max(size)) < 1:
        size = max(1, round(size[0] * scale)), max(1, round(size[1] * scale))
    return crop_of(glance.picture, glance.crop or (0, 0, glance.width, glance.height), size)


def arranged_picture(frame: Frame, panes: Sequence[Pane], size: tuple[int, int]) -> np.ndarray:
    """Grey or BGR."""
    if _is_filled(panes, size):
        return crop_of(frame, panes[0].crop, size)
    return arranged(frame.pixels, (frame.width, frame.height), panes, size)


def arranged(
    plane: np.ndarray,
    frame_size: tuple[int, int],
    panes: Sequence[Pane],
    size: tuple[int, int],
    black: float = 0,
    halved: bool = False,
) -> np.ndarray:
    """One plane of the output, at any bit depth. A `halved` plane, for chroma, has half of each side."""
    across, down = plane.shape[1] / frame_size[0], plane.shape[0] / frame_size[1]
    step = 2 if halved else 1
    width, height = size[0] // step, size[1] // step
    parts = []
    for (left, top, crop_width, crop_height), place in panes:
        place = Rect(*(edge // step for edge in place))
        crop = left * across, top * down, crop_width * across, crop_height * down
        parts.append((place, resampled(plane, crop, (place.width, place.height))))
    if _is_filled(panes, size):
        return parts[0][1]
    if len(parts) == 1:
        output = _blurred_ground(parts[0][1], (width, height), black)
    else:
        output = np.empty((height, width, *plane.shape[2:]), plane.dtype)
    for place, part in parts:
        output[place.slices] = part
    return output


def _is_filled(panes: Sequence[Pane], size: tuple[int, int]) -> bool:
    return panes[0].place == (0, 0, *size)


def _blurred_ground(picture: np.ndarray, size: tuple[int, int], black: float) -> np.ndarray:
    """The middle of the picture, enlarged to `size`, blurred and dimmed."""
    whole = 0, 0, picture.shape[1], picture.shape[0]
    middle = Box.from_xywh(*trimmed(whole, size[0] / size[1])).rect_within(*whole[2:])
    cells = [max(1, round(side * GROUND_CELLS / max(size))) for side in size]
    small = cv2.resize(picture[middle.slices], cells, interpolation=cv2.INTER_AREA).astype(np.float32)
    ground = black + GROUND_BRIGHTNESS * (cv2.GaussianBlur(small, (0, 0), GROUND_BLUR_CELLS) - black)
    return cv2.resize(ground.round().astype(picture.dtype), size)


def crop_of(frame: Frame, crop: XYWH, size: tuple[int, int]) -> np.ndarray:
    """Grey or BGR. Only the part that is needed is converted."""
    left, top, width, height = crop
    x, y = math.floor(left), math.floor(top)
    right, bottom = min(math.ceil(left + width), frame.width), min(math.ceil(top + height), frame.height)
    return resampled(frame.part(x, y, right, bottom), (left - x, top - y, width, height), size)


def resampled(picture: np.ndarray, crop: XYWH, size: tuple[int, int]) -> np.ndarray:
    """The crop, scaled to `size`. The result may be a view of the picture."""
    left, top, width, height = crop
    x, y = round(left), round(top)
    w, h = max(1, round(width)), max(1, round(height))
    if (x, y, w, h) == crop:
        part = picture[y : y + h, x : x + w]
    else:
        step_x, step_y = width / w, height / h
        to_source = np.array([[step_x, 0, left + (step_x - 1) / 2], [0, step_y, top + (step_y - 1) / 2]])
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        part = cv2.warpAffine(picture, to_source, (w, h), flags=flags, borderMode=cv2.BORDER_REPLICATE)
    if (w, h) == size:
        return part
    return cv2.resize(part, size, interpolation=cv2.INTER_AREA if size[1] < 0.7 * h else cv2.INTER_CUBIC)
