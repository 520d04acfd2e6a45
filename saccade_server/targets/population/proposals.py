"""Where to start a search: the peaks of a pooled neuron's score over places and sizes."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from saccade_server.targets.population.features import SIDE, Picture
from saccade_server.targets.population.pooled import PooledNeuron, Scanner

SCALES = tuple(2 ** (third / 3) for third in range(-3, 4))  # half to twice the trained size
_BAND = 2**18  # places scored at once, which bounds the memory that a huge picture takes
_HOPELESS = 0.7  # a start that scores this far below the best is not tried

Box = tuple[float, float, float, float]  # left, top, right, bottom


class Proposer:
    """Proposes starts. Each is a row of x, y, scale and score."""

    def __init__(self, neuron: PooledNeuron, spacing: float) -> None:
        self._scanner = Scanner(neuron)
        self._spacing = spacing

    def peaks(self, picture: Picture, scale: float, count: int, box: Box | None = None) -> np.ndarray:
        """The best few places at one size, in no order. There is always at least one."""
        left, top, right, bottom = box or (0, 0, picture.width - 1, picture.height - 1)
        spacing = self._spacing * scale
        rows, cols = int((bottom - top) / spacing) + 1, int((right - left) / spacing) + 1
        left, top = (left + right - (cols - 1) * spacing) / 2, (top + bottom - (rows - 1) * spacing) / 2
        found, most_rows = [], math.ceil(_BAND / cols)
        for first in range(0, rows, most_rows):
            band = min(most_rows, rows - first)
            centre = left + (cols - 1) / 2 * spacing, top + (first + (band - 1) / 2) * spacing
            codes, responses = picture.features([(*centre, spacing)], band + SIDE - 1, cols + SIDE - 1)
            scores = self._scanner.scan(codes[0], responses[0])
            tops = np.flatnonzero(scores >= cv2.dilate(scores, np.ones((3, 3), np.uint8)))
            if len(tops) > count:
                tops = tops[np.argpartition(-scores.ravel()[tops], count)[:count]]
            peaks = np.empty((len(tops), 4))
            peaks[:, 0], peaks[:, 1] = left + tops % cols * spacing, top + (first + tops // cols) * spacing
            peaks[:, 2], peaks[:, 3] = scale, scores.ravel()[tops]
            found.append(peaks)
        return np.concatenate(found)

    def starts(
        self, picture: Picture, scales: Sequence[float], count: int, box: Box | None = None
    ) -> list[list[float]]:
        """The peaks worth a search, strongest first, leaving out those that repeat a stronger one."""
        peaks = np.concatenate([self.peaks(picture, scale, count, box) for scale in scales])
        chosen: list[list[float]] = []
        for x, y, scale, score in peaks[np.argsort(-peaks[:, 3], kind="stable")].tolist():
            if len(chosen) == count or (chosen and score < chosen[0][3] - _HOPELESS):
                break
            near = 1.5 * self._spacing * scale
            if not any(math.hypot(x - a, y - b) < near and 0.7 < scale / c < 1.4 for a, b, c, _ in chosen):
                chosen.append([x, y, scale, score])
        return chosen
