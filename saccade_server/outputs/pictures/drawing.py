"""Marks and lettering that stay legible on any picture. Colours are BGR."""

import unicodedata
from collections.abc import Sequence

import cv2
import numpy as np

from saccade_server.geometry import Box, Point

Colour = Sequence[float]

WHITE = (255, 255, 255)
DARK = (28, 24, 22)
_SHIFT = 4  # fractional bits in the coordinates that OpenCV draws with
_FONT = cv2.FONT_HERSHEY_SIMPLEX


def colour_copy(image: np.ndarray) -> np.ndarray:
    return cv2.cvtColor(image, cv2.COLOR_GRAY2BGR) if image.ndim == 2 else image.copy()


def line(
    image: np.ndarray, points: Sequence[Point], colour: Colour, width: float, closed: bool = False
) -> None:
    fixed = np.array([_fixed_point(point) for point in points], np.int32)
    cv2.polylines(image, [fixed], closed, colour, max(1, round(width)), cv2.LINE_AA, _SHIFT)


def outline(image: np.ndarray, box: Box, colour: Colour, width: float) -> None:
    left, top, right, bottom = box.edges
    corners = [(left, top), (right, top), (right, bottom), (left, bottom)]
    line(image, corners, DARK, width + 2, closed=True)
    line(image, corners, colour, width, closed=True)


def circle(image: np.ndarray, at: Point, radius: float, colour: Colour, width: float | None = None) -> None:
    """A ring, or a disc if there is no width."""
    thickness = cv2.FILLED if width is None else max(1, round(width))
    cv2.circle(image, _fixed_point(at), round(radius * 2**_SHIFT), colour, thickness, cv2.LINE_AA, _SHIFT)


def text(
    image: np.ndarray,
    words: str,
    at: Point,
    height: float,
    ink: Colour = WHITE,
    align: float = 0.0,
    fill: Colour | None = None,
) -> None:
    """`at` is halfway up the words and `align` of the way along. Words on a `fill` are kept in the image."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", words) if not unicodedata.combining(c))
    plain = plain.encode("ascii", "replace").decode()  # OpenCV 4 has only ASCII letters
    scale = height / 22
    thickness = max(1, round(height / 16))
    width = cv2.getTextSize(plain, _FONT, scale, thickness)[0][0]
    left, base = round(at[0] - align * width), round(at[1] + height / 2)
    if fill is not None:
        margin = round(height / 2.5)
        left = max(margin, min(left, image.shape[1] - width - margin))
        base = max(round(height) + margin, min(base, image.shape[0] - margin))
        top_left = left - margin, base - round(height) - margin
        cv2.rectangle(image, top_left, (left + width + margin, base + margin), fill, cv2.FILLED)
    cv2.putText(image, plain, (left, base), _FONT, scale, ink, thickness, cv2.LINE_AA)


def _fixed_point(point: Point) -> tuple[int, int]:
    return round(point[0] * 2**_SHIFT), round(point[1] * 2**_SHIFT)
