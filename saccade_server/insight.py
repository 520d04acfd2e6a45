"""What goes on inside an eye, as plain data for the viewer to draw."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Maps:
    """The log-polar maps, each (rings, angles) float32. Angle a points at 360 a / angles degrees,
    clockwise on screen from the right, about `centre`; ring r lies `radii_px[r]` from it."""

    centre: tuple[float, float]
    radii_px: np.ndarray
    retina: np.ndarray  # ganglion output, 0..1
    colliculus: np.ndarray  # middle layer, in the units of `threshold`
    threshold: float


@dataclass(frozen=True)
class LockTrace:
    """The last frame's search, in frame pixels."""

    path: list[tuple[float, float]]
    votes: list[tuple[float, float, float]]  # x, y and a weight in 0..1; at most 200


@dataclass(frozen=True)
class Blocks:
    """The recogniser's units after its last run, each float32 in 0..1."""

    shifts: np.ndarray  # S, 2-D
    hidden: np.ndarray  # H, 2-D
    classes: np.ndarray  # O, one per label
    labels: list[str]
    label: str | None


@dataclass(frozen=True)
class Flow:
    """The cortex. Both maps are float32 of one shape, and span the whole frame."""

    direction_deg: np.ndarray  # 0 right, 90 up
    coherence: np.ndarray  # 0..1
    spikes: np.ndarray  # uint8 (directions, recent frames), oldest first, of the cells at the gaze


@dataclass(frozen=True)
class Insight:
    """A copy of the eye's state after a step; a stage that is off gives None."""

    maps: Maps
    lock: LockTrace | None
    blocks: Blocks | None
    flow: Flow | None
