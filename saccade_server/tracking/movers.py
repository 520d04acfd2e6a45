"""What the retina sees moving, as boxes that last: they tell a detector where a look is worth its cost."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from saccade_server.geometry import XYWH
from saccade_server.vision import Activity

SCAN_S = 0.099
CROWD = 3  # so many movers cost more to scan, and are scanned half as often
FAINT = 0.12  # of the retina's solid activity, from which a block counts
RECENT_S, FORGET_S = 0.5, 1.5
MOST_MOVERS = 16


@dataclass(eq=False)
class Mover:
    left: float
    top: float
    width: float
    height: float
    born_t: float
    seen_t: float
    looks: int = 0  # taken for a face, in vain
    looked_t: float = -math.inf
    looked_area: float = 0.0

    def gap(self, box: XYWH) -> float:
        """Between the boxes' sides; negative where they overlap."""
        across = max(self.left - box[0] - box[2], box[0] - self.left - self.width)
        return max(across, self.top - box[1] - box[3], box[1] - self.top - self.height)


class Movers:
    def __init__(self) -> None:
        self.now: list[Mover] = []  # those of the last scan, largest first
        self._known: list[Mover] = []
        self.scanned_t = -math.inf

    @property
    def recent(self) -> list[Mover]:
        """With those that have just come to rest, or are so faint that they come and go."""
        return [mover for mover in self._known if self.scanned_t - mover.seen_t < RECENT_S]

    def is_due(self, t: float) -> bool:
        return t - self.scanned_t >= (SCAN_S if len(self.now) < CROWD else 2 * SCAN_S)

    def scan(self, activity: Activity | None, t: float, explained: Sequence[XYWH]) -> None:
        """Find what moves outside the `explained` regions."""
        self.scanned_t, self.now = t, []
        if activity is None or not (active := activity.sums > FAINT * activity.solid).any():
            return
        side = activity.block_px
        for left, top, width, height in explained:
            rows = slice(max(round(top / side), 0), max(round((top + height) / side), 0))
            active[rows, max(round(left / side), 0) : max(round((left + width) / side), 0)] = False
        outlines = cv2.findContours(active.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
        boxes = sorted(map(cv2.boundingRect, outlines), key=lambda box: -box[2] * box[3])[:MOST_MOVERS]
        known = [mover for mover in self._known if t - mover.seen_t < FORGET_S]
        for left, top, width, height in boxes:
            box = left * side, top * side, width * side, height * side
            mover, nearest = Mover(*box, t, t), 1.5 * side
            for old in known:
                if (gap := old.gap(box)) < nearest:
                    mover, nearest = Mover(*box, old.born_t, t, old.looks, old.looked_t, old.looked_area), gap
                    old.seen_t = -math.inf
            self.now.append(mover)
        self._known = [*self.now, *(old for old in known if old.seen_t > -math.inf)][: 2 * MOST_MOVERS]
