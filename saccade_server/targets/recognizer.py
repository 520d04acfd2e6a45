"""Names and centres the pattern near the gaze: the Hopfield network on camera pixels.

A gaze here is (x, y, zoom): the pattern is taken to be ZOOM_STEP ** zoom times its template's size.
"""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from os import PathLike
from typing import NamedTuple

import numpy as np

from saccade_server.insight import Blocks
from saccade_server.targets.glimpse import glimpses
from saccade_server.targets.hopfield import Constants, Network, State
from saccade_server.targets.templates import Family, families_of, read_templates
from saccade_server.targets.verdict import ACCEPTED, confidence
from saccade_server.targets.windows import Grid, Surround

REACH_PX = 24.0
CONSTANTS = Constants(c0=1, c1=1, c2=4, c3=4, c4=0.5)
MOST_STEPS = 60
HOPELESS_ENERGY = 0.25  # a window and template that correlate by r leave at most 1 - r
ZOOM_STEP, MOST_ZOOM, GLIMPSED_ZOOMS = 1.08, 4, (0, -3, 3)
STARTS = 3  # from glimpses, within REACH_PX
LEAST_DRIVE, DRIVE_SLACK = (
    0.55,
    0.15,
)  # a glimpse below the first, or this far behind the best, is not followed

# The S block: 9x9 shifts, then 3x3 for a pattern that is a step smaller, and 3x3 for one a step larger.
SHIFTS = 9
_PLANES = ((0, SHIFTS // 2), (-1, 1), (1, 1))  # zoom and radius
_MOVES = np.array(
    [(dx, dy, zoom) for zoom, r in _PLANES for dy in range(-r, r + 1) for dx in range(-r, r + 1)], np.float64
)
_STAY = SHIFTS**2 // 2
_NEIGHBOURS = np.array(
    [(_STAY - 1, _STAY + 1), (_STAY - SHIFTS, _STAY + SHIFTS), (SHIFTS**2 + 4, SHIFTS**2 + 13)]
)
_NEARBY = np.exp(-0.5 * (_MOVES**2).sum(axis=1)) + 1e-3  # what the S block expects after a glimpse


class Match(NamedTuple):
    """With no label, x and y are where the search began. `path` has each corrective saccade's landing."""

    label: str | None
    x: float
    y: float
    confidence: float
    path: list[tuple[float, float]]


class _Reading(NamedTuple):
    """Where one run of the network ended."""

    family: Family
    drawing: int
    gaze: np.ndarray
    path: list[np.ndarray]
    state: State
    misfit: float
    confidence: float

    def covers(self, gaze: np.ndarray, cells: float) -> bool:
        return math.dist(self.gaze[:2], gaze[:2]) < cells * self.family.grid.pitch


class Recognizer:
    """`templates` is a folder of pictures, or pictures by label."""

    def __init__(self, templates: str | PathLike[str] | Mapping[str, np.ndarray]) -> None:
        pictures = templates if isinstance(templates, Mapping) else read_templates(templates)
        self._networks = {
            family: Network(
                family.templates.reshape(-1, family.templates.shape[2]), CONSTANTS, -1, MOST_STEPS
            )
            for family in families_of(pictures)
        }
        self._labels = list(pictures)
        self._extent_px = max(f.grid.pitch * max(f.grid.rows, f.grid.cols) for f in self._networks)
        self._last: _Reading | None = None
        self._label: str | None = None

    def recognize(self, frame: np.ndarray, x: float, y: float, reach_px: float = REACH_PX) -> Match:
        """Look for a pattern whose centre is within `reach_px` of the gaze at (x, y), across and down."""
        reach_px = min(reach_px, max(frame.shape))
        surround = Surround(frame, x, y, reach_px + 2 * self._extent_px)
        readings: list[_Reading] = []
        for family, gaze, expected in self._starts(surround, x, y, reach_px):
            if not any(r.family is family and _same_start(r, gaze) for r in readings):
                readings.append(self._read(surround, family, gaze, expected, (x, y)))
        self._last = best = _best(readings)
        self._label = None
        if best.confidence < ACCEPTED:
            return Match(None, x, y, best.confidence, [])

        size = ZOOM_STEP ** best.gaze[2]
        drawing = best.family.drawings[best.family.by_colour(best.drawing, frame, *best.gaze[:2], size)]
        offset, last_pixel = size * np.array(drawing.offset), (frame.shape[1] - 1, frame.shape[0] - 1)
        centre_x, centre_y = np.clip(best.gaze[:2] + offset, 0, last_pixel).tolist()
        path = [(x, y)]
        for gaze in best.path:
            if math.dist(landing := tuple((gaze[:2] + offset).tolist()), path[-1]) > 0.75:
                path.append(landing)
        self._label = drawing.label
        return Match(drawing.label, centre_x, centre_y, best.confidence, path[1:])

    def blocks(self) -> Blocks | None:
        """The units as the last search left them."""
        if self._last is None:
            return None
        family, state = self._last.family, self._last.state
        classes = np.zeros(len(self._labels), np.float32)
        owners = [self._labels.index(drawing.label) for drawing in family.drawings]
        np.add.at(classes, owners, state.classes.reshape(len(owners), -1).sum(axis=1))
        hidden = 0.5 + state.hidden / (2 * max(float(np.abs(state.hidden).max()), 1e-6))
        shifts = np.zeros((SHIFTS, SHIFTS), np.float32)  # with the sizes laid on one another
        np.add.at(shifts, tuple(_MOVES[:, 1::-1].T.astype(int) + SHIFTS // 2), state.shifts)
        return Blocks(
            shifts=shifts.clip(0, 1),
            hidden=hidden.reshape(family.grid.rows, family.grid.cols),
            classes=classes.clip(0, 1),
            labels=list(self._labels),
            label=self._label,
        )

    def _starts(
        self, surround: Surround, x: float, y: float, reach_px: float
    ) -> Iterator[tuple[Family, np.ndarray, np.ndarray | None]]:
        """The gaze itself, with every shift alike, unless the pattern seems beyond it; then the best glimpses."""
        count = max(STARTS, round(STARTS * reach_px / REACH_PX))
        seen = [
            (1 - (1 - drive) * _oddness(zoom), family, (gx, gy, zoom))
            for family in self._networks
            for zoom in GLIMPSED_ZOOMS
            for drive, gx, gy in glimpses(surround, family, x, y, ZOOM_STEP**zoom, reach_px, count - 1)
        ]
        seen.sort(key=lambda glimpse: -glimpse[0])
        least = max(LEAST_DRIVE, seen[0][0] - DRIVE_SLACK)
        likely = [(family, gaze) for drive, family, gaze in seen[: count + 1] if drive >= least and reach_px]
        family, (gx, gy, _) = seen[0][1:]
        if not likely or max(abs(gx - x), abs(gy - y)) <= SHIFTS / 2 * family.grid.pitch:
            yield family, _on_pixels(family.grid, x, y, 0), None
        for family, gaze in likely:
            yield family, _on_pixels(family.grid, *gaze), _NEARBY

    def _read(
        self,
        surround: Surround,
        family: Family,
        start: np.ndarray,
        expected: np.ndarray | None,
        origin: tuple[float, float],
    ) -> _Reading:
        grid, windows = family.grid, np.empty((len(_MOVES), family.templates.shape[2]), np.float32)
        view = partial(_view, surround, grid, windows)
        path, state = self._networks[family].search(view, start, expected, HOPELESS_ENERGY)
        blends = state.classes.reshape(family.templates.shape[:2])
        drawing = int(blends.sum(axis=1).argmax())
        template = blends[drawing].astype(np.float32) @ family.templates[drawing]
        template /= np.linalg.norm(template) + np.float32(1e-9)
        if state.energies[-1] > HOPELESS_ENERGY:
            return _Reading(family, drawing, path[-1], path, state, 1.0, 0.0)
        gaze = _between_cells(windows, template, grid, path[-1])
        window = surround.windows(gaze[0], gaze[1], grid, ZOOM_STEP ** gaze[2])[0]
        misfit = (1 - float(window @ template)) * _oddness(path[-1][2])
        sureness = confidence(window, template, grid, math.dist(gaze[:2], origin) / grid.pitch)
        return _Reading(family, drawing, gaze, path, state, misfit, sureness)


def _oddness(zoom: float) -> float:
    """A factor on the misfit at this zoom. Without it, a 7 or a 1 would pass for a smaller one of its kind."""
    return 1 + 0.15 * min(abs(zoom), 1) + 0.04 * abs(zoom)


def _on_pixels(grid: Grid, x: float, y: float, zoom: float) -> np.ndarray:
    """The nearest gaze at which cells of one pixel lie on whole pixels."""
    across, down = (grid.cols - 1) / 2, (grid.rows - 1) / 2
    return np.array([round(x - across) + across, round(y - down) + down, zoom])


def _view(
    surround: Surround, grid: Grid, windows: np.ndarray, gaze: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fill in the S block's windows, and say where each would take the gaze."""
    x, y, zoom = gaze.tolist()
    moves, first = _MOVES.copy(), 0
    for step, radius in _PLANES:
        plane = slice(first, first := first + (2 * radius + 1) ** 2)
        if abs(zoom + step) > MOST_ZOOM:
            moves[plane, 2] = step = 0
        size = ZOOM_STEP ** (zoom + step)
        surround.windows(x, y, grid, size, radius, windows[plane])
        if zoom + step:
            windows[plane] *= math.sqrt(_oddness(zoom + step))  # a longer window leaves a larger error
        moves[plane, :2] *= grid.pitch * size
    return windows, gaze + moves


def _between_cells(windows: np.ndarray, template: np.ndarray, grid: Grid, gaze: np.ndarray) -> np.ndarray:
    """The top of the parabolas through the fit at the gaze and at its neighbours."""
    sides = windows[_NEIGHBOURS]
    before, after = (sides @ template / (np.linalg.norm(sides, axis=2) + 1e-9)).T
    here = windows[_STAY] @ template / (np.linalg.norm(windows[_STAY]) + 1e-9)
    steps = np.clip(0.5 * (after - before) / np.maximum(2 * here - before - after, 1e-6), -0.5, 0.5)
    pitch = grid.pitch * ZOOM_STEP ** gaze[2]
    return gaze + steps * (pitch, pitch, 1)


def _same_start(reading: _Reading, gaze: np.ndarray) -> bool:
    """Whether a run from this gaze would only repeat that one."""
    return reading.confidence >= ACCEPTED and reading.covers(gaze, 1.5) and abs(reading.gaze[2] - gaze[2]) < 2


def _best(readings: list[_Reading]) -> _Reading:
    """The surest place; and of the readings of that place, the closest fit."""
    surest = max(readings, key=lambda reading: reading.confidence)
    rivals = [r for r in readings if r.confidence >= ACCEPTED and r.family is surest.family]
    return min(
        (r for r in rivals if surest.covers(r.gaze, 3)),
        key=lambda r: r.misfit * (1 - r.confidence),
        default=surest,
    )


def warm_up() -> None:
    """Compile, or load from the cache, the recogniser's kernels."""
    pattern = np.eye(8, dtype=np.uint8) * 255
    Recognizer({"line": pattern}).recognize(pattern, 4, 4)
