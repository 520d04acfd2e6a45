"""Finds what makes sense only when it is whole: captions, a slide or screen, or a grid of faces."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.framing.text import text_lines
from saccade_server.geometry import Box, Rect

INTERVAL_S = 0.25
LINGER_S = 0.5  # for which content still counts after it was last found, which bridges a miss
WORK_PIXELS = 960 * 540  # a larger picture is shrunk to this

# These are shares of the picture's width or height.
HEADLINE = 0.3  # a line this long counts wherever it is; shorter ones may be logos or signs
CENTRED = 0.04  # a caption's middle is this near the picture's,
CAPTION_BANDS = 0.15, 0.72  # and it lies above the first of these or below the second
PAGE_LINES = 5  # this many lines make a page,
PAGE_LENGTH = 1.0  # if they are this long together
PRESENTER = 0.16  # a face this tall is no webcam inset

GROUND_WITH_TEXT = 0.4  # the share of the picture that has one exact grey level, on a slide with text,
GROUND_ALONE = 0.7  # and on one with none
EDGE_LEVELS = 24  # what differs this much from the ground is part of the slide
GRID_ROWS = 0.3  # of the height: faces of a grid lie this far above one another,
GRID_SIZES = 0.6  # and the smallest is this much of the largest


class ContentFinder:
    def __init__(self) -> None:
        self._due_t = self._found_t = -math.inf
        self._content: Box | None = None

    def find(self, frame: Frame, t: float, cut: bool, bounds: Rect, faces: Sequence[Box]) -> Box | None:
        """The box about all of it. `bounds` is the picture between its black bars."""
        if cut or t >= self._due_t:
            self._due_t = t + INTERVAL_S
            found = content_of(frame, bounds, faces)
            if found:
                self._found_t = t
            if found or cut or t - self._found_t > LINGER_S:
                self._content = found
        return self._content


def content_of(frame: Frame, bounds: Rect, faces: Sequence[Box]) -> Box | None:
    if _is_grid(faces, bounds):
        return Box.from_edges(*bounds)
    grey = _small_grey(frame)
    height, width = grey.shape
    lines = text_lines(grey)
    parts = [line for line in lines if line.width >= HEADLINE * width or _is_caption(line, width, height)]
    if len(lines) >= PAGE_LINES and sum(line.width for line in lines) >= PAGE_LENGTH * width:
        parts = lines
    scale = frame.width / width
    if all(face.height < PRESENTER * bounds.height for face in faces):
        inside = Box.from_edges(*(edge / scale for edge in bounds)).rect_within(width, height)
        parts += _marks_on_plain_ground(grey, inside, GROUND_WITH_TEXT if lines else GROUND_ALONE)
    return Box(*(value * scale for value in Box.enclosing(parts))) if parts else None


def _small_grey(frame: Frame) -> np.ndarray:
    plane = frame.plane[: frame.height, : frame.width]
    step = math.sqrt(frame.width * frame.height / WORK_PIXELS)
    if step > 1:
        size = max(1, round(frame.width / step)), max(1, round(frame.height / step))
        plane = cv2.resize(plane, size, interpolation=cv2.INTER_LINEAR if step < 2 else cv2.INTER_AREA)
    return plane if plane.ndim == 2 else cv2.cvtColor(plane, cv2.COLOR_BGR2GRAY)


def _is_caption(line: Box, width: int, height: int) -> bool:
    in_band = not CAPTION_BANDS[0] < line.y / height < CAPTION_BANDS[1]
    return in_band and abs(line.x / width - 0.5) <= CENTRED


def _marks_on_plain_ground(grey: np.ndarray, inside: Rect, min_share: float) -> list[Box]:
    """The box about all that is drawn on a plain ground, if there is one. A camera's wall is never so even."""
    picture = grey[inside.slices]
    counts = np.bincount(picture[::4, ::4].ravel())
    ground = int(counts.argmax())
    if counts[ground] < min_share * counts.sum():
        return []
    marks = cv2.inRange(picture, np.array(ground - EDGE_LEVELS), np.array(ground + EDGE_LEVELS)) == 0
    left, top, width, height = cv2.boundingRect(marks.view(np.uint8))
    return [Box.from_xywh(inside.left + left, inside.top + top, width, height)] if width else []


def _is_grid(faces: Sequence[Box], bounds: Rect) -> bool:
    """Whether three or more faces of one size lie in rows and columns, as in a video call."""
    tallest = max([face.height for face in faces], default=0)
    tiles = [face for face in faces if face.height >= GRID_SIZES * tallest]
    return len(tiles) >= 3 and any(
        lower.y - upper.y > GRID_ROWS * bounds.height and abs(lower.x - upper.x) < 0.25 * bounds.width
        for upper in tiles
        for lower in tiles
    )
