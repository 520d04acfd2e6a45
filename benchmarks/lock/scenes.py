"""Generated scenes for the live lock: pictures that move over a backdrop, under sensor noise."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import cv2
import numpy as np


class Sprite(NamedTuple):
    """A picture, centred on a point."""

    picture: np.ndarray
    x: float
    y: float
    zoom: float = 1.0
    turn_deg: float = 0.0


Script = Callable[[float], list[Sprite]]  # what is in the scene at a time, hindmost first


def chequer(seed: int, side: int = 48, colour: bool = True) -> np.ndarray:
    """A square of 6x6 random tiles."""
    tiles = np.random.default_rng(seed).integers(20, 236, (6, 6, 3 if colour else 1), np.uint8)
    return cv2.resize(np.broadcast_to(tiles, (6, 6, 3)).copy(), (side, side), interpolation=cv2.INTER_NEAREST)


def film(
    backdrop: np.ndarray,
    script: Script,
    duration_s: float,
    fps: float = 30,
    light: Callable[[float], float] = lambda t: 1.0,
) -> Iterator[tuple[np.ndarray, float]]:
    """Each frame, with its time."""
    rng, (height, width) = np.random.default_rng(0), backdrop.shape[:2]
    noise = rng.integers(0, 15, (height + 32, width + 32, 3), np.uint8)
    for tick in range(round(duration_s * fps)):
        t, frame = tick / fps, backdrop.copy()
        for sprite in script(t):
            _draw(frame, sprite)
        top, left = rng.integers(0, 32, 2)
        yield cv2.addWeighted(frame, light(t), noise[top : top + height, left : left + width], 1, -7), t


def _draw(frame: np.ndarray, sprite: Sprite) -> None:
    height, width = sprite.picture.shape[:2]
    reach = int(max(height, width) * sprite.zoom)
    left, top = max(int(sprite.x) - reach, 0), max(int(sprite.y) - reach, 0)
    part = frame[top : max(int(sprite.y) + reach, 0), left : max(int(sprite.x) + reach, 0)]
    if part.size:
        centre = (width - 1) / 2, (height - 1) / 2
        mapping = cv2.getRotationMatrix2D(centre, sprite.turn_deg, sprite.zoom)
        mapping[:, 2] += sprite.x - left - centre[0], sprite.y - top - centre[1]
        part[:] = cv2.warpAffine(
            sprite.picture, mapping, part.shape[1::-1], dst=part.copy(), borderMode=cv2.BORDER_TRANSPARENT
        )
