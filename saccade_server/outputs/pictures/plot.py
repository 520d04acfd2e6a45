"""`--plot`: the scan path and the heat map of a whole run, side by side. Memory use is bounded."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import cv2
import numpy as np

from saccade_server.errors import InputError
from saccade_server.events import Event, Fixation, Gaze
from saccade_server.files.frame import Frame
from saccade_server.geometry import Point
from saccade_server.numeric import clamp
from saccade_server.outputs.pictures import drawing
from saccade_server.outputs.sink import FileSink

PANEL_PX = 760  # the longer side of each half
MAX_FIXATIONS = 40  # a longer path is a tangle
_MAX_PURSUIT_POINTS = 500
_HEAT_CELLS = 256
_HEAT_SPREAD = 0.02  # the blur's standard deviation, as a share of the longer side
_MARGIN = 20
_HEADING = 52
_LEGEND = 48
_MIN_COLUMN = 400
_GREY = (175, 170, 165)
_LEVELS = np.arange(48, 256, dtype=np.uint8)[None]  # lower levels are too dark to see on a dimmed picture
_PATH_COLOURS = cv2.applyColorMap(_LEVELS, cv2.COLORMAP_VIRIDIS)[0]
_HEAT_COLOURS = cv2.applyColorMap(_LEVELS, cv2.COLORMAP_INFERNO)[0]


@dataclass
class _Dwell:
    """A fixation, and the path of any smooth pursuit during it, in coordinates from 0 to 1."""

    start_t: float
    end_t: float
    points: list[Point]


def check_plot_name(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".jpg", ".jpeg", ".webp"):
        raise InputError(f"cannot write the plot {path}; end its name in .png, .jpg or .webp")


class Plot(FileSink):
    def _start(self) -> None:
        check_plot_name(self.path)
        self._heat = np.zeros((_HEAT_CELLS, _HEAT_CELLS))
        self._dwells: list[_Dwell] = []
        self._fixations = self._frames = 0
        self._last: Gaze | None = None

    def see(self, frame: Frame) -> None:
        self._frames += 1
        if self._frames.bit_count() == 1:  # frame 1, 2, 4, 8...: the first is often black
            self._scene = frame.pixels

    def _write(self, events: Sequence[Event]) -> None:
        for event in events:
            if not isinstance(event, Fixation | Gaze):
                continue
            point = event.nx, event.ny
            if 0 < self._fixations <= MAX_FIXATIONS:
                self._dwells[-1].end_t = event.t
            if isinstance(event, Fixation):
                self._fixations += 1
                if self._fixations <= MAX_FIXATIONS:
                    self._dwells.append(_Dwell(event.t, event.t, [point]))
                continue
            if 0 < self._fixations <= MAX_FIXATIONS:
                _extend(self._dwells[-1].points, point)
            if last := self._last:
                row, column = (round(clamp(n, 0, 1) * (_HEAT_CELLS - 1)) for n in (last.ny, last.nx))
                self._heat[row, column] += event.t - last.t
            self._last = event

    def _finish(self) -> None:
        scale = PANEL_PX / max(self._scene.shape[:2])
        width, height = (max(1, round(side * scale)) for side in self._scene.shape[1::-1])
        blend = cv2.INTER_AREA if scale < 1 else cv2.INTER_CUBIC
        scene = drawing.colour_copy(cv2.resize(self._scene, (width, height), interpolation=blend))
        shown = "" if self._fixations <= MAX_FIXATIONS else f"first {MAX_FIXATIONS} of "
        path_title = f"Scan path: {shown}{self._fixations} fixation{'s' * (self._fixations != 1)}"
        heat_title = f"Heat map: time spent, over {self._last.t if self._last else 0:.1f} s"
        path_legend = f"{self._dwells[-1].end_t:.1f} s; larger circles are longer"
        left = _captioned(self._scan_path(scene), path_title, _PATH_COLOURS, "0 s", path_legend)
        right = _captioned(self._heat_map(scene), heat_title, _HEAT_COLOURS, "less", "more")
        self._file.write(cv2.imencode(self.path.suffix.lower(), np.hstack([left, right]))[1].tobytes())

    def _scan_path(self, scene: np.ndarray) -> np.ndarray:
        picture = cv2.convertScaleAbs(scene, alpha=0.6)
        extent = np.array(scene.shape[1::-1]) - 1
        paths = [[(x * extent[0], y * extent[1]) for x, y in dwell.points] for dwell in self._dwells]
        span = self._dwells[-1].end_t or 1.0
        ramp = _PATH_COLOURS
        colours = [ramp[int(dwell.start_t / span * (len(ramp) - 1))].tolist() for dwell in self._dwells]
        for before, after in pairwise(paths):
            drawing.line(picture, [before[-1], after[0]], (220, 220, 220), 1)
        for path, colour in zip(paths, colours, strict=True):
            drawing.line(picture, path, colour, 3)
        for number, (dwell, path, colour) in enumerate(zip(self._dwells, paths, colours, strict=True), 1):
            radius = min(8 + 7 * math.sqrt(dwell.end_t - dwell.start_t), 26)
            drawing.circle(picture, path[0], radius + 1.5, drawing.WHITE)
            drawing.circle(picture, path[0], radius, colour)
            ink = drawing.DARK if colour[1] > 150 else drawing.WHITE
            drawing.text(picture, str(number), path[0], 10, ink, align=0.5)
        return picture

    def _heat_map(self, scene: np.ndarray) -> np.ndarray:
        height, width = scene.shape[:2]
        heat = cv2.resize(self._heat.astype(np.float32), (width, height), interpolation=cv2.INTER_AREA)
        heat = cv2.GaussianBlur(heat, (0, 0), _HEAT_SPREAD * PANEL_PX)
        level = np.sqrt(heat / (heat.max() or 1))  # so that one long fixation does not hide all the others
        ramp = _HEAT_COLOURS
        opacity = np.minimum(2.2 * level, 0.85)[..., None]
        grey = cv2.cvtColor(scene, cv2.COLOR_BGR2GRAY)[..., None] * 0.6
        return (ramp[(level * (len(ramp) - 1)).astype(int)] * opacity + grey * (1 - opacity)).astype(np.uint8)


def _extend(points: list[Point], point: Point) -> None:
    if math.dist(points[-1], point) * PANEL_PX >= 2:
        if len(points) == _MAX_PURSUIT_POINTS:
            del points[1::2]
        points.append(point)


def _captioned(panel: np.ndarray, title: str, ramp: np.ndarray, low: str, high: str) -> np.ndarray:
    height, width = panel.shape[:2]
    column = max(width, _MIN_COLUMN)
    sheet = np.full((_HEADING + height + _LEGEND, column + 2 * _MARGIN, 3), drawing.DARK, np.uint8)
    sheet[_HEADING : _HEADING + height, _MARGIN : _MARGIN + width] = panel
    drawing.text(sheet, title, (_MARGIN, _HEADING / 2), 14)
    left, middle = _MARGIN + 38, _HEADING + height + _LEGEND // 2
    sheet[middle - 5 : middle + 5, left : left + len(ramp) // 2] = ramp[::2]
    drawing.text(sheet, low, (left - 8, middle), 10, _GREY, align=1)
    drawing.text(sheet, high, (left + len(ramp) // 2 + 8, middle), 10, _GREY)
    return sheet
