"""The built-in scene: a bay where a balloon, a boat and a van come, halt and go."""

import math
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from saccade_server.geometry import Point, Rect
from saccade_server.sources.base import Source, TimedFrame
from saccade_server.sources.demo.paint import PATTERN_PX, lay_over
from saccade_server.sources.demo.scenery import HEIGHT, SIGNS, WIDTH, paint_scenery
from saccade_server.sources.demo.things import Thing, make_things

FPS = 30.0


class GroundTruth(NamedTuple):
    x: float  # of the centre
    y: float
    width: int
    height: int
    visible: float  # the share of it that is in the frame and not behind something
    moving: bool


class DemoSource(Source):
    """Generated frames, endless unless given a duration. The seed varies the scenery and the halts."""

    def __init__(self, seed: int = 0, duration_s: float | None = None) -> None:
        self.fps = FPS
        self.frame_count = None if duration_s is None else max(1, round(duration_s * FPS))
        self._seed = seed
        self._things = make_things()
        self._next = 0

    def open(self) -> None:
        self._next = 0

    def read(self) -> TimedFrame | None:
        if self._next == self.frame_count:
            return None
        t = self._next / FPS
        self._next += 1
        return TimedFrame(self.frame_at(t), t)

    def frame_at(self, t: float) -> np.ndarray:
        """The scene at any time, as a new, read-only BGR picture."""
        frame = self._scenery[0].copy()
        for thing in self._things:
            if shown := self._visible_part(thing, t):
                rect, picture = shown
                frame[rect.slices] = lay_over(frame[rect.slices], picture)
        frame.setflags(write=False)
        return frame

    def things_at(self, t: float) -> dict[str, GroundTruth]:
        """Where the balloon, the boat and the van are, in view or not."""
        found = {}
        for thing in self._things:
            x, y, _, moving = thing.place(t, self._seed)
            height, width = thing.picture.shape[:2]
            shown = self._visible_part(thing, t)
            visible = float(shown[1][..., 3].sum() / thing.picture[..., 3].sum()) if shown else 0.0
            found[thing.name] = GroundTruth(x, y, width, height, min(round(visible, 2), 1.0), moving)
        return found

    def patterns_at(self, t: float) -> dict[str, Point]:
        """The centre of each pattern, by its label. A pattern on a vehicle may be out of view."""
        middle = (PATTERN_PX - 1) / 2
        fixed = {label: (left + middle, top + middle) for label, (left, top) in SIGNS.items()}
        return fixed | {each.pattern: each.place(t, self._seed)[:2] for each in self._things if each.pattern}

    @cached_property
    def _scenery(self) -> tuple[np.ndarray, np.ndarray]:
        picture, clear = paint_scenery(np.random.default_rng(self._seed))
        return picture, cv2.merge([clear] * 4)

    def _visible_part(self, thing: Thing, t: float) -> tuple[Rect, np.ndarray] | None:
        """The rectangle that a thing covers, and its BGRA pixels after occlusion. None if out of view."""
        x, y, heading, _ = thing.place(t, self._seed)
        height, width = thing.picture.shape[:2]
        left, top = x - (width - 1) / 2, y - (height - 1) / 2
        right, bottom = min(math.ceil(left) + width, WIDTH), min(math.ceil(top) + height, HEIGHT)
        rect = Rect(max(math.floor(left), 0), max(math.floor(top), 0), right, bottom)
        if rect.width <= 0:
            return None
        first_column = left if heading > 0 else left + width - 1
        affine = np.array([[heading, 0, first_column - rect.left], [0, 1, top - rect.top]])
        picture = cv2.warpAffine(thing.picture, affine, (rect.width, rect.height))
        return rect, cv2.multiply(picture, self._scenery[1][rect.slices], scale=1 / 255)
