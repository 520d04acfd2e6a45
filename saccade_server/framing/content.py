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
LOWER_THIRD = 0.18  # a line this long in the lower band is a name or a title, unless it is in a corner,
CORNER = 0.33  # which begins this far from the middle
PAGE_LINES = 5  # this many lines make a page,
PAGE_LENGTH = 1.0  # if they are this long together
PRESENTER = 0.16  # a face this tall is no webcam inset

GROUND_LEVELS = 3  # a screen's panels have a few exact grey levels, and a camera's wall is never so even
GROUND_ALONE = 0.8  # the share of the picture that has those levels, on a slide with no text.
GROUND_PER_LINE = 0.15  # Each line of text lowers that by this much,
GROUND_WITH_TEXT = 0.35  # as far as this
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
    scale = frame.width / width
    inside = Box.from_edges(*(edge / scale for edge in bounds)).rect_within(width, height)
    ground, plain_share = _ground(grey[inside.slices])
    lines = text_lines(grey, faint=plain_share >= GROUND_WITH_TEXT)
    picture = Box.from_edges(*inside)
    # Text in a black bar counts too, unless it is in a corner, where logos are.
    in_bars = [line for line in lines if not picture.holds(line) and abs(line.x / width - 0.5) < CORNER]
    parts = in_bars + [line for line in lines if _is_caption(line, width, height)]
    if len(lines) >= PAGE_LINES and sum(line.width for line in lines) >= PAGE_LENGTH * width:
        parts = lines
    is_slide = plain_share >= max(GROUND_WITH_TEXT, GROUND_ALONE - GROUND_PER_LINE * len(lines))
    if is_slide and all(face.height < PRESENTER * bounds.height for face in faces):
        parts += _marks(grey, inside, ground)
    return Box(*(value * scale for value in Box.enclosing(parts))) if parts else None


def _small_grey(frame: Frame) -> np.ndarray:
    plane = frame.plane[: frame.height, : frame.width]
    step = math.sqrt(frame.width * frame.height / WORK_PIXELS)
    if step > 1:
        size = max(1, round(frame.width / step)), max(1, round(frame.height / step))
        plane = cv2.resize(plane, size, interpolation=cv2.INTER_LINEAR if step < 2 else cv2.INTER_AREA)
    return plane if plane.ndim == 2 else cv2.cvtColor(plane, cv2.COLOR_BGR2GRAY)


def _is_caption(line: Box, width: int, height: int) -> bool:
    """Or a headline, or a lower third."""
    low = line.y > CAPTION_BANDS[1] * height
    off_centre = abs(line.x / width - 0.5)
    if line.width >= HEADLINE * width or (low and line.width >= LOWER_THIRD * width and off_centre < CORNER):
        return True
    return off_centre <= CENTRED and (low or line.y < CAPTION_BANDS[0] * height)


def _ground(grey: np.ndarray) -> tuple[int, float]:
    """The commonest grey level, and the share of the picture that the few commonest cover."""
    counts = np.bincount(grey[::4, ::4].ravel())
    return int(counts.argmax()), float(np.sort(counts)[-GROUND_LEVELS:].sum() / counts.sum())


def _marks(grey: np.ndarray, inside: Rect, ground: int) -> list[Box]:
    """The box about all that is drawn on the ground, if anything is."""
    picture = grey[inside.slices]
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
