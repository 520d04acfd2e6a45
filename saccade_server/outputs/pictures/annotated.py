"""`--render`: the video with the gaze, its path, the fovea, subjects, locks and the crop drawn on it."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import cv2
import numpy as np

from saccade_server.events import Event, Fixation, Gaze, Hello, Lock, Recognition, Subject
from saccade_server.geometry import XYWH, Box, Point
from saccade_server.outputs.pictures import drawing
from saccade_server.outputs.pictures.encoder import VideoSink
from saccade_server.outputs.pictures.yuv import for_drawing
from saccade_server.outputs.sink import Create
from saccade_server.sources.decoding.extras import Extras

TRAIL_S = 1.5
_TRAIL_SHADES = 3
_GAZE = (60, 200, 255)
_PATTERN = (255, 200, 110)
_CROP = (255, 120, 230)
_SUBJECT = (190, 190, 190)
_LOCKED = (120, 230, 90)
_NOT_LOCKED = (90, 90, 255)


class AnnotatedVideo(VideoSink):
    def __init__(
        self, path: Path, create: Create, pixel_aspect: float = 1.0, extras: Extras | None = None
    ) -> None:
        super().__init__(path, create, None, extras)
        self._pixel_aspect = pixel_aspect
        self._trail: deque[Gaze] = deque()
        self._cause = "start"
        self._pattern: Recognition | None = None

    def _write(self, events: Sequence[Event]) -> None:
        for event in events:
            if isinstance(event, Hello):
                self._fps = event.fps or self._fps
            elif isinstance(event, Gaze):
                picture, colours = for_drawing(self._frame)
                self._draw(picture, event, events)
                self._encode(picture, event.t, colours)

    def _draw(self, picture: np.ndarray, gaze: Gaze, events: Sequence[Event]) -> None:
        for event in events:
            if isinstance(event, Hello):
                self._trail.clear()
            elif isinstance(event, Fixation):
                self._cause = event.cause
                self._pattern = None
            elif isinstance(event, Recognition):
                self._pattern = event
        self._trail.append(gaze)
        while self._trail[0].t < gaze.t - TRAIL_S:
            self._trail.popleft()

        height, width = picture.shape[:2]
        unit = max(0.75, math.sqrt(width * height) / 600)  # marks grow with the picture
        if gaze.crop:
            _draw_region(picture, gaze.crop, _CROP, 2 * unit)
        self._draw_trail(picture, unit)
        _draw_region(picture, gaze.fovea, _GAZE, 2 * unit)
        for subject in gaze.subjects or ():
            _draw_subject(picture, subject, subject.id == gaze.subject, unit)
        for event in events:
            if isinstance(event, Lock) and event.state != "released":
                _draw_lock(picture, event, unit)
        _draw_gaze(picture, gaze, unit)
        if pattern := self._pattern:
            at = gaze.x, gaze.y + 32 * unit  # the gaze glides on with the pattern
            drawing.text(picture, pattern.label, at, 12 * unit, _PATTERN, align=0.5, fill=drawing.DARK)
        if min(width, height) >= 120:
            caption = f"{gaze.t:.2f} s  {self._cause}"
            drawing.text(picture, caption, (0, height), 11 * unit, fill=drawing.DARK)

    def _draw_trail(self, picture: np.ndarray, unit: float) -> None:
        """Older parts are fainter. Each shade is blended over only the box that it covers."""
        shades: list[list[Point]] = [[] for _ in range(_TRAIL_SHADES)]
        for start, end in pairwise(self._trail):
            shade = min(int((self._trail[-1].t - end.t) / TRAIL_S * _TRAIL_SHADES), _TRAIL_SHADES - 1)
            shades[shade] += [(start.x, start.y), (end.x, end.y)]
        for shade, points in enumerate(shades):
            if not points:
                continue
            left, top = np.maximum(np.min(points, axis=0) - 4 * unit, 0).astype(int)
            right, bottom = (np.max(points, axis=0) + 4 * unit + 1).astype(int)
            region = picture[top:bottom, left:right]
            drawn = region.copy()
            drawing.line(drawn, [(x - left, y - top) for x, y in points], _GAZE, 2 * unit)
            opacity = 0.9 * (1 - shade / _TRAIL_SHADES)
            region[:] = cv2.addWeighted(drawn, opacity, region, 1 - opacity, 0)


def _draw_region(picture: np.ndarray, region: XYWH, colour: drawing.Colour, width: float) -> None:
    left, top, across, down = region
    drawing.outline(picture, Box(left + (across - 1) / 2, top + (down - 1) / 2, across, down), colour, width)


def _draw_subject(picture: np.ndarray, subject: Subject, watched: bool, unit: float) -> None:
    """The label goes below the box, to stay clear of a lock's label above. The watched subject is white."""
    colour = drawing.WHITE if watched else _SUBJECT
    box = Box(subject.x, subject.y, subject.width, subject.height)
    drawing.outline(picture, box, colour, (2.5 if watched else 1) * unit)
    ink, fill = (drawing.DARK, colour) if watched else (colour, drawing.DARK)
    at = subject.x, subject.y + subject.height / 2 + 12 * unit
    drawing.text(picture, f"{subject.label} {subject.id}", at, 9 * unit, ink, align=0.5, fill=fill)


def _draw_gaze(picture: np.ndarray, gaze: Gaze, unit: float) -> None:
    drawing.circle(picture, (gaze.x, gaze.y), 9 * unit, drawing.DARK, 2 * unit + 2)
    drawing.circle(picture, (gaze.x, gaze.y), 9 * unit, _GAZE, 2 * unit)
    if gaze.direction_deg is not None:
        angle = math.radians(gaze.direction_deg)
        ends = [(gaze.x + math.cos(angle) * r * unit, gaze.y - math.sin(angle) * r * unit) for r in (9, 30)]
        drawing.line(picture, ends, drawing.WHITE, 2 * unit)


def _draw_lock(picture: np.ndarray, lock: Lock, unit: float) -> None:
    colour = _LOCKED if lock.state == "locked" else _NOT_LOCKED
    drawing.outline(picture, Box(lock.x, lock.y, lock.width, lock.height), colour, 2 * unit)
    at = lock.x, lock.y - lock.height / 2 - 14 * unit
    drawing.text(picture, f"{lock.target}: {lock.state}", at, 10 * unit, colour, align=0.5, fill=drawing.DARK)
