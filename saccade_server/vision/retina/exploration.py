"""Looking round a still scene: what is left to see, and how soon."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from saccade_server.vision.lattice import Lattice
from saccade_server.vision.retina.contrast import still_contrast
from saccade_server.vision.retina.habituation import FULL_ACTIVITY

SEEN_RADIUS = 9.0  # receptors about a fixation that count as seen
SEEN_S = 20.0
FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.39, 3.0
BRISK_LOOKS = 8  # a new scene gets this many quick looks; after them the eye slows down
FAVOUR = 2.0  # what a face adds, in units of the picture's strongest contrast
FAVOUR_RADIUS, LEAST_FAVOUR_RADIUS = 0.4, 4.0  # in its own sides, and in receptors


class Explorer:
    def __init__(self, lattice: Lattice) -> None:
        self._lattice = lattice
        self._seen = np.zeros((lattice.rows, lattice.columns), np.float32)
        self.favoured: Sequence[Sequence[float]] = ()  # left, top, width and height in pixels
        self._looks = 0
        self._shift = (0.0, 0.0)  # of the scene, which `_seen` has yet to follow
        self._unfaded_s = 0.0

    @property
    def pause_s(self) -> float:
        """How long the present fixation should last."""
        return min(FIRST_PAUSE_S * 1.4 ** max(0, self._looks - BRISK_LOOKS), LONGEST_PAUSE_S)

    def wait(self, dt: float) -> None:
        self._unfaded_s += dt

    def carry(self, dx: float, dy: float) -> None:
        """The scene has moved by so many receptors."""
        self._shift = self._shift[0] + dx, self._shift[1] + dy

    def forget(self) -> None:
        self._seen.fill(0)
        self._looks = 0

    def saw(self, column: float, row: float) -> None:
        cv2.circle(self._seen, (round(column), round(row)), round(SEEN_RADIUS), 1.0, -1)
        self._looks = min(self._looks + 1, 100)

    def pull(self, frame: np.ndarray) -> np.ndarray:
        """Each receptor's still contrast and favour, less where the eye has lately been."""
        lattice = self._lattice
        if any(whole := np.round(self._shift).tolist()):
            shift = np.array([[1, 0, whole[0]], [0, 1, whole[1]]])
            self._seen[:] = cv2.warpAffine(self._seen, shift, self._seen.shape[::-1], flags=cv2.INTER_NEAREST)
            self.carry(-whole[0], -whole[1])
        self._seen *= math.exp(-self._unfaded_s / SEEN_S)
        self._seen[self._seen < 0.01] = 0
        self._unfaded_s = 0.0
        contrast = still_contrast(lattice.picture(frame))
        contrast = cv2.resize(contrast, (lattice.columns, lattice.rows), interpolation=cv2.INTER_CUBIC)
        return (np.maximum(contrast, 0) + FAVOUR * (contrast.max() or 1.0) * self._favour()) * (
            1 - self._seen
        )

    def _favour(self) -> np.ndarray:
        """A hill of height 1 on each favoured region."""
        lattice, hills = self._lattice, np.zeros_like(self._seen)
        for left, top, width, height in self.favoured:
            column, row = lattice.to_receptors(left + width / 2, top + height / 2)
            across = _bell(lattice.columns, column, width / lattice.pitch)
            np.maximum(hills, np.outer(_bell(lattice.rows, row, height / lattice.pitch), across), out=hills)
        return hills


def _bell(count: int, middle: float, side: float) -> np.ndarray:
    radius = max(FAVOUR_RADIUS * side, LEAST_FAVOUR_RADIUS)
    return np.exp(-np.minimum(((np.arange(count) - middle) / radius) ** 2, 60) / 2).astype(np.float32)


def as_drive(pull: np.ndarray, drive: np.ndarray) -> None:
    """Write a pull as input to the ganglia, sharpened so that its peak outweighs broad, weaker regions."""
    drive.fill(0)
    if (peak := pull.max()) > 0:
        drive[:, : pull.shape[1]] = FULL_ACTIVITY * np.square(np.square(np.square(pull / peak)))
