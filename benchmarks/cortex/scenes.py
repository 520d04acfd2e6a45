"""Generated scenes for the cortex: movers over a photo, with things that should not draw the eye."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from benchmarks.attention.footage import REACH_PX

WIDTH, HEIGHT = 640, 480
Weather = Callable[[np.ndarray, float], None]  # draws on the frame of that time


class Mover(NamedTuple):
    picture: np.ndarray  # BGRA
    centre_at: Callable[[float], tuple[float, float]]

    def holds(self, x: float, y: float, t: float) -> bool:
        cx, cy = self.centre_at(t)
        return max(abs(x - cx), abs(y - cy)) <= len(self.picture) / 2 + REACH_PX

    def draw(self, frame: np.ndarray, t: float) -> None:
        side = len(self.picture)
        x, y = np.subtract(self.centre_at(t), (side - 1) / 2)
        left, top = max(math.floor(x), 0), max(math.floor(y), 0)
        part = frame[top : top + side + 1, left : left + side + 1]
        if part.size:
            moved = cv2.warpAffine(
                self.picture, np.array([[1, 0, x - left], [0, 1, y - top]]), part.shape[1::-1]
            )
            part[:] = part * (1 - moved[..., 3:] / 255) + moved[..., :3]


def square(rng: np.random.Generator, side: int = 40, contrast: int = 60) -> np.ndarray:
    """Six by six cells of random grey."""
    cells = rng.integers(128 - contrast, 128 + contrast, (6, 6), np.uint8)
    texture = cv2.resize(cells.repeat(16, 0).repeat(16, 1), (side, side), interpolation=cv2.INTER_AREA)
    return cv2.cvtColor(texture, cv2.COLOR_GRAY2BGRA)


def disc(rng: np.random.Generator, side: int = 40) -> np.ndarray:
    """One flat grey, dark or light, so that only its outline shows motion."""
    level = int(rng.choice([25, 230]))
    picture = np.zeros((side, side, 4), np.uint8)
    return cv2.circle(picture, (side // 2, side // 2), side // 2 - 1, (level, level, level, 255), -1)


def any_thing(rng: np.random.Generator, index: int) -> np.ndarray:
    """In turn: a textured square, a small one of full contrast, a faint one, and a flat disc."""
    kind = index % 4
    return disc(rng) if kind == 3 else square(rng, *((40, 60), (32, 128), (48, 40))[kind])


def straight(
    degrees: float, px_per_s: float, duration_s: float, middle: tuple[float, float] = (320, 240)
) -> Callable[[float], tuple[float, float]]:
    """A path that passes `middle` at half time."""
    dx, dy = px_per_s * math.cos(math.radians(degrees)), -px_per_s * math.sin(math.radians(degrees))
    return lambda t: (middle[0] + dx * (t - duration_s / 2), middle[1] + dy * (t - duration_s / 2))


def circling(rng: np.random.Generator, px_per_s: float = 120) -> Callable[[float], tuple[float, float]]:
    """A path that takes every direction, and keeps clear of the blinking patch."""
    phase, radius = rng.uniform(0, math.tau), 130
    return lambda t: (
        250 + radius * math.cos(px_per_s * t / radius + phase),
        240 + radius * math.sin(px_per_s * t / radius + phase),
    )


def blinking(rng: np.random.Generator) -> Weather:
    """A lamp of 64 px that goes from black to white 2 to 8 times a second."""
    hertz, top = rng.uniform(2, 8), int(rng.integers(120, 300))

    def draw(frame: np.ndarray, t: float) -> None:
        frame[top : top + 64, 440:504] = 255 * (int(2 * hertz * t) % 2)

    return draw


def static(rng: np.random.Generator) -> Weather:
    """An untuned screen of 80 px, whose cells are black or white afresh in every frame."""
    top = int(rng.integers(120, 300))

    def draw(frame: np.ndarray, t: float) -> None:
        frame[top : top + 80, 440:520] = 255 * rng.integers(0, 2, (10, 10, 1)).repeat(8, 0).repeat(8, 1)

    return draw


def _falling(
    rng: np.random.Generator, count: int, speeds: tuple[float, float]
) -> Callable[[float], np.ndarray]:
    start, wind = rng.uniform(0, (WIDTH, HEIGHT), (count, 2)), rng.uniform(-0.3, 0.3)
    velocity = rng.uniform(*speeds, (count, 1)) * np.c_[rng.normal(wind, 0.1, count), np.ones(count)]
    return lambda t: np.c_[(start + velocity * t) % (WIDTH, HEIGHT), velocity]


def snow(rng: np.random.Generator, count: int = 400) -> Weather:
    """White flakes of 3 to 7 px that fall 60 to 180 px a second."""
    flakes_at, radii = _falling(rng, count, (60, 180)), rng.integers(1, 4, count)

    def draw(frame: np.ndarray, t: float) -> None:
        for (x, y, _, _), radius in zip(flakes_at(t), radii, strict=True):
            cv2.circle(frame, (round(x), round(y)), int(radius), (255, 255, 255), -1, cv2.LINE_AA)

    return draw


def rain(rng: np.random.Generator, count: int = 300) -> Weather:
    """Bright streaks of 12 to 24 px that fall 360 to 720 px a second."""
    drops_at = _falling(rng, count, (360, 720))

    def draw(frame: np.ndarray, t: float) -> None:
        for x, y, dx, dy in drops_at(t):
            ends = (round(x), round(y)), (round(x + dx / 30), round(y + dy / 30))
            cv2.line(frame, *ends, (235, 235, 235), 1, cv2.LINE_AA)

    return draw


def together(*makers: Callable[[np.random.Generator], Weather]) -> Callable[[np.random.Generator], Weather]:
    def make(rng: np.random.Generator) -> Weather:
        layers = [maker(rng) for maker in makers]

        def draw(frame: np.ndarray, t: float) -> None:
            for layer in layers:
                layer(frame, t)

        return draw

    return make


def film(
    photo: np.ndarray,
    rng: np.random.Generator,
    movers: Sequence[Mover],
    duration_s: float,
    weather: Weather | None = None,
    fps: float = 30,
    pan_px_per_s: float = 0,
) -> Iterator[tuple[np.ndarray, float]]:
    """Frames and their times, with sensor noise."""
    backdrop = cv2.resize(photo, (WIDTH + math.ceil(pan_px_per_s * duration_s), HEIGHT))
    noise = np.empty((HEIGHT + 64, WIDTH + 64, 3), np.int16)
    cv2.setRNGSeed(int(rng.integers(1 << 30)))
    cv2.randn(noise, (0, 0, 0), (5, 5, 5))
    for t in np.arange(round(duration_s * fps)) / fps:
        frame = backdrop[:, round(pan_px_per_s * t) :][:, :WIDTH].copy()
        for mover in movers:
            mover.draw(frame, t)
        if weather:
            weather(frame, t)
        top, left = rng.integers(0, 64, 2)
        yield cv2.add(frame, noise[top : top + HEIGHT, left : left + WIDTH], dtype=cv2.CV_8U), float(t)
