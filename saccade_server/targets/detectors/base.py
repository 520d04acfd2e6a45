"""What a detector is given and what it answers, and how one is run without harm to the eye."""

import logging
import math
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import Any, NamedTuple

import cv2
import numpy as np

from saccade_server.errors import InputError, SaccadeError
from saccade_server.files.frame import Frame

Detect = Callable[[np.ndarray], Iterable[Any] | None]
Submit = Callable[[Callable[[], Any]], Future[Any]]

MOST_LABEL_CHARACTERS = 100
FIRST_REST_S, LONGEST_REST_S = 0.25, 8.0  # after a fault
MOST_FAULTS_TOLD = 5

log = logging.getLogger(__name__)


class Roi(NamedTuple):
    """A part of the frame for a detector, and the size to which it is brought."""

    left: int
    top: int
    right: int
    bottom: int
    size: tuple[int, int]
    scale: float  # the detector's own pixels to one of the frame's

    def holds(self, x: float, y: float) -> bool:
        return self.left <= x < self.right and self.top <= y < self.bottom

    def cuts(self, seen: "Detection", frame: Frame) -> bool:
        """Whether a box reaches a side of this look that the frame goes on beyond."""
        across, down = 0.53 * seen.width, 0.53 * seen.height
        return (
            (self.left > 0 and seen.x - across < self.left)
            or (self.top > 0 and seen.y - down < self.top)
            or (self.right < frame.width and seen.x + across > self.right)
            or (self.bottom < frame.height and seen.y + down > self.bottom)
        )

    def cut(self, frame: Frame) -> np.ndarray:
        """A BGR copy, which the detector may keep or draw on."""
        box = self[:4]
        as_is = self.size == (self.right - self.left, self.bottom - self.top)
        picture = frame.part(*box) if as_is else frame.resized(*box, self.size)
        return cv2.cvtColor(picture, cv2.COLOR_GRAY2BGR) if picture.ndim == 2 else picture.copy()


class Detection(NamedTuple):
    """x and y are its centre, in pixels of the frame."""

    x: float
    y: float
    width: float
    height: float
    label: str
    score: float
    facing: float = 0.0
    mouth: tuple[float, float] | None = None  # from the centre, in widths and heights


def window(x: float, y: float, width: float, height: float, frame: Frame) -> tuple[int, int, int, int]:
    """Left, top, right and bottom of a box about a point, pushed into the frame."""
    across, down = min(max(round(width), 1), frame.width), min(max(round(height), 1), frame.height)
    left = min(max(round(x - across / 2), 0), frame.width - across)
    top = min(max(round(y - down / 2), 0), frame.height - down)
    return left, top, left + across, top + down


def detections(rows: Iterable[Any] | None, look: Roi) -> list[Detection]:
    """A detector's rows in pixels of the frame, surest first. Those with no area in view are passed over."""
    kx, ky = (look.right - look.left) / look.size[0], (look.bottom - look.top) / look.size[1]
    found = []
    for row in () if rows is None else rows:
        seen = row if isinstance(row, Detection) else _checked(row)
        x, y, width, height = seen[:4]
        if min(width, height) <= 0 or not (
            -width / 2 < x < look.size[0] + width / 2 and -height / 2 < y < look.size[1] + height / 2
        ):
            continue
        width, height = min(width, 4 * look.size[0]), min(height, 4 * look.size[1])
        place = look.left + x * kx, look.top + y * ky, max(width * kx, 1.0), max(height * ky, 1.0)
        found.append(Detection(*place, *seen[4:]))
    return sorted(found, key=lambda seen: -seen.score)


def _checked(row: Any) -> Detection:
    try:
        *box, label, score = row
        left, top, width, height, score = numbers = [float(value) for value in (*box, score)]
    except (TypeError, ValueError):
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        shown = " ".join(repr(row).split())[:80]
        raise InputError(f"it must return rows of (left, top, width, height, label, score), and gave {shown}")
    name = "".join(filter(str.isprintable, str(label))).strip()[:MOST_LABEL_CHARACTERS] or "unnamed"
    return Detection(left + width / 2, top + height / 2, width, height, name, min(max(score, 0.0), 1.0))


def at_once(job: Callable[[], Any]) -> Future[Any]:
    """The default way to run a detector: within the step, which makes a run repeatable."""
    done: Future[Any] = Future()
    try:
        done.set_result(job())
    except Exception as error:
        done.set_exception(error)
    return done


class DetectorRunner:
    """Has at most one call out. A fault is told once, and the detector is tried again ever more rarely."""

    def __init__(self, detect: Detect, name: str) -> None:
        self._detect, self._name = detect, name
        self.failing = False
        self._job: Future[list[Detection]] | None = None
        self._rest_s, self._rested_t = FIRST_REST_S, -math.inf
        self._told: set[type] = set()

    def is_free(self, t: float) -> bool:
        return self._job is None and t >= self._rested_t

    def is_done(self) -> bool:
        return self._job is not None and self._job.done()

    def start(self, look: Roi, frame: Frame, submit: Submit) -> None:
        try:
            self._job = submit(lambda: detections(self._detect(look.cut(frame)), look))
        except RuntimeError as error:  # as from an executor that was shut down
            self._job = Future()
            self._job.set_exception(error)

    def collect(self, t: float) -> list[Detection] | None:
        """The answer of a call that is done, or None if it failed."""
        job, self._job = self._job, None
        if job is None or job.cancelled():
            return None
        if (error := job.exception()) is None:
            self.failing, self._rest_s = False, FIRST_REST_S
            return job.result()
        self.failing, self._rested_t = True, t + self._rest_s
        self._rest_s = min(2 * self._rest_s, LONGEST_REST_S)
        if type(error) not in self._told and len(self._told) < MOST_FAULTS_TOLD:
            self._told.add(type(error))
            cause = str(error) if isinstance(error, SaccadeError) else f"{type(error).__name__}: {error}"
            log.warning(
                "%s failed, and the eye goes on without it: %s", self._name, " ".join(cause.split())[:300]
            )
        return None
