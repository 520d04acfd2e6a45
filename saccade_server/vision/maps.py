"""The inner maps of the attention pathway, as plain data for the viewer and other stages."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class Maps:
    """The log-polar maps, each (rings, angles) float32. Column a points 360 a / angles degrees clockwise
    from the right on screen, and row r lies `radii_px[r]` from `centre`."""

    centre: tuple[float, float]
    radii_px: np.ndarray
    retina: np.ndarray  # ganglion output, 0..1
    colliculus: np.ndarray  # middle layer, in the units of `threshold`
    threshold: float


@dataclass(frozen=True)
class Flow:
    """The motion that the cortex sees. Both maps are float32 of one shape, and span the whole frame."""

    direction_deg: np.ndarray  # 0 right, 90 up
    coherence: np.ndarray  # 0..1
    spikes: np.ndarray  # uint8 (directions, recent frames), oldest first, of the cells at the gaze


class Activity(NamedTuple):
    """Where things move: activity summed over square blocks from the frame's top left. A view, not a copy."""

    sums: np.ndarray  # (rows, columns), in the units of `solid`
    block_px: int
    solid: float  # the sum from which a block surely holds a mover
