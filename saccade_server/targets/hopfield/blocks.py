"""The network's three blocks, as plain data for the viewer to draw."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Blocks:
    """The recogniser's units after its last run, each float32 in 0..1."""

    shifts: np.ndarray  # S, 2-D
    hidden: np.ndarray  # H, 2-D
    classes: np.ndarray  # O, one per label
    labels: list[str]
    label: str | None
