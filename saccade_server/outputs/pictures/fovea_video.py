"""`--fovea-video`: a virtual camera operator, who follows the gaze without trembling or leaving the frame."""

import math
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np

from saccade_server.events import Event, Gaze, Hello
from saccade_server.outputs.files import Create
from saccade_server.outputs.pictures.drawing import colour_copy
from saccade_server.outputs.pictures.encoder import VideoSink

DEAD_ZONE = 0.05  # of the crop's shorter side: the gaze may stray this far before the crop follows
STIFFNESS_PER_S = 9.0  # a pan covers 94% of its way in half a second


class Operator:
    """A critically damped spring, pulled by the gaze through a slack line."""

    def __init__(self, start: np.ndarray, t: float) -> None:
        self._aim, self._place, self._velocity, self._t = start, start, np.zeros(2), t

    def follow(
        self, gaze: np.ndarray, t: float, slack_px: float, low: np.ndarray, high: np.ndarray
    ) -> np.ndarray:
        """Where the crop's centre is at time t. It stays between `low` and `high`."""
        stray = gaze - self._aim
        if (distance := math.hypot(*stray)) > slack_px:
            self._aim = gaze - stray * (slack_px / distance)
        goal = np.clip(self._aim, low, high)
        # The spring's exact solution, so that the path is the same at any frame rate.
        dt, self._t = t - self._t, t
        offset = self._place - goal
        pull, decay = self._velocity + STIFFNESS_PER_S * offset, math.exp(-STIFFNESS_PER_S * dt)
        self._place = np.clip(goal + (offset + pull * dt) * decay, low, high)
        self._velocity = (self._velocity - STIFFNESS_PER_S * pull * dt) * decay
        return self._place


class FoveaVideo(VideoSink):
    """A crop of `size` at source resolution; if that does not fit, the largest of its shape, enlarged."""

    def __init__(
        self, path: Path, create: Create, pixel_aspect: float = 1.0, size: tuple[int, int] | None = None
    ) -> None:
        super().__init__(path, create)
        self._pixel_aspect = pixel_aspect
        self._wanted_size = size
        self._operator: Operator | None = None

    def _picture(self, image: np.ndarray, gaze: Gaze, events: Sequence[Event]) -> np.ndarray:
        size = self._wanted_size or gaze.fovea[2:]
        frame = np.array(image.shape[1::-1])
        crop = np.array([size[0] / self._pixel_aspect, size[1]])
        crop *= min(1, *(frame / crop))
        low, high = (crop - 1) / 2, frame - 1 - (crop - 1) / 2
        looked_at = np.array([gaze.x, gaze.y])
        if self._operator is None or any(isinstance(event, Hello) for event in events):
            self._operator = Operator(np.clip(looked_at, low, high), gaze.t)
        centre = self._operator.follow(looked_at, gaze.t, DEAD_ZONE * crop.min(), low, high)

        step = crop / size
        corner = centre - step * (np.array(size) - 1) / 2
        to_source = np.array([[step[0], 0, corner[0]], [0, step[1], corner[1]]])
        # At fractions of a pixel, or a slow pan would judder.
        flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
        return colour_copy(
            cv2.warpAffine(image, to_source, size, flags=flags, borderMode=cv2.BORDER_REPLICATE)
        )
