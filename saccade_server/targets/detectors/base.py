"""What a detector is given and what it returns, and how to run one so that its faults do not stop the eye."""

import logging
import math
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from itertools import islice
from typing import Any, NamedTuple

import cv2
import numpy as np

from saccade_server.errors import InputError, SaccadeError
from saccade_server.files.frame import Frame
from saccade_server.geometry import Box, Point, Rect
from saccade_server.numeric import clamp

Detect = Callable[[np.ndarray], Iterable[Any] | None]
Submit = Callable[[Callable[[], Any]], Future[Any]]

MAX_ROWS = 10_000  # that are read of one call, as a generator may never end
MAX_DETECTIONS = 100  # that are kept of one call; the tracker holds no more
MAX_LABEL_CHARACTERS = 100
CUT_MARGIN_PX = 5
FIRST_BACKOFF_S = 0.25
MAX_BACKOFF_S = 8.0
MAX_WARNINGS = 5

log = logging.getLogger(__name__)


class Detection(NamedTuple):
    box: Box
    label: str
    score: float
    facing: float = 0.0  # a face's yaw, from -1 (towards the picture's left) to 1
    mouth: Point | None = None  # its offset from the box's centre, in widths and heights of the box


class Roi(NamedTuple):
    """A region of interest: the part of a frame that a detector gets, and the size that it is resized to."""

    rect: Rect
    size: tuple[int, int]
    scale: float  # pixels of the detector's input for each pixel of the frame

    def truncates(self, box: Box, frame: Frame) -> bool:
        """Whether the box touches a side of this region that is not also a side of the frame."""
        # A detector ends the box of a half-seen thing a few of its own pixels short of the cut.
        margin = 2 * CUT_MARGIN_PX / self.scale
        left, top, right, bottom = Box(box.x, box.y, box.width + margin, box.height + margin).edges
        rect = self.rect
        return (
            (rect.left > 0 and left < rect.left)
            or (rect.top > 0 and top < rect.top)
            or (frame.width > rect.right < right)
            or (frame.height > rect.bottom < bottom)
        )

    def detect(self, detect: Detect, frame: Frame) -> list[Detection]:
        """Run a detector on this region. Gives its detections in pixels of the frame, best score first."""
        rect = self.rect
        width, height = self.size
        unscaled = self.size == (rect.width, rect.height)
        picture = frame.part(*rect) if unscaled else frame.resized(*rect, self.size)
        # Always a copy, as the detector may keep the picture or draw on it.
        rows = detect(cv2.cvtColor(picture, cv2.COLOR_GRAY2BGR) if picture.ndim == 2 else picture.copy())
        kx, ky = rect.width / width, rect.height / height
        found = []
        whole = Box.from_xywh(0, 0, width, height)
        for row in () if rows is None else islice(rows, MAX_ROWS):
            detection = row if isinstance(row, Detection) else _checked(row)
            box = detection.box
            if min(box.width, box.height) > 0 and box.gap(whole) < 0:
                size = max(min(box.width, 4 * width) * kx, 1.0), max(min(box.height, 4 * height) * ky, 1.0)
                found.append(
                    detection._replace(box=Box(rect.left + box.x * kx, rect.top + box.y * ky, *size))
                )
        return sorted(found, key=lambda detection: -detection.score)


def _checked(row: Any) -> Detection:
    try:
        *box, label, score = row
        left, top, width, height, score = numbers = [float(value) for value in (*box, score)]
    except (TypeError, ValueError):
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        shown = " ".join(repr(row).split())[:80]
        raise InputError(f"it must return rows of (left, top, width, height, label, score), and gave {shown}")
    name = "".join(filter(str.isprintable, str(label))).strip()[:MAX_LABEL_CHARACTERS] or "unnamed"
    return Detection(Box.from_xywh(left, top, width, height), name, clamp(score, 0.0, 1.0))


def run_inline(job: Callable[[], Any]) -> Future[Any]:
    """The default `Submit`. It runs the detector within the step, which makes a run repeatable."""
    done: Future[Any] = Future()
    try:
        done.set_result(job())
    except Exception as error:
        done.set_exception(error)
    return done


class DetectorRunner:
    """Runs one call at a time. After a fault it warns once, and retries with exponential backoff."""

    def __init__(self, detect: Detect, name: str) -> None:
        self.failing = False
        self._detect = detect
        self._name = name
        self._job: Future[list[Detection]] | None = None
        self._backoff_s = FIRST_BACKOFF_S
        self._retry_t = -math.inf
        self._warned_of: set[type] = set()
        self._warned_of_excess = False

    def is_free(self, t: float) -> bool:
        return self._job is None and t >= self._retry_t

    def start(self, roi: Roi, frame: Frame, submit: Submit) -> None:
        try:
            self._job = submit(lambda: roi.detect(self._detect, frame))
        except RuntimeError as error:  # an executor that was shut down raises this
            self._job = Future()
            self._job.set_exception(error)

    def poll(self, t: float) -> list[Detection] | None:
        """The result of the call, once. None if there is none yet, or if the call failed."""
        job = self._job
        if job is None or not job.done():
            return None
        self._job = None
        if job.cancelled():
            return None
        error = job.exception()
        self.failing = error is not None
        if error is None:
            self._backoff_s = FIRST_BACKOFF_S
            return self._best_of(job.result())
        self._retry_t = t + self._backoff_s
        self._backoff_s = min(2 * self._backoff_s, MAX_BACKOFF_S)
        if type(error) not in self._warned_of and len(self._warned_of) < MAX_WARNINGS:
            self._warned_of.add(type(error))
            cause = str(error) if isinstance(error, SaccadeError) else f"{type(error).__name__}: {error}"
            cause = " ".join(cause.split())[:300]
            log.warning("%s failed, and the eye goes on without it: %s", self._name, cause)
        return None

    @property
    def is_busy(self) -> bool:
        return self._job is not None

    def _best_of(self, found: list[Detection]) -> list[Detection]:
        """Matching takes time for every pair of a track and a detection, so their number is bounded here."""
        if len(found) > MAX_DETECTIONS and not self._warned_of_excess:
            self._warned_of_excess = True
            message = (
                "%s gave over %d boxes for one picture; only that many are kept, the best of its first %s"
            )
            log.warning(message, self._name, MAX_DETECTIONS, f"{MAX_ROWS:,}")
        return found[:MAX_DETECTIONS]
