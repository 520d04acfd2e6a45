"""Light, weather and faults of a codec, for the scenes of `hazards`."""

import cv2
import numpy as np

from benchmarks.attention.stage import HEIGHT, WIDTH, Paint, Stage

_Y, _X = np.mgrid[0:HEIGHT:8, 0:WIDTH:8].astype(np.float32)


def _lit(frame: np.ndarray, gains: np.ndarray) -> np.ndarray:
    gains = cv2.resize((100 * gains).astype(np.uint8), (WIDTH, HEIGHT))
    return cv2.multiply(frame, cv2.cvtColor(gains, cv2.COLOR_GRAY2BGR), scale=0.01)


def cloud(frame: np.ndarray, t: float) -> np.ndarray:
    """A shadow that halves the light, with a soft and wavy edge, crosses in two seconds."""
    return _lit(frame, 0.75 + 0.25 * np.tanh((_X + 40 * np.sin(_Y / 70) - 320 * t + 100) / 50))


def headlights(frame: np.ndarray, t: float) -> np.ndarray:
    """A pool of light sweeps over a dark scene."""
    return _lit(frame, 0.3 + 0.7 * np.exp(-(((_X - 280 * t + 100) / 110) ** 2) - ((_Y - 300) / 70) ** 2))


def mains_bands(frame: np.ndarray, t: float) -> np.ndarray:
    return _lit(frame, 0.9 + 0.08 * np.sin(2 * np.pi * (3 * _Y / HEIGHT + 10 * t)))


def rain(stage: Stage) -> Paint:
    """Lit streaks, each seen in one frame."""

    def paint(frame: np.ndarray, t: float) -> None:
        streaks = np.zeros_like(frame)
        for x, y, length, light in stage.rng.integers(
            (0, 0, 15, 30), (WIDTH, HEIGHT, 50, 110), (40, 4)
        ).tolist():
            cv2.line(streaks, (x, y), (x + length // 5, y + length), (light,) * 3, 2)
        cv2.add(frame, streaks, frame)

    return paint


def surf(stage: Stage) -> Paint:
    """Foam that rolls in and boils, over the upper half."""
    foams = cv2.resize(
        stage.rng.normal(0, 14, (30, 30, 2)).astype(np.float32),
        (WIDTH, HEIGHT),
        interpolation=cv2.INTER_CUBIC,
    )

    def paint(frame: np.ndarray, t: float) -> None:
        foam = foams[200 - int(40 * t) % 200 :][: HEIGHT // 2] @ np.float32([np.cos(4 * t), np.sin(4 * t)])
        frame[: HEIGHT // 2] = cv2.cvtColor(cv2.convertScaleAbs(foam, beta=140), cv2.COLOR_GRAY2BGR)

    return paint


def blotches(stage: Stage) -> Paint:
    """A dark scene through a starved codec: blocks hold a wrong level, and a few at a time get another."""
    levels = stage.rng.normal(0, 5, (HEIGHT // 16, WIDTH // 16))

    def paint(frame: np.ndarray, t: float) -> None:
        renewed = stage.rng.random(levels.shape) < (1 if round(30 * t) % 30 == 0 else 0.03)
        levels[renewed] = stage.rng.normal(0, 5, renewed.sum())
        errors = cv2.resize(
            np.uint8(levels.clip(-20, 20) + 20), (WIDTH, HEIGHT), interpolation=cv2.INTER_NEAREST
        )
        cv2.addWeighted(frame, 0.25, cv2.cvtColor(errors, cv2.COLOR_GRAY2BGR), 1, 0, frame)

    return paint


def insects(stage: Stage) -> Paint:
    """One a second, each crossing close to the lens in 0.3 s."""
    starts, angles = stage.rng.uniform((160, 130), (480, 350), (60, 2)), stage.rng.uniform(0, 2 * np.pi, 60)

    def paint(frame: np.ndarray, t: float) -> None:
        if t % 1 > 0.7:
            heading = np.array([np.cos(angles[int(t)]), np.sin(angles[int(t)])])
            tail = starts[int(t)] + 700 * (t % 1 - 0.7) * heading
            cv2.line(
                frame, tail.astype(int).tolist(), (tail + 45 * heading).astype(int).tolist(), (250,) * 3, 8
            )

    return paint
