"""Connected regions of the retina's motion map. They say where to run a detector, and what is new."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from saccade_server.geometry import Box
from saccade_server.vision import Activity

SCAN_S = 0.099
CROWD = 3  # this many blobs cost more to scan, and are scanned half as often
THRESHOLD = 0.12  # the share of a solid mover's activity from which a block counts
RECENT_S = 0.5
FORGET_S = 1.5
MAX_BLOBS = 16


@dataclass(eq=False)
class Blob:
    box: Box
    first_t: float
    last_t: float
    # The face search keeps its record here, so that the record passes to the blob's successors.
    searches: int = 0
    searched_t: float = -math.inf
    searched_area: float = 0.0


class BlobDetector:
    """A blob inherits the age and the search record of the nearest earlier blob, also when one splits."""

    def __init__(self) -> None:
        self.current: list[Blob] = []  # those of the last scan, largest first
        self.scanned_t = -math.inf
        self._known: list[Blob] = []

    @property
    def recent(self) -> list[Blob]:
        """Also those that have just come to rest, or are so faint that they come and go."""
        return [blob for blob in self._known if self.scanned_t - blob.last_t < RECENT_S]

    def is_due(self, t: float) -> bool:
        return t - self.scanned_t >= (SCAN_S if len(self.current) < CROWD else 2 * SCAN_S)

    def scan(self, activity: Activity | None, t: float, masked: Sequence[Box]) -> None:
        """Find the blobs outside the `masked` boxes."""
        self.scanned_t = t
        self.current = []
        if activity is None or not (active := activity.sums > THRESHOLD * activity.solid).any():
            return
        side = activity.block_px
        for box in masked:
            left, top, right, bottom = (max(round(edge / side), 0) for edge in box.edges)
            active[top:bottom, left:right] = False
        contours = cv2.findContours(active.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
        found = sorted(map(cv2.boundingRect, contours), key=lambda xywh: -xywh[2] * xywh[3])[:MAX_BLOBS]
        known = [blob for blob in self._known if t - blob.last_t < FORGET_S]
        for left, top, width, height in found:
            box = Box.from_xywh(left * side, top * side, width * side, height * side)
            blob = Blob(box, t, t)
            nearest = 1.5 * side
            for old in known:
                if (gap := old.box.gap(box)) < nearest:
                    nearest = gap
                    blob = Blob(box, old.first_t, t, old.searches, old.searched_t, old.searched_area)
                    old.last_t = -math.inf  # marks it as succeeded
            self.current.append(blob)
        self._known = [*self.current, *(old for old in known if old.last_t > -math.inf)][: 2 * MAX_BLOBS]
