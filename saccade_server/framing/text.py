"""Finds level lines of text, without reading them: rows of thin, sharp strokes of one colour."""

from collections.abc import Iterator

import cv2
import numpy as np

from saccade_server.geometry import Box, Rect

# Each of these is for one level of a pyramid, so that a few fixed sizes cover small print and headlines.
LEVELS = 3
STROKE_PX = 5  # a stroke is thinner than this
LINE_PX = 5, 24  # the least and greatest height of a line
WORD_GAP_PX = 13
MIN_CONTRAST = 80  # grey levels, between a stroke and both of its sides
FAINT_CONTRAST = 35  # this alone would not do, as compression rings about strong text
MIN_WORD = 1.8  # these three are in heights of the letters
MAX_SPACE = 5.0  # which allows for a missed word
MIN_LENGTH = 4.0
MIN_CROSSINGS = 1.0  # strokes that a row through the line crosses, for each height of its length
MIN_FILL = 0.55  # of the line's box, once its gaps are closed; a slanted or ragged row has less
MAX_CLUTTER = 0.3  # the density of strokes just above and below a line, over that in it
MIN_BARS = 0.3  # level edges over upright ones, which tells letters from a railing
MAX_INK_SPREAD = 0.3  # of the strokes' brightness, over their contrast, as letters have one colour

_STROKE = np.ones((STROKE_PX, STROKE_PX), np.uint8)
_WORD_GAP = np.ones((1, WORD_GAP_PX), np.uint8)


def text_lines(grey: np.ndarray, faint: bool) -> list[Box]:
    """A scene has much that looks like `faint` text, so ask for that only on a plain ground."""
    words: list[Box] = []
    for level in range(LEVELS):
        for operation in (cv2.MORPH_TOPHAT, cv2.MORPH_BLACKHAT):  # light letters, and dark ones
            contrast = cv2.morphologyEx(grey, operation, _STROKE)
            for least in (MIN_CONTRAST, FAINT_CONTRAST) if faint else (MIN_CONTRAST,):
                rects = _words_in(grey, contrast, least)
                words += [Box.from_edges(*(edge << level for edge in rect)) for rect in rects]
        if min(grey.shape) < 4 * LINE_PX[0]:
            break
        grey = cv2.resize(grey, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return [line for line in _joined(words) if line.width >= MIN_LENGTH * line.height]


def _joined(words: list[Box]) -> list[Box]:
    """Joins the words that follow one another on a row, and those that two levels both found."""
    lines: list[Box] = []
    for word in sorted(words, key=lambda word: word.edges[0]):
        for index, line in enumerate(lines):
            tall = max(line.height, word.height)
            if abs(line.y - word.y) <= 0.3 * tall and line.gap(word) <= MAX_SPACE * tall:
                lines[index] = Box.enclosing([line, word])
                break
        else:
            lines.append(word)
    return lines


def _words_in(grey: np.ndarray, contrast: np.ndarray, min_contrast: int) -> Iterator[Rect]:
    strokes = (contrast >= min_contrast).view(np.uint8)
    # A row of strokes is dense along its length, where a stray edge that touches it is not.
    joined = cv2.morphologyEx(
        cv2.morphologyEx(strokes, cv2.MORPH_CLOSE, _WORD_GAP), cv2.MORPH_OPEN, _WORD_GAP
    )
    for outline in cv2.findContours(joined, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]:
        left, top, width, height = cv2.boundingRect(outline)
        if height < LINE_PX[0] or width < _WORD_GAP.size:
            continue
        # Trim to the rows that run along most of it, which leaves out ascenders and what touches them.
        full = joined[top : top + height, left : left + width].mean(axis=1) >= MIN_FILL
        for start, end in np.flatnonzero(np.diff(full, prepend=False, append=False)).reshape(-1, 2).tolist():
            rect = Rect(left, top + start, left + width, top + end)
            if _is_text(rect, grey, contrast, strokes):
                yield rect


def _is_text(rect: Rect, grey: np.ndarray, contrast: np.ndarray, strokes: np.ndarray) -> bool:
    if not LINE_PX[0] <= rect.height <= LINE_PX[1] or rect.width < MIN_WORD * rect.height:
        return False
    ink = strokes[rect.slices].view(bool)
    upright = np.count_nonzero(ink[:, 1:] != ink[:, :-1])
    level = np.count_nonzero(ink[1:] != ink[:-1])
    if upright < 2 * MIN_CROSSINGS * rect.width or level < MIN_BARS * upright:
        return False
    reach = max(2, rect.height // 2)
    rows = strokes[max(rect.top - reach, 0) : rect.bottom + reach, rect.left : rect.right].mean(axis=1)
    above = min(rect.top, reach)
    gaps = rows[:above].min(initial=1), rows[above + rect.height :].min(initial=1)
    if max(gaps) > MAX_CLUTTER * ink.mean():
        return False
    return bool(grey[rect.slices][ink].std() <= MAX_INK_SPREAD * contrast[rect.slices][ink].mean())
