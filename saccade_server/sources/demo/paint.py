"""Drawing tools for the demo scene, and the patterns on its signs and vehicles."""

from pathlib import Path

import cv2
import numpy as np
from numpy.typing import ArrayLike

_SCALE = 2  # supersampling: shapes are drawn this many times larger, then averaged down
PATTERN_PX = 28
_INK = "#161616"
_PAPER = "#f4f4f4"

Colour = str | np.ndarray  # "#rrggbb", or BGR


def bgr(colour: str) -> np.ndarray:
    """BGR from `#rrggbb`."""
    return np.frombuffer(bytes.fromhex(colour[1:]), np.uint8)[::-1].astype(np.float32)


def ramp(at: np.ndarray, stops: dict[float, str]) -> np.ndarray:
    """The colours of a gradient at these positions."""
    colours = np.array([bgr(colour) for colour in stops.values()])
    return np.stack([np.interp(at, list(stops), channel) for channel in colours.T], -1).astype(np.float32)


def noise(rng: np.random.Generator, shape: tuple[int, ...], across: float, down: float) -> np.ndarray:
    """Fractal value noise with a deviation of about 1. The largest blobs are `across` by `down` pixels."""
    height, width = shape[:2]
    total: np.ndarray = np.zeros((1, 1), np.float32)
    for octave in range(4):
        size = (int(width / max(across / 2**octave, 1)) + 2, int(height / max(down / 2**octave, 1)) + 2)
        total = cv2.resize(total, size, interpolation=cv2.INTER_CUBIC)
        total = cv2.scaleAdd(rng.standard_normal(total.shape, np.float32), 0.55**octave, total)
    return cv2.resize(total, (width, height), interpolation=cv2.INTER_CUBIC)


class Canvas:
    """A transparent surface to draw on. Its picture is BGRA with premultiplied alpha."""

    def __init__(self, width: int, height: int) -> None:
        self._pixels = np.zeros((height * _SCALE, width * _SCALE, 4), np.uint8)

    def shape(self, colour: Colour, points: ArrayLike) -> None:
        cv2.fillPoly(self._pixels, [_scaled(points)], _bgra(colour))

    def box(self, colour: str, left: float, top: float, right: float, bottom: float, r: float = 0) -> None:
        """A rectangle whose corners are rounded to the radius `r`."""
        angles = np.radians(np.arange(0, 91, 15) + np.arange(0, 360, 90)[:, None])
        x = np.array([right - r, left + r, left + r, right - r])[:, None] + r * np.cos(angles)
        y = np.array([bottom - r, bottom - r, top + r, top + r])[:, None] + r * np.sin(angles)
        self.shape(colour, np.stack([x, y], -1))

    def disc(self, colour: Colour, x: float, y: float, radius: float) -> None:
        centre = round(x * _SCALE), round(y * _SCALE)
        cv2.circle(self._pixels, centre, round(radius * _SCALE), _bgra(colour), cv2.FILLED)

    def line(self, colour: Colour, points: ArrayLike, width: float = 1) -> None:
        thickness = max(1, round(width * _SCALE) - 1)
        cv2.polylines(self._pixels, [_scaled(points)], False, _bgra(colour), thickness)

    def stamp(self, image: np.ndarray, left: int, top: int) -> None:
        """Copy a grey image onto the canvas, pixel for pixel."""
        large = cv2.cvtColor(image.repeat(_SCALE, 0).repeat(_SCALE, 1), cv2.COLOR_GRAY2BGRA)
        self._pixels[top * _SCALE :, left * _SCALE :][: len(large), : large.shape[1]] = large

    def picture(self) -> np.ndarray:
        return cv2.resize(self._pixels, None, fx=1 / _SCALE, fy=1 / _SCALE, interpolation=cv2.INTER_AREA)


def lay_over(under: np.ndarray, over: np.ndarray) -> np.ndarray:
    """Composite premultiplied BGRA onto a BGR picture of the same size."""
    clear = cv2.cvtColor(255 - over[..., 3], cv2.COLOR_GRAY2BGR)
    return cv2.add(cv2.multiply(under, clear, scale=1 / 255), cv2.cvtColor(over, cv2.COLOR_BGRA2BGR))


def _scaled(points: ArrayLike) -> np.ndarray:
    return np.rint(np.reshape(points, (-1, 2)) * _SCALE).astype(np.int32)


def _bgra(colour: Colour) -> list[float]:
    return [*(bgr(colour) if isinstance(colour, str) else colour).tolist(), 255.0]


def names_the_demo(templates: str | None) -> bool:
    """Whether a value of --templates asks for these patterns. A real folder of that name wins."""
    return templates == "demo" and not Path(templates).is_dir()


def demo_templates() -> dict[str, np.ndarray]:
    """Each pattern by its label: a grey picture, at the size that the scene draws it."""
    canvases = {
        label: Canvas(PATTERN_PX, PATTERN_PX) for label in ("anchor", "arrow", "fish", "heart", "star")
    }
    for canvas in canvases.values():
        canvas.box(_PAPER, 0, 0, PATTERN_PX, PATTERN_PX)
    anchor, arrow, fish, heart, star = canvases.values()

    angle = np.radians(np.arange(0, 181, 15))
    anchor.line(_INK, np.stack([14 + 9.5 * np.cos(angle), 16 + 7.5 * np.sin(angle)], -1), 3.5)
    anchor.box(_INK, 12, 5, 15.5, 24)
    anchor.box(_INK, 8, 9, 19.5, 11.5)
    anchor.disc(_INK, 14, 5, 3)

    arrow.shape(_INK, [2, 11, 14, 11, 14, 3, 26, 14, 14, 25, 14, 17, 2, 17])

    fish.shape(_INK, [2, 14, 6, 9, 11, 7, 16, 9, 19, 12, 25, 6, 25, 22, 19, 16, 16, 19, 11, 21, 6, 19])
    fish.disc(_PAPER, 8, 13, 1.5)

    heart.disc(_INK, 8.5, 10, 6)
    heart.disc(_INK, 19, 10, 6)
    heart.shape(_INK, [3.5, 13.5, 14, 10, 24, 13.5, 14, 25])

    angle = np.radians(np.arange(0, 360, 36))
    distance = np.tile([13, 5.2], 5)
    star.shape(_INK, np.stack([13.75 + distance * np.sin(angle), 15 - distance * np.cos(angle)], -1))

    return {label: canvas.picture()[..., 0].copy() for label, canvas in canvases.items()}
