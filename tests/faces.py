"""Painted people, whom the real face finder takes for faces. No photo of anyone is kept here."""

import functools

import cv2
import numpy as np

LIGHT, BROWN, DARK = (150, 180, 225), (90, 130, 180), (45, 62, 95)
HAIR = (28, 32, 42)
SHIRT = (120, 70, 50)
_SIDE, _FACE_WIDTH = 400, 140  # of the canvas, and of the face in its middle


@functools.lru_cache(64)
def painted_face(width, mouth=0.0, skin=BROWN, turned_away=False, hair=HAIR, shirt=SHIRT):
    """Head and shoulders in BGRA, about a face that is `width` wide. `mouth` opens from 0 to 1."""
    canvas = np.zeros((_SIDE, _SIDE, 4), np.uint8)

    def oval(x, y, across, down, colour):
        cv2.ellipse(canvas, (200 + x, 200 + y), (across, down), 0, 0, 360, (*colour, 255), -1)

    def shade(share):
        return tuple(min(round(share * value), 255) for value in skin)

    oval(0, 215, 170, 90, shirt)
    oval(0, 100, 36, 45, shade(0.75))
    oval(0, -28, 82, 92, hair)
    if turned_away:
        oval(0, 0, 74, 92, hair)
    else:
        oval(0, 0, 70, 92, shade(0.9))
        oval(0, -4, 56, 82, skin)
        for side in (-1, 1):
            oval(31 * side, -20, 21, 13, shade(0.72))
            oval(31 * side, -39, 20, 4, HAIR)
            oval(31 * side, -19, 14, 6, (215, 215, 220))
            oval(31 * side, -19, 7, 7, (25, 25, 35))
        oval(0, 20, 17, 9, shade(0.68))
        oval(0, 2, 7, 19, shade(1.1))
        oval(0, 51, 26, 8 + round(9 * mouth), (skin[0] * 7 // 10, skin[1] * 6 // 10, skin[2] * 8 // 10))
        oval(0, 51, 21, 1 + round(9 * mouth), (20, 15, 40))
    side = 2 * round(_SIDE * width / _FACE_WIDTH / 2)
    return cv2.resize(cv2.GaussianBlur(canvas, (0, 0), 2), (side, side), interpolation=cv2.INTER_AREA)


def room(width=640, height=360, seed=0):
    """A pale wall with soft marks on it."""
    marks = np.random.default_rng(seed).integers(150, 205, (height // 24, width // 24, 1), np.uint8)
    return cv2.resize(marks.repeat(3, axis=2), (width, height), interpolation=cv2.INTER_CUBIC)


def scene_with(backdrop, *people, noise=None):
    """Each person is (x, y, width) and then any more arguments of `painted_face`. `noise` is a Generator."""
    frame = backdrop.copy()
    for x, y, *looks in people:
        person = painted_face(*looks)
        left, top = round(x) - len(person) // 2, round(y) - len(person) // 2
        under = frame[max(top, 0) : max(top + len(person), 0), max(left, 0) : max(left + len(person), 0)]
        over = person[max(-top, 0) :, max(-left, 0) :][: under.shape[0], : under.shape[1]]
        under[:] = np.minimum(over[..., :3] + under * (1 - over[..., 3:] / 255), 255)
    if noise is not None:
        frame = cv2.add(frame, noise.integers(0, 4, frame.shape, np.uint8))
    return frame
