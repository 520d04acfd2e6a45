"""Generated drone footage: a walker on a square, with a shadow, parked cars, trees and a jerking camera.

Lengths are in pixels of a frame WIDTH wide. A wider frame shows the same view in more detail.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from benchmarks.attention.stage import HEIGHT, WIDTH, Point, Stage, Thing
from benchmarks.common import Result

MARGIN = 260  # of ground on each side of the first frame
WALKER_WIDTH = 10
WALKER_HEIGHT = 40
STRIDES_PER_S = 0.9
SHADE = 0.35  # share of the light that is left in a shadow
TREE_PARALLAX = 0.35  # a treetop moves by this share more than the ground does
JERK_EVERY_S = 1.2
JERK_S = 0.2
EXPOSURE_S = 0.012
READOUT_S = 0.025  # from the rolling shutter's first row to its last
SUBPIXEL_BITS = 4


class Walker(Thing):
    """Its box is the body's, from head to foot and without the shadow."""

    def box(self, t: float) -> tuple[int, int, int, int]:
        x, y = self.path(t) or (0.0, 0.0)
        return round(x - WALKER_WIDTH / 2), round(y - WALKER_HEIGHT / 2), WALKER_WIDTH, WALKER_HEIGHT


@dataclass
class Flight:
    """A layer for `Stage.film` that paints the whole frame. The camera flies along with the walker."""

    seed: int
    heading_deg: float = 0.0  # of the walk: 0 is right, 90 is up
    speed: float = 28.0  # pixels a second
    clothes: tuple[int, int] = (200, 60)  # the grey levels of shirt and trousers
    shadow_deg: float | None = None  # the direction in which shadows fall
    cars: bool = False
    trees: bool = False
    jerk_px: float = 0.0
    scale: int = 1  # the frame's width, in WIDTHs

    def __post_init__(self) -> None:
        rng = np.random.default_rng(self.seed)
        heading = math.radians(self.heading_deg)
        self._forward = np.array([math.cos(heading), -math.sin(heading)])
        self._sideways = self._forward[::-1] * (1, -1)
        self._size = self.scale * (WIDTH + 2 * MARGIN), self.scale * (HEIGHT + 2 * MARGIN)
        self._ground = self._mottled(rng, 40, 130, 155) + self._mottled(rng, 4, 0, 14)
        self._leaves = self._mottled(rng, 3, 5, 120) + self._mottled(rng, 12, 0, 50)
        self._crowns = np.zeros_like(self._ground)
        for along in range(-500, 500, 44) if self.cars else ():
            for across in (-170, -60, 60, 170):
                if rng.random() < 0.6:
                    self._park(self._beside_path(along, across), int(rng.choice([25, 250, 250])))
        for along in range(-500, 500, 230) if self.trees else ():
            centre = self._beside_path(along, rng.choice([-1, 1]) * rng.uniform(120, 170))
            cv2.circle(
                self._crowns, self._fixed(centre), 80 * self.scale << SUBPIXEL_BITS, 1, -1, 8, SUBPIXEL_BITS
            )
        # Each jerk takes the camera to a new offset: x and y, and a roll in radians.
        self._offsets = self.jerk_px * rng.uniform(-1, 1, (100, 3)) * (1, 0.7, 0.0006)

    def walker(self) -> Thing:
        """Where the walker is in the frame, for scoring."""

        def path(t: float) -> Point:
            x, y, roll = self._pose(np.array([t]))[0]
            u, v = self._middle(t) - (x, y) - (WIDTH / 2, HEIGHT / 2)
            return WIDTH / 2 + u + roll * v, HEIGHT / 2 + v - roll * u

        return Walker(path)

    def __call__(self, frame: np.ndarray, t: float) -> None:
        world = self._ground.copy()
        self._draw_walker(world, t)
        if self.trees:
            dx, dy = -TREE_PARALLAX * self.scale * self.speed * t * self._forward
            shift = np.array([[1, 0, dx], [0, 1, dy]])
            crowns = cv2.warpAffine(self._crowns, shift, self._size, flags=cv2.INTER_NEAREST)
            cv2.copyTo(cv2.warpAffine(self._leaves, shift, self._size), crowns, world)
        moments = np.linspace(-EXPOSURE_S / 2, EXPOSURE_S / 2, 5) if self.jerk_px else [0.0]
        exposures = [self._expose(world, frame.shape[0], t + moment) for moment in moments]
        frame[:] = cv2.cvtColor(
            np.mean(exposures, axis=0, dtype=np.float32).astype(np.uint8), cv2.COLOR_GRAY2BGR
        )

    def _expose(self, world: np.ndarray, rows: int, t: float) -> np.ndarray:
        """One instant of the exposure. Each row is read at its own time."""
        down = np.arange(rows)[:, None] / rows - 0.5
        x, y, roll = self._pose(t + READOUT_S * down[:, 0]).T[..., None]
        u = (np.arange(self.scale * WIDTH) / self.scale - WIDTH / 2).astype(np.float32)
        v = down * rows / self.scale
        turn = (self.scale * roll).astype(np.float32)
        columns = self.scale * u + (self.scale * (MARGIN + WIDTH / 2 + x - roll * v)).astype(np.float32)
        lines = turn * u + (self.scale * (MARGIN + HEIGHT / 2 + y + v)).astype(np.float32)
        return cv2.remap(world, columns, lines, cv2.INTER_LINEAR)

    def _pose(self, times: np.ndarray) -> np.ndarray:
        """The camera's x, y and roll at each time."""
        jerks, since_s = np.divmod(np.maximum(times, 0), JERK_EVERY_S)
        done = (1 - np.cos(np.pi * np.clip((since_s - JERK_EVERY_S + JERK_S) / JERK_S, 0, 1))) / 2
        before = self._offsets[jerks.astype(int)]
        after = self._offsets[jerks.astype(int) + 1]
        return before + done[:, None] * (after - before) + self.speed * np.outer(times, (*self._forward, 0))

    def _middle(self, t: float) -> np.ndarray:
        return self._beside_path(self.speed * t, 0)

    def _draw_walker(self, world: np.ndarray, t: float) -> None:
        feet = self._middle(t) + np.array([0, WALKER_HEIGHT / 2])
        swing = 0.17 * math.sin(2 * math.pi * STRIDES_PER_S * t)
        shirt, trousers = self.clothes
        # Each limb's two ends, as (forward, up) in body heights, then its width and its grey level.
        limbs = [
            ((swing, 0.0), (0.0, 0.48), 0.09, trousers),
            ((-swing, 0.0), (0.0, 0.48), 0.09, trousers),
            ((0.0, 0.55), (0.0, 0.75), 0.22, shirt),
            ((0.0, 0.92), (0.0, 0.94), 0.13, 50),
        ]

        def draw(image: np.ndarray, up: Point, grey: int | None) -> None:
            for *ends, width, own_grey in limbs:
                start, end = (feet + WALKER_HEIGHT * (a * self._forward + b * np.array(up)) for a, b in ends)
                self._line(image, start, end, WALKER_HEIGHT * width, grey or own_grey)

        if self.shadow_deg is not None:
            light = np.full_like(world, 255)
            angle = math.radians(self.shadow_deg)
            draw(light, (1.5 * math.cos(angle), -1.1 * math.sin(angle)), round(255 * SHADE))
            cv2.multiply(world, light, world, 1 / 255)
        draw(world, (0, -1), None)

    def _park(self, centre: np.ndarray, paint: int) -> None:
        for half_length, width, grey in ((23, 30, 20), (22, 25, paint), (10, 21, 10), (3, 20, paint)):
            reach = half_length * self._sideways
            self._line(self._ground, centre - reach, centre + reach, width, grey)

    def _beside_path(self, along: float, across: float) -> np.ndarray:
        return (WIDTH / 2, HEIGHT / 2) + along * self._forward + across * self._sideways

    def _line(self, image: np.ndarray, start: np.ndarray, end: np.ndarray, width: float, grey: int) -> None:
        thickness = round(width * self.scale)
        cv2.line(image, self._fixed(start), self._fixed(end), grey, thickness, cv2.LINE_AA, SUBPIXEL_BITS)

    def _fixed(self, point: np.ndarray) -> list[int]:
        """A point on the ground in OpenCV's fixed-point pixels."""
        return [round((value + MARGIN) * self.scale * 2**SUBPIXEL_BITS) for value in point]

    def _mottled(self, rng: np.random.Generator, grain_px: int, low: int, high: int) -> np.ndarray:
        cells = rng.integers(
            low, high, [side // (grain_px * self.scale) for side in self._size[::-1]], np.uint8
        )
        return cv2.resize(cells, self._size)


def on_walker(flight: Flight, fps: float, settings: dict[str, Any] | None = None) -> float:
    """Share of the time with the gaze on the walker."""
    stage = Stage(np.zeros((HEIGHT, WIDTH, 3), np.uint8), flight.seed, settings or {})
    return stage.film(5, flight, fps=fps, noise=2).on(flight.walker())


def _heading_deg(seed: int) -> float:
    return float(np.random.default_rng(seed).uniform(0, 360))


def long_shadow(seed: int) -> Flight:
    """The sun is low, to the left or the right."""
    return Flight(seed, _heading_deg(seed), shadow_deg=180 * seed + 25 * (seed % 3 - 1), clothes=(105, 60))


def treetops(seed: int) -> Flight:
    return Flight(seed, _heading_deg(seed), speed=45, trees=True, clothes=(110, 90))


def jerks(seed: int) -> Flight:
    return Flight(seed, _heading_deg(seed), cars=True, jerk_px=40, clothes=(180, 80))


SCENES: dict[str, Callable[[int], Flight]] = {
    "long shadow": long_shadow,
    "treetops": treetops,
    "jerks over parked cars": jerks,
}


def aerial(seed: int, settings: dict[str, Any], flights: int = 6) -> Iterator[Result]:
    """Each scene's mean over a few headings, at two frame rates."""
    for name, scene in SCENES.items():
        for fps, least in ((10, 0.6), (30, 0.9)):
            share = float(np.mean([on_walker(scene(seed + each), fps, settings) for each in range(flights)]))
            yield f"{name}, {fps} fps: on target", share, share >= least
