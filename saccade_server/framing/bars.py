"""Finds the black bars of a letterboxed or pillarboxed picture."""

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


class BarDetector:
    """A bar is black up to a straight edge. Once found, it is kept through dark scenes."""

    def __init__(self) -> None:
        self._due_t = -np.inf
        self._rows = self._columns = (0, 0)

    def bounds(self, frame: Frame, t: float, cut: bool) -> Rect:
        """The picture between the bars."""
        if cut or t >= self._due_t:
            self._due_t = t + INTERVAL_S
            plane = frame.plane[: frame.height, : frame.width]
            left, right = self._columns
            top, bottom = self._rows = _bars(plane[:, left : frame.width - right], self._rows)
            self._columns = _bars(plane[top : frame.height - bottom].swapaxes(0, 1), self._columns)
        return Rect(
            self._columns[0], self._rows[0], frame.width - self._columns[1], frame.height - self._rows[1]
        )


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
