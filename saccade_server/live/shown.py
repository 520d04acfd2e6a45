"""The pictures that clients were sent lately, so that a lock can be taught on the one that a user saw."""

import threading
import time
from collections import OrderedDict
from typing import NamedTuple

import cv2
import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.live.errors import NotNowError
from saccade_server.live.sight import Sight

MOST_BYTES = 16 << 20
KEPT_S = 120.0  # someone may pause the viewer to draw a box
MOST_LATER = 8


class _Sent(NamedTuple):
    jpeg: bytes
    size: tuple[int, int]  # of the source
    t: float
    sent_at: float

    def restored(self) -> tuple[Frame, float]:
        pixels = cv2.imdecode(np.frombuffer(self.jpeg, np.uint8), cv2.IMREAD_UNCHANGED)
        assert pixels is not None
        pixels = cv2.resize(pixels, self.size)
        pixels.setflags(write=False)
        return Frame(pixels), self.t


class Shown:
    """Keeps the very JPEGs: they cost nothing to make, and are a thirtieth of a frame. For any thread."""

    def __init__(self) -> None:
        self._guard = threading.Lock()
        self._sent: OrderedDict[int, _Sent] = OrderedDict()
        self.bytes = 0

    def keep(self, sight: Sight, jpeg: bytes) -> None:
        glance = sight.glance
        with self._guard:
            if other := self._sent.pop(glance.frame, None):  # viewers ask for different sizes
                self.bytes -= len(other.jpeg)
                jpeg = max(jpeg, other.jpeg, key=len)
            self._sent[glance.frame] = _Sent(jpeg, (glance.width, glance.height), sight.t, time.monotonic())
            self.bytes += len(jpeg)
        self.tidy()

    def tidy(self) -> None:
        with self._guard:
            stale = time.monotonic() - KEPT_S
            while self._sent and (self.bytes > MOST_BYTES or next(iter(self._sent.values())).sent_at < stale):
                self.bytes -= len(self._sent.popitem(last=False)[1].jpeg)

    def since(self, frame: int, size: tuple[int, int]) -> list[tuple[Frame, float]]:
        """That frame, then a few spread over those shown after it, each at `size` and with its time."""
        with self._guard:
            first = self._sent.get(frame)
            later = [self._sent[n] for n in sorted(self._sent) if n > frame and self._sent[n].size == size]
        if first is None or first.size != size:
            raise NotNowError(
                f"frame {frame} is not among the pictures sent lately; name a newer one, or leave frame out"
            )
        stride = -(-len(later) // MOST_LATER) or 1
        return [sent.restored() for sent in (first, *later[::-stride][::-1])]
