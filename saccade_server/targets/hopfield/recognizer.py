"""Names and centres the pattern near the gaze, by running the Hopfield network from a few starts."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import NamedTuple

import numpy as np

from saccade_server.geometry import Point
from saccade_server.targets.hopfield import shifts
from saccade_server.targets.hopfield.network import EnergyWeights, Network, NetworkState, Stimulus
from saccade_server.targets.hopfield.rejection import MIN_CONFIDENCE, confidence
from saccade_server.targets.hopfield.shifts import NARROW, WIDE, ZOOM_STEP, ShiftBlock, on_pixels
from saccade_server.targets.hopfield.starts import likely_starts
from saccade_server.targets.hopfield.templates import TemplateFamily, families_of, read_templates
from saccade_server.targets.hopfield.windows import GreyRegion

REACH_PX = 24
ENERGY_WEIGHTS = EnergyWeights(c0=1, c1=1, c2=4, c3=4, c4=0.5)
MAX_STEPS = 60
MAX_ENERGY = 0.33  # a run that ends higher has failed; a match with an NCC of r leaves at most 1 - r
STARTS = 4  # taken from the coarse scan, for each REACH_PX of reach
MIN_START_NCC = 0.58
MAX_NCC_GAP = 0.15  # a start that is this far behind the best is dropped
STOP_CONFIDENCE = 0.92  # a match this good from the gaze itself skips the coarse scan
LONG_CELLS = 14  # a longer template is more sensitive to scale, so it is scanned at more scales


class Match(NamedTuple):
    """If `label` is None, x and y are the search's start. `path` holds where each saccade landed."""

    label: str | None
    x: float
    y: float
    confidence: float
    path: list[tuple[float, float]]


@dataclass(frozen=True)
class Blocks:
    """The recogniser's units after its last run, each float32 in 0..1."""

    shifts: np.ndarray  # S, 2-D
    hidden: np.ndarray  # H, 2-D
    classes: np.ndarray  # O, one per label
    labels: list[str]
    label: str | None


class _NetworkRun(NamedTuple):
    """The result of running the network from one start."""

    family: TemplateFamily
    variant: int
    gaze: np.ndarray
    path: list[np.ndarray]
    block: ShiftBlock
    state: NetworkState
    misfit: float = 1.0
    confidence: float = 0.0

    def found(self, family: TemplateFamily, gaze: np.ndarray, cells: float) -> bool:
        """Whether this run accepted a template of `family` within `cells` of `gaze`."""
        near = math.dist(self.gaze[:2], gaze[:2]) < cells * family.grid.pitch
        return near and self.family is family and self.confidence >= MIN_CONFIDENCE


