"""Recent frames, so that a lock can be taught on the frame that a user saw and tracked up to the present."""

import threading
import time
from collections import OrderedDict, deque
from typing import NamedTuple

import cv2
import numpy as np

from saccade_server.errors import UnavailableError
from saccade_server.files.frame import Frame
from saccade_server.live.result import FrameResult
from saccade_server.numeric import clamp

MAX_SENT_BYTES = 16 << 20
SENT_S = 120.0  # long, as a user may pause the viewer to draw a box
MAX_RECENT_BYTES = 64 << 20
RECENT_S = 3.0
MIN_GAP_S = 0.1
MAX_GAP_S = 0.2  # between kept frames; a lock can follow its target over gaps this long


class _SentJpeg(NamedTuple):
    jpeg: bytes
    size: tuple[int, int]  # of the source
    t: float
    is_full_size: bool
    at: float  # when it was sent, by time.monotonic()


class FrameHistory:
    """The JPEGs sent to viewers, and a sample of recent frames, which fills the gaps that a slow link leaves.

    Both empty out when nobody is watching.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._sent: OrderedDict[int, _SentJpeg] = OrderedDict()
        self._sent_bytes = 0
        self._recent: deque[tuple[Frame, float]] = deque()
        self._watched_until = 0.0

    def add_sent(self, result: FrameResult, jpeg: bytes, is_full_size: bool) -> None:
        glance = result.glance
        now = time.monotonic()
        with self._lock:
            if other := self._sent.pop(glance.frame, None):  # viewers ask for different sizes
                self._sent_bytes -= len(other.jpeg)
                if (other.is_full_size, len(other.jpeg)) > (is_full_size, len(jpeg)):
                    jpeg, is_full_size = other.jpeg, other.is_full_size
            size = glance.width, glance.height
            self._sent[glance.frame] = _SentJpeg(jpeg, size, result.t, is_full_size, now)
            self._sent_bytes += len(jpeg)
            self._watched_until = now + RECENT_S
        self.evict()

    def full_size_jpeg(self, frame: int) -> bytes | None:
        with self._lock:
            sent = self._sent.get(frame)
        return sent.jpeg if sent and sent.is_full_size else None

    def add_frame(self, result: FrameResult) -> None:
        if time.monotonic() > self._watched_until:
            return
        recent = self._recent
        capacity = max(1, MAX_RECENT_BYTES // (3 * result.picture.width * result.picture.height))
        gap_s = clamp(RECENT_S / capacity, MIN_GAP_S, MAX_GAP_S)
        with self._lock:
            if not recent or result.t - recent[-1][1] >= gap_s:
                recent.append((result.picture, result.t))
            while len(recent) > capacity or recent[0][1] < result.t - RECENT_S:
                recent.popleft()

    def evict(self) -> None:
        with self._lock:
            now = time.monotonic()
            sent = self._sent
            if now > self._watched_until + RECENT_S:
                self._recent.clear()
            cutoff = now - SENT_S
            while sent and (self._sent_bytes > MAX_SENT_BYTES or next(iter(sent.values())).at < cutoff):
                self._sent_bytes -= len(sent.popitem(last=False)[1].jpeg)

    def since(self, frame: int, size: tuple[int, int]) -> list[tuple[np.ndarray, float]]:
        """That frame and the later ones that are kept, with their times. `size` is the source's size now."""
        with self._lock:
            first = self._sent.get(frame)
            recent = list(self._recent)
        if first is None or first.size != size:
            raise UnavailableError(
                f"frame {frame} is not among the pictures sent lately; name a newer one, or leave frame out"
            )
        seen = cv2.imdecode(np.frombuffer(first.jpeg, np.uint8), cv2.IMREAD_UNCHANGED)
        if seen is None:  # a camera's own JPEG may be sent on unchecked
            raise UnavailableError(f"frame {frame} came broken from the camera; name another")
        later = [(kept.pixels, t) for kept, t in recent if t > first.t and (kept.width, kept.height) == size]
        return [(cv2.resize(seen, size), first.t), *later]
