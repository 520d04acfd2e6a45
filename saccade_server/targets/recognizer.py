"""Names the pattern near the gaze: the Hopfield network on camera pixels."""

import math
from collections.abc import Mapping
from functools import partial
from os import PathLike
from typing import NamedTuple

import cv2
import numpy as np

from saccade_server.insight import Blocks
from saccade_server.targets.hopfield import Constants, Network, State
from saccade_server.targets.templates import Family, families_of, read_templates
from saccade_server.targets.windows import FAINTEST, Surround, cut_windows, strongest_drive

REACH_PX = 24
SHIFTS = 9
ZOOM = 1.08
SIZES = (0.7, 1.45)
GLIMPSE_SIZES = (0.8, 1.0, 1.25)
P = dict(c=(1, 1, 4, 4, 0.4), starts=3, least=0.5, spread=1.0, steps=60)

# The S block: 9x9 shifts, then 3x3 for a pattern that is smaller, and 3x3 for one that is larger.
_PLANES = ((0, SHIFTS // 2), (-1, 1), (1, 1))
_MOVES = np.array(
    [(dx, dy, zoom) for zoom, r in _PLANES for dy in range(-r, r + 1) for dx in range(-r, r + 1)], float
)


class Match(NamedTuple):
    """With no label, x and y are where the search began. `path` has each corrective saccade's landing."""

    label: str | None
    x: float
    y: float
    confidence: float
    path: list[tuple[float, float]]


class _Reading(NamedTuple):
    confidence: float
    family: int
    unit: int
    gaze: np.ndarray
    path: list[np.ndarray]
    state: State
    window: np.ndarray


class Recognizer:
    def __init__(self, templates: str | PathLike[str] | Mapping[str, np.ndarray]) -> None:
        pictures = templates if isinstance(templates, Mapping) else read_templates(templates)
        self._families = families_of(pictures)
        self._labels = list(pictures)
        self._networks = [Network(f.windows, Constants(*P["c"]), -1, P["steps"]) for f in self._families]
        self._extent = max(f.grid.pitch * max(f.grid.shape) for f in self._families)
        self._last: _Reading | None = None

    def recognize(self, frame: np.ndarray, x: float, y: float) -> Match:
        surround = Surround(frame, x, y, REACH_PX + 2 * self._extent)
        glimpses = sorted(
            (g for index in range(len(self._families)) for g in self._glimpse(surround, index, x, y)),
            key=lambda g: -g[0],
        )
        expected = np.exp(-0.5 * (_MOVES**2).sum(1) / P["spread"] ** 2) + 1e-3
        self.readings = readings = []
        for drive, index, gaze in glimpses:
            pitch = self._families[index].grid.pitch
            if len(readings) == P["starts"] or (readings and drive < max(P["least"], glimpses[0][0] - 0.15)):
                break
            if not any(
                r.family == index
                and math.dist(r.gaze[:2], gaze[:2]) < 2 * pitch
                and abs(r.gaze[2] - gaze[2]) < 2
                for r in readings
            ):
                readings.append(self._read(surround, index, gaze, expected))
        best = self._last = max(readings, key=lambda reading: reading.confidence)
        if best.confidence < 0.8:
            return Match(None, x, y, max(best.confidence, 0), [])
        drawing = self._families[best.family].drawings[best.unit]
        cx, cy = best.gaze[:2] + ZOOM ** best.gaze[2] * np.array(drawing.offset)
        return Match(
            drawing.label,
            float(cx),
            float(cy),
            best.confidence,
            [(float(g[0]), float(g[1])) for g in best.path],
        )

    def blocks(self) -> Blocks | None:
        if self._last is None:
            return None
        family, state = self._families[self._last.family], self._last.state
        classes = np.zeros(len(self._labels), np.float32)
        np.add.at(classes, [self._labels.index(d.label) for d in family.drawings], state.classes)
        hidden = 0.5 + state.hidden / (2 * max(np.abs(state.hidden).max(), 1e-6))
        return Blocks(
            state.shifts[: SHIFTS * SHIFTS].reshape(SHIFTS, SHIFTS).astype(np.float32),
            hidden.reshape(family.grid.shape).astype(np.float32),
            classes.clip(0, 1),
            self._labels,
            family.drawings[self._last.unit].label if self._last.confidence >= 0.8 else None,
        )

    def _glimpse(self, surround, index, x, y):
        family = self._families[index]
        rows, cols = family.coarse_grid.shape
        for size in GLIMPSE_SIZES:
            pitch = family.coarse_grid.pitch * size
            radius = max(math.ceil(REACH_PX / pitch), 7)
            cells = surround.cells(x, y, pitch, rows + 2 * radius, cols + 2 * radius)
            cells -= cells.mean()
            drives = np.full(cells.shape, -1e9, np.float32)
            strongest_drive(
                cells, family.coarse_windows, drives.reshape(-1), np.empty((2, cells.size), np.float32)
            )
            mean = cv2.blur(cells, (cols, rows), anchor=(0, 0))
            power = cv2.blur(cells * cells, (cols, rows), anchor=(0, 0)) - mean * mean
            drives = (drives / np.sqrt(np.maximum(power, FAINTEST**2) * (rows * cols)))[
                : 2 * radius + 1, : 2 * radius + 1
            ]
            for _ in range(2):
                _, drive, _, (col, row) = cv2.minMaxLoc(drives)
                drives[max(row - 2, 0) : row + 3, max(col - 2, 0) : col + 3] = -1
                gaze = np.array(
                    [x + (col - radius) * pitch, y + (row - radius) * pitch, round(math.log(size, ZOOM))]
                )
                half = (np.array(family.grid.shape[::-1]) - 1) / 2
                gaze[:2] = np.rint(gaze[:2] - half) + half
                yield drive, index, gaze

    def _read(self, surround, index, gaze, expected):
        family = self._families[index]
        view = partial(_view, surround, family)
        path, state = self._networks[index].search(view, gaze, expected)
        unit = int(state.classes.argmax())
        template = family.windows[unit]
        gaze = path[-1]
        windows = view(gaze)[0]
        d = windows @ template
        mid = SHIFTS * SHIFTS // 2

        def peak(a, b, c):
            return min(max(0.5 * (c - a) / max(2 * b - a - c, 1e-6), -0.5), 0.5)

        pitch = family.grid.pitch * ZOOM ** gaze[2]
        fine = gaze + (
            pitch * peak(*d[mid - 1 : mid + 2]),
            pitch * peak(*d[[mid - SHIFTS, mid, mid + SHIFTS]]),
            peak(d[85], d[mid], d[94]),
        )
        window = surround.window(fine[0], fine[1], family.grid.pitch * ZOOM ** fine[2], family.grid.shape)
        return _Reading(float(window @ template), index, unit, fine, path, state, window)


def _view(surround: Surround, family: Family, gaze: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    rows, cols = family.grid.shape
    windows, gazes, first = np.empty((len(_MOVES), rows * cols), np.float32), _MOVES.copy(), 0
    for zoom, radius in _PLANES:
        size, last = ZOOM ** (gaze[2] + zoom), first + (2 * radius + 1) ** 2
        pitch = family.grid.pitch * size
        if SIZES[0] <= size <= SIZES[1]:
            cut_windows(
                surround.cells(gaze[0], gaze[1], pitch, rows + 2 * radius, cols + 2 * radius),
                rows,
                cols,
                windows[first:last],
            )
        else:
            windows[first:last], gazes[first:last] = 0, 0
        gazes[first:last, :2] *= pitch
        first = last
    return windows, gaze + gazes


def warm_up() -> None:
    """Compile, or load from the cache, the recogniser's kernels."""
    pattern = np.eye(8, dtype=np.uint8) * 255
    Recognizer({"line": pattern}).recognize(pattern, 4, 4)
