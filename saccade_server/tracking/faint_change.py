"""Finds large changes that the retina misses: in a dim room, or too slow to show between two frames."""

from collections.abc import Sequence

import cv2
import numpy as np

from saccade_server.files.frame import Frame, resize
from saccade_server.geometry import Box

COLUMNS = 48
MIN_CONTRAST = 0.08  # of the frame's mean level
NOISE_MEDIANS = 5.0  # a change must also be this many times the median one, which is noise
WINDOW = (5, 5)  # cells, about the smallest head and shoulders that a search of the whole frame finds
MIN_SHARE = 0.5  # of a window, that must have changed


class FaintChange:
    """Compares a thumbnail with the one from the last search. Its cells average the noise away."""

    def __init__(self) -> None:
        self._reference: np.ndarray | None = None

    def searched(self, frame: Frame) -> None:
        self._reference = _thumbnail(frame)

    def since_search(self, frame: Frame, masked: Sequence[Box]) -> Box | None:
        """The box around what has changed outside the `masked` boxes, if that is much."""
        if self._reference is None:
            return None
        now = _thumbnail(frame)
        # The median takes out a change of exposure.
        change = np.abs(now - _median(now / self._reference) * self._reference)
        changed = change > max(MIN_CONTRAST * now.mean(), NOISE_MEDIANS * _median(change))
        cell_px = frame.width / COLUMNS
        for box in masked:
            left, top, right, bottom = (max(round(edge / cell_px), 0) for edge in box.edges)
            changed[top:bottom, left:right] = False
        dense = (cv2.blur(changed.astype(np.float32), WINDOW) > MIN_SHARE).view(np.uint8)
        if not dense.any():
            return None
        cells = cv2.boundingRect(cv2.dilate(dense, np.ones(WINDOW, np.uint8)))
        return Box.from_xywh(*(cell_px * side for side in cells))


def _thumbnail(frame: Frame) -> np.ndarray:
    rows = min(max(round(COLUMNS * frame.height / frame.width), 1), 4 * COLUMNS)
    small = resize(frame.reduced(frame.width / COLUMNS)[0], (COLUMNS, rows))
    grey = small if small.ndim == 2 else small[..., 1]
    return np.maximum(grey.astype(np.float32) - frame.plane_black, 1)


def _median(values: np.ndarray) -> float:
    return float(np.partition(values, values.size // 2, axis=None)[values.size // 2])
