"""How the camera has been moving of late."""

import math

import cv2
import numpy as np

from saccade_server.vision.egomotion.field import STILL

MEMORY_S = 0.7
WOBBLE = 0.25  # share of a shaking camera's path that looks like headway
TRAVELLING = 6.0  # receptors a second of headway, from which the camera is fully under way
BRISK, VIOLENT = 6.0, 15.0  # receptors a second


class Gait:
    """Tells a camera that goes somewhere from one that only shakes."""

    def __init__(self, unit: float) -> None:
        self._unit = unit
        self.stop()

    def stop(self) -> None:
        self._headway: np.ndarray = STILL
        self._speed = 0.0
        self.travelling = 0.0  # 0 at rest or shaking, 1 in a pan, a zoom or a walk
        self.hurrying = self.shaking = False

    def add(self, step: np.ndarray, dt: float) -> None:
        keep, scale = math.exp(-dt / MEMORY_S), self._unit / MEMORY_S
        self._headway = cv2.scaleAdd(self._headway, keep, step)
        self._speed = keep * self._speed + scale * cv2.norm(step)
        headway = scale * cv2.norm(self._headway) - WOBBLE * self._speed
        self.travelling = min(max(headway / TRAVELLING, 0.0), 1.0)
        under_way = self.travelling >= 0.3
        self.hurrying, self.shaking = (
            under_way and self._speed > BRISK,
            not under_way and self._speed > VIOLENT,
        )