class Recognizer:
    """`templates` is a folder of pictures, or pictures by label."""

    def __init__(self, templates: str | PathLike[str] | Mapping[str, np.ndarray]) -> None:
        pictures = templates if isinstance(templates, Mapping) else read_templates(templates)
        self._networks = {
            family: Network(np.concatenate(family.templates), ENERGY_WEIGHTS, darkest=-1, steps=MAX_STEPS)
            for family in families_of(pictures)
        }
        self._labels = list(pictures)
        self._extent_px = max(f.grid.pitch * max(f.grid.rows, f.grid.cols) for f in self._networks)
        self._last: _NetworkRun | None = None
        self._label: str | None = None

    def recognize(self, frame: np.ndarray, x: float, y: float, reach_px: float = REACH_PX) -> Match:
        """Look for a pattern whose centre is within `reach_px` of the gaze (x, y) along each axis."""
        reach_px = min(reach_px, max(frame.shape))
        region = GreyRegion(frame, x, y, reach_px + 2 * self._extent_px)
        runs: list[_NetworkRun] = []
        for family, gaze, block in self._starts(region, x, y, reach_px):
            if any(run.found(family, gaze, 1.5) and abs(run.gaze[2] - gaze[2]) < 2 for run in runs):
                continue  # an earlier run has already matched here, at about this scale
            runs.append(self._run_network(region, family, gaze, block, (x, y)))
            if block is WIDE and runs[-1].confidence >= STOP_CONFIDENCE and len(self._networks) == 1:
                break
        self._last = best = _best(runs)
        self._label = None
        if best.confidence < MIN_CONFIDENCE:
            return Match(None, x, y, best.confidence, [])

        found_x, found_y, zoom = best.gaze.tolist()
        size = ZOOM_STEP**zoom
        variant = best.family.variants[best.family.by_colour(best.variant, frame, found_x, found_y, size)]
        offset = size * np.array(variant.offset)
        last_pixel = frame.shape[1] - 1, frame.shape[0] - 1
        centre_x, centre_y = np.clip(best.gaze[:2] + offset, 0, last_pixel).tolist()
        path = [(x, y)]
        for gaze in (*best.path[:-1], best.gaze):
            landing = tuple((gaze[:2] + offset).tolist())
            if math.dist(landing, path[-1]) > 0.75:
                path.append(landing)
        self._label = variant.label
        return Match(variant.label, centre_x, centre_y, best.confidence, path[1:])

    def blocks(self) -> Blocks | None:
        """The units' outputs after the last search, for the viewer to draw."""
        if self._last is None:
            return None
        family = self._last.family
        state = self._last.state
        classes = np.zeros(len(self._labels), np.float32)
        owners = [self._labels.index(variant.label) for variant in family.variants]
        np.add.at(classes, owners, state.classes.reshape(len(owners), -1).sum(axis=1))
        hidden = state.hidden.reshape(family.grid.rows, family.grid.cols)
        hidden = 0.5 + hidden / (2 * max(float(np.abs(hidden).max()), 1e-6))
        square = self._last.block.picture(state.shifts)
        return Blocks(square, hidden, classes.clip(0, 1), list(self._labels), self._label)

    def _starts(
        self, region: GreyRegion, x: float, y: float, reach_px: float
    ) -> Iterator[tuple[TemplateFamily, np.ndarray, ShiftBlock]]:
        """Yield the gaze, then the coarse scan's peaks. The scan also picks the gaze's family, if several."""
        gaze_first = len(self._networks) == 1 or not reach_px
        if gaze_first:
            yield from ((family, on_pixels(family.grid, x, y, 0), WIDE) for family in self._networks)
        if not reach_px:
            return
        count = max(STARTS, round(STARTS * reach_px / REACH_PX))
        seen = [
            (1 - (1 - ncc) * shifts.size_penalty(zoom), family, (gx, gy, zoom))
            for family in self._networks
            for zoom in ((0, -2, 2, -4, 4) if max(family.coarse_grid[1:]) > LONG_CELLS else (0, -3, 3))
            for ncc, gx, gy in likely_starts(region, family, x, y, ZOOM_STEP**zoom, reach_px, count // 2)
        ]
        seen.sort(key=lambda start: -start[0])
        strongest, family, (gx, gy, _) = seen[0]
        near = max(abs(gx - x), abs(gy - y)) <= shifts.SIDE / 2 * family.grid.pitch
        if not gaze_first and (near or strongest < MIN_START_NCC):
            yield family, on_pixels(family.grid, x, y, 0), WIDE
        for ncc, family, gaze in seen[:count]:
            if ncc >= max(MIN_START_NCC, strongest - MAX_NCC_GAP):
                yield family, on_pixels(family.grid, *gaze), NARROW

    def _run_network(
        self, region: GreyRegion, family: TemplateFamily, start: np.ndarray, first: ShiftBlock, origin: Point
    ) -> _NetworkRun:
        def view(gaze: np.ndarray) -> Stimulus:
            return (first if gaze is start else NARROW).look(region, grid, gaze)

        grid = family.grid
        path, stimulus, state = self._networks[family].search(view, start, MAX_ENERGY)
        blends = state.classes.reshape(family.templates.shape[:2])
        variant = int(blends.sum(axis=1).argmax())
        block = first if len(path) == 1 else NARROW
        if state.energies[-1] > MAX_ENERGY:
            return _NetworkRun(family, variant, path[-1], path, block, state)
        template = blends[variant].astype(np.float32) @ family.templates[variant]
        template /= math.sqrt(template @ template + 1e-12)
        gaze = block.between_cells(stimulus, template, grid)
        window = region.window(gaze[0], gaze[1], grid, ZOOM_STEP ** gaze[2])
        misfit = (1 - float(window @ template)) * shifts.size_penalty(path[-1][2])
        score = confidence(window, template, grid, math.dist(gaze[:2], origin) / grid.pitch)
        return _NetworkRun(family, variant, gaze, path, block, state, misfit, score)


def _best(runs: list[_NetworkRun]) -> _NetworkRun:
    """Take the place with the highest confidence, and the best-fitting of the runs that ended there."""
    surest = max(runs, key=lambda run: run.confidence)
    same_place = (run for run in runs if run.found(surest.family, surest.gaze, 3))
    return min(same_place, key=lambda run: run.misfit * (1 - run.confidence), default=surest)


def warm_up() -> None:
    """Compile, or load from the cache, the recogniser's kernels."""
    pattern = np.eye(8, dtype=np.uint8) * 255
    Recognizer({"line": pattern}).recognize(np.zeros_like(pattern), 4, 4)  # a match would skip the scan
