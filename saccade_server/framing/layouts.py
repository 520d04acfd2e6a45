"""Layouts: where each crop of the frame goes in the output."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from saccade_server.framing.lens import largest_crop
from saccade_server.geometry import XYWH, Box, Rect
from saccade_server.selection.focus import Layout

LayoutRule = Layout | Literal["auto"]  # `auto` chooses a layout for each shot
PANES: dict[Layout, int] = {"fill": 1, "fit": 1, "split": 2}
SHAPE_TOLERANCE = 0.02


class Pane(NamedTuple):
    crop: XYWH  # of the frame
    place: Rect  # in the output. Its edges are even, as colour is stored for each 2x2 pixels.


def filling(crop: XYWH, size: tuple[int, int]) -> Sequence[Pane]:
    """One crop as the whole output."""
    return (Pane(crop, Rect(0, 0, *size)),)


def places(layout: Layout, size: tuple[int, int]) -> list[Rect]:
    """Two panes lie side by side in a wide output, and one above the other in any other."""
    width, height = size
    if layout != "split":
        return [Rect(0, 0, width, height)]
    if width > height:
        middle = _even_half(width)
        return [Rect(0, 0, middle, height), Rect(middle, 0, width, height)]
    middle = _even_half(height)
    return [Rect(0, 0, width, middle), Rect(0, middle, width, height)]


def panes_of(layout: Layout, crops: Sequence[XYWH], size: tuple[int, int], pixel_aspect: float) -> list[Pane]:
    """Nothing is stretched: `fit` shows all of its crop, and the others trim one of another shape."""
    if layout == "fit":
        (crop,) = crops
        width, height = largest_crop(*size, crop[2] * pixel_aspect / crop[3])
        left, top = _even_half(size[0] - width), _even_half(size[1] - height)
        right = min(left + max(width, 2), size[0])
        return [Pane(crop, Rect(left, top, right, min(top + max(height, 2), size[1])))]
    return [
        Pane(trimmed(crop, place.width / place.height / pixel_aspect), place)
        for crop, place in zip(crops, places(layout, size), strict=True)
        if place.width and place.height
    ]


def has_shape(crop: XYWH, ratio: float) -> bool:
    """Video sides must be even, so a small crop may be further from its shape than the tolerance."""
    _, _, width, height = crop
    return abs(width - height * ratio) <= max(SHAPE_TOLERANCE * width, 1 + ratio)


def trimmed(crop: XYWH, ratio: float) -> XYWH:
    """The middle of the crop, with this ratio of width to height."""
    if has_shape(crop, ratio):
        return crop
    x, y, width, height = Box.from_xywh(*crop)
    return Box(x, y, min(width, height * ratio), min(height, width / ratio)).xywh


def _even_half(side: int) -> int:
    return side // 4 * 2
