"""Finds the black or nearly black bars of a letterboxed or pillarboxed picture."""

import cv2
import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.geometry import Rect

INTERVAL_S = 0.5
BLACK = 26  # video's black is 16, and compression adds a little
MAX_SHARE = 0.4  # of a side, for one bar
_SAMPLES = 48  # along each line
_RINGING_PX = 3  # lines in which compression blurs a bar's edge
_DARK = 0.05  # the share of a line that may be lit: in a bar,
_LETTERED = 0.35  # and in a bar with a logo or subtitle
_STRAIGHT = 0.85  # a line that is lit this much, just after black, is surely the picture's edge
_MAX_LIFT = 45  # the grey level of the brightest bars, from tape or a wrong range
_MAX_TINT = 16  # between such a bar's colour channels
_FLAT = 6  # levels by which it may vary, once its noise is averaged out
_MAX_OFF_CENTRE = 0.03  # of a side, between two such bars
_SHARP = 0.7  # the share of a line that must stand out just after one


class BarDetector:
    """A bar is black up to a straight edge. Once found, it is kept through dark scenes."""

    def __init__(self) -> None:
        self._due_t = -np.inf
        self._rows = _BarPair()
        self._columns = _BarPair()

    def bounds(self, frame: Frame, t: float, cut: bool) -> Rect:
        """The picture between the bars."""
        left, right = self._columns.sizes
        if cut or t >= self._due_t:
            self._due_t = t + INTERVAL_S
            plane = frame.plane[: frame.height, : frame.width]
            self._rows.update(
                plane[:, left : frame.width - right], frame, Rect(left, 0, frame.width - right, 2)
            )
            top, bottom = self._rows.sizes
            columns = plane[top : frame.height - bottom].swapaxes(0, 1)
            self._columns.update(columns, frame, Rect(0, top, 2, frame.height - bottom))
        top, bottom = self._rows.sizes
        left, right = self._columns.sizes
        return Rect(left, top, frame.width - right, frame.height - bottom)


class _BarPair:
    """The bars at two opposite sides. Those that are not quite black need more evidence to be found."""

    def __init__(self) -> None:
        self.sizes = (0, 0)
        self._lifted = False

    def update(self, lines: np.ndarray, frame: Frame, first_lines: Rect) -> None:
        """`first_lines` is where in the frame `lines` begin."""
        black = _bars(lines, self.sizes)
        deviation = None if all(black) and not self._lifted else _deviation_from_border(lines, frame)
        if deviation is not None:
            sizes = _bars(deviation * (BLACK / _FLAT), self.sizes)
            is_known = self._lifted and sizes == self.sizes
            if is_known or (_are_plainly_bars(deviation, sizes) and _is_grey(frame, first_lines)):
                self.sizes = sizes
                self._lifted = True
                return
        self.sizes = black
        self._lifted = False


def _deviation_from_border(lines: np.ndarray, frame: Frame) -> np.ndarray | None:
    """How far each stretch of each line is from the outermost lines' level, if those are dark and flat."""
    if min(lines.shape[:2]) < _SAMPLES:
        return None
    border = _averaged(lines[[0, -1]])
    level = float(np.median(border))
    is_dark = (level - frame.plane_black) * frame.plane_gain <= _MAX_LIFT
    if not is_dark or np.mean(abs(border - level) > _FLAT) > _DARK:
        return None
    return abs(_averaged(lines) - level)


def _averaged(lines: np.ndarray) -> np.ndarray:
    stretches = cv2.resize(lines, (_SAMPLES, len(lines)), interpolation=cv2.INTER_AREA).astype(np.float32)
    return stretches.mean(axis=2) if stretches.ndim == 3 else stretches


def _are_plainly_bars(deviation: np.ndarray, sizes: tuple[int, int]) -> bool:
    """A wall is uneven, lopsided or soft at its edge, and a slide's margin goes all the way round."""
    first, last = sizes
    if min(sizes) <= _RINGING_PX or abs(first - last) > max(_RINGING_PX, _MAX_OFF_CENTRE * len(deviation)):
        return False
    if np.median(deviation[first:-last, [0, -1]], axis=0).max() <= _FLAT:
        return False
    for end, size in ((deviation, first), (deviation[::-1], last)):
        outside = end[size - _RINGING_PX - 1]
        inside = end[size + _RINGING_PX]
        if np.median(outside) > _FLAT / 2 or np.mean(inside > 1.5 * _FLAT) < _SHARP:
            return False
    return True


def _is_grey(frame: Frame, part: Rect) -> bool:
    colour = frame.resized(*part, (8, 8)).mean(axis=(0, 1))
    return bool(np.ptp(colour) <= _MAX_TINT)


def _bars(lines: np.ndarray, known: tuple[int, int]) -> tuple[int, int]:
    """How many lines at the start and at the end are bars."""
    samples = lines[:, :: max(1, lines.shape[1] // _SAMPLES)]
    if len(lines) < 32 or _lit(samples[[0, -1]]).min() > _LETTERED:
        return 0, 0
    lit = _lit(samples)
    ends = lit, lit[::-1]
    edges = [_edge(end) for end in ends]
    if abs(edges[0] - edges[1]) > _RINGING_PX:  # a lone bar needs a sharp edge, or a dark wall would pass
        edges = [
            e if end[e:][:_RINGING_PX].max() > _STRAIGHT else 0 for end, e in zip(ends, edges, strict=True)
        ]
    # If a dark picture or subtitles hide an edge, try the last known bar, and then the opposite one.
    first, last = (
        edge or next((bar for bar in (before, twin) if _is_dark(end[:bar])), 0)
        for end, edge, before, twin in zip(ends, edges, known, edges[::-1], strict=True)
    )
    return _steadied(first, known[0]), _steadied(last, known[1])


def _steadied(bar: int, before: int) -> int:
    """A blurred edge wavers by a line or two, and the crop must not."""
    return before if bar and 0 <= before - bar <= _RINGING_PX else bar + bar % 2


def _lit(samples: np.ndarray) -> np.ndarray:
    bright = samples > BLACK
    return (bright.any(axis=2) if bright.ndim == 3 else bright).mean(axis=1)


def _edge(lit: np.ndarray) -> int:
    """The first line of the picture, if black ends abruptly there."""
    edge = int(np.argmax(lit > _LETTERED))
    if not 2 <= edge <= MAX_SHARE * len(lit):
        return 0
    return edge if _is_dark(lit[:edge]) else 0


def _is_dark(lit: np.ndarray) -> bool:
    """Black at both ends, with at most lettering between."""
    return len(lit) > 0 and max(lit[0], lit[-_RINGING_PX:].min()) < _DARK and lit.mean() < _LETTERED
