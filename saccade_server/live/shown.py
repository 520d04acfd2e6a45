"""What clients were shown lately, so that a lock can be taught on the picture that a user saw."""

import threading
import time
from collections import OrderedDict, deque
from typing import NamedTuple

import cv2
import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.live.errors import NotNowError
from saccade_server.live.sight import Sight

MOST_SENT_BYTES = 16 << 20
SENT_S = 120.0  # someone may pause the viewer to draw a box
MOST_TRAIL_BYTES = 64 << 20
TRAIL_S = 3.0
LEAST_GAP_S, MOST_GAP_S = 0.1, 0.2  # a lock follows its target over gaps this long


class _Sent(NamedTuple):
    jpeg: bytes
    size: tuple[int, int]  # of the source
    t: float
    sent_at: float


class Shown:
    """The JPEGs that were sent, and a trail of frames that leads from them to the present.

    A slow link is sent few pictures, hence the trail. With nobody watching, both run empty.
    """

    def __init__(self) -> None:
        self._guard = threading.Lock()
        self._sent: OrderedDict[int, _Sent] = OrderedDict()
        self._sent_bytes = 0
        self._trail: deque[tuple[Frame, float]] = deque()
        self._watched_until = 0.0

    def keep(self, sight: Sight, jpeg: bytes) -> None:
        """Note a picture that is being sent."""
        glance, now = sight.glance, time.monotonic()
        with self._guard:
            if other := self._sent.pop(glance.frame, None):  # viewers ask for different sizes
                self._sent_bytes -= len(other.jpeg)
                jpeg = max(jpeg, other.jpeg, key=len)
            self._sent[glance.frame] = _Sent(jpeg, (glance.width, glance.height), sight.t, now)
            self._sent_bytes += len(jpeg)
            self._watched_until = now + TRAIL_S
        self.tidy()

    def follow(self, sight: Sight) -> None:
        """Note a frame that the eye has seen."""
        if time.monotonic() > self._watched_until:
            return
        picture, trail = sight.picture, self._trail
        room = max(1, MOST_TRAIL_BYTES // (3 * picture.width * picture.height))
        with self._guard:
            if not trail or sight.t - trail[-1][1] >= min(max(TRAIL_S / room, LEAST_GAP_S), MOST_GAP_S):
                trail.append((picture, sight.t))
            while len(trail) > room or trail[0][1] < sight.t - TRAIL_S:
                trail.popleft()

    def tidy(self) -> None:
        with self._guard:
            now, sent = time.monotonic(), self._sent
            if now > self._watched_until + TRAIL_S:
                self._trail.clear()
            while sent and (
                self._sent_bytes > MOST_SENT_BYTES or next(iter(sent.values())).sent_at < now - SENT_S
            ):
                self._sent_bytes -= len(sent.popitem(last=False)[1].jpeg)

    def since(self, frame: int, size: tuple[int, int]) -> list[tuple[np.ndarray, float]]:
        """That frame, then those kept after it, each with its time. `size` is the source's present one."""
        with self._guard:
            first, trail = self._sent.get(frame), list(self._trail)
        if first is None or first.size != size:
            raise NotNowError(
                f"frame {frame} is not among the pictures sent lately; name a newer one, or leave frame out"
            )
        seen = cv2.imdecode(np.frombuffer(first.jpeg, np.uint8), cv2.IMREAD_UNCHANGED)
        assert seen is not None
        later = [(kept.pixels, t) for kept, t in trail if t > first.t and (kept.width, kept.height) == size]
        return [(cv2.resize(seen, size), first.t), *later]
