"""Layouts: where each crop of the frame goes in the output."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from saccade_server.geometry import XYWH, Rect

# One crop; the whole picture on a blurred ground; two crops.
Layout = Literal["fill", "fit", "split"]


class Pane(NamedTuple):
    crop: XYWH  # of the frame
    place: Rect  # in the output. Its edges are even, as colour is stored for each 2x2 pixels.


def filling(crop: XYWH, size: tuple[int, int]) -> Sequence[Pane]:
    """One crop as the whole output."""
    return (Pane(crop, Rect(0, 0, *size)),)
