"""Other ways to choose where to look. Each makes a function from a frame to a point."""

from collections.abc import Callable
from itertools import count
from typing import Any

import cv2
import numpy as np

from benchmarks.common import grey

Point = tuple[float, float]
Looker = Callable[[np.ndarray], Any]


def peak(image: np.ndarray, size: int) -> Point:
    x, y = cv2.minMaxLoc(cv2.blur(image, (size, size)))[3]
    return x, y


def differencer(height: int | None = None) -> Looker:
    """Frame differencing; with a height, on a shrunken frame, as camera recorders do."""
    last = None

    def look(frame: np.ndarray) -> Point:
        nonlocal last
        k = frame.shape[0] / height if height else 1
        if height:
            frame = cv2.resize(frame, (round(frame.shape[1] / k), height))
        now = grey(frame)
        x, y = peak(cv2.absdiff(now, now if last is None else last), 5 if height else 15)
        last = now
        return (x + 0.5) * k, (y + 0.5) * k

    return look


def mog2() -> Looker:
    model = cv2.createBackgroundSubtractorMOG2()
    return lambda frame: peak((model.apply(grey(frame)) == 255).astype(np.float32), 25)


def retina() -> Looker:
    """OpenCV's bioinspired Retina, from opencv-contrib."""
    model = None

    def look(frame: np.ndarray) -> Point:
        nonlocal model
        model = model or cv2.bioinspired.Retina.create(frame.shape[1::-1], False)
        model.run(grey(frame))
        return peak(model.getMagno(), 15)

    return look


def eye(fps: float = 30, **settings: Any) -> Looker:
    """This project, in the same form. Its points are glances, which have x and y."""
    from saccade_server import Config, Eye

    model, ticks = Eye(Config(**settings)), count()
    return lambda frame: model.step(frame, next(ticks) / fps)


PEERS: dict[str, Callable[[], Looker]] = {
    "centre": lambda: lambda frame: (frame.shape[1] / 2, frame.shape[0] / 2),
    "diff": differencer,
    "diff100": lambda: differencer(100),
    "mog2": mog2,
    "retina": retina,
}
