"""The brushes that the demo scene is painted with."""

from collections.abc import Sequence

import cv2
import numpy as np

FINE = 2  # shapes are drawn this many times too large, then averaged down


def bgr(colour: str) -> np.ndarray:
    """A colour written as on the web, `#rrggbb`."""
    return np.frombuffer(bytes.fromhex(colour[1:]), np.uint8)[::-1].astype(np.float32)


def ramp(at: np.ndarray, stops: dict[float, str]) -> np.ndarray:
    """The colours of a gradient at these positions."""
    colours = np.array([bgr(colour) for colour in stops.values()])
    return np.stack([np.interp(at, list(stops), channel) for channel in colours.T], -1).astype(np.float32)


def noise(rng: np.random.Generator, shape: tuple[int, ...], across: float, down: float) -> np.ndarray:
    """Cloudy noise with a spread of about 1, whose largest blobs measure `across` by `down` pixels."""
    height, width = shape[:2]
    total: np.ndarray = np.zeros((1, 1), np.float32)
    for octave in range(4):
        size = (int(width / max(across / 2**octave, 1)) + 2, int(height / max(down / 2**octave, 1)) + 2)
        total = cv2.resize(total, size, interpolation=cv2.INTER_CUBIC)
        total = cv2.scaleAdd(rng.standard_normal(total.shape, np.float32), 0.55**octave, total)
    return cv2.resize(total, (width, height), interpolation=cv2.INTER_CUBIC)


class Canvas:
    """A clear sheet. Its picture is BGRA, with the colours already multiplied by the opacity."""

    def __init__(self, width: int, height: int) -> None:
        self._sheet = np.zeros((height * FINE, width * FINE, 4), np.uint8)

    def shape(self, colour: str | np.ndarray, points: Sequence[float] | np.ndarray) -> None:
        cv2.fillPoly(self._sheet, [_fine(points)], _ink(colour))

    def box(self, colour: str, left: float, top: float, right: float, bottom: float, bend: float = 0) -> None:
        """A rectangle, its corners rounded to the radius `bend`."""
        turn = np.radians(np.arange(0, 91, 15) + np.arange(0, 360, 90)[:, None])
        x = np.array([right - bend, left + bend, left + bend, right - bend])[:, None] + bend * np.cos(turn)
        y = np.array([bottom - bend, bottom - bend, top + bend, top + bend])[:, None] + bend * np.sin(turn)
        self.shape(colour, np.stack([x, y], -1))

    def disc(self, colour: str | np.ndarray, x: float, y: float, radius: float) -> None:
        cv2.circle(self._sheet, (round(x * FINE), round(y * FINE)), round(radius * FINE), _ink(colour), -1)

    def line(self, colour: str | np.ndarray, points: Sequence[float] | np.ndarray, width: float = 1) -> None:
        cv2.polylines(self._sheet, [_fine(points)], False, _ink(colour), max(1, round(width * FINE) - 1))

    def stamp(self, image: np.ndarray, left: int, top: int) -> None:
        """Lay a grey picture down pixel for pixel."""
        large = cv2.cvtColor(image.repeat(FINE, 0).repeat(FINE, 1), cv2.COLOR_GRAY2BGRA)
        self._sheet[top * FINE :, left * FINE :][: len(large), : large.shape[1]] = large

    def picture(self) -> np.ndarray:
        return cv2.resize(self._sheet, None, fx=1 / FINE, fy=1 / FINE, interpolation=cv2.INTER_AREA)


def lay_over(under: np.ndarray, over: np.ndarray) -> np.ndarray:
    """A canvas's picture on top of a BGR picture of the same size."""
    clear = cv2.cvtColor(255 - over[..., 3], cv2.COLOR_GRAY2BGR)
    return cv2.add(cv2.multiply(under, clear, scale=1 / 255), cv2.cvtColor(over, cv2.COLOR_BGRA2BGR))


def _fine(points: Sequence[float] | np.ndarray) -> np.ndarray:
    return np.rint(np.reshape(points, (-1, 2)) * FINE).astype(np.int32)


def _ink(colour: str | np.ndarray) -> list[float]:
    return [*(bgr(colour) if isinstance(colour, str) else colour).tolist(), 255.0]
