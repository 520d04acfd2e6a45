"""Paints the panorama around the simulated camera: a ring of houses and trees, with a road in front."""

from functools import lru_cache

import cv2
import numpy as np

from saccade_server.sources.demo.paint import bgr, noise, ramp

WALLS = ("#d9c3b8", "#c98f6f", "#e6d5a8", "#9fb4c7", "#b9776b", "#cfd3c4", "#a9a0b8")
ROOFS = ("#7d3a4b", "#5a4238", "#4a4060", "#8c4a35")
# The backdrop's colour gradient, by height above the horizon.
GROUND = {-0.7: "#2f5238", -0.16: "#5d8050", -0.155: "#94877f", -0.14: "#55546a", -0.03: "#5c5b70"}
VERGE = {-0.025: "#a89e92", 0.0: "#6d8a58", 0.02: "#6d8a58"}
SKY = {0.025: "#e9dcc8", 0.25: "#9dbbe0", 0.7: "#4f7ac0"}
GARAGE = 0.26  # its width, in views
SHIFT = 4  # fractional bits of the coordinates that OpenCV draws with


class _Painter:
    """Draws in views (widths of the picture), with x from the left edge and y upward from the horizon."""

    def __init__(self, picture: np.ndarray, view_px: float) -> None:
        self._picture = picture
        self._scale = view_px * 2**SHIFT
        self._horizon = len(picture) / 2 / view_px

    def shape(self, colour: np.ndarray, *points: float) -> None:
        corners = (np.reshape(points, (-1, 2)) * (1, -1) + (0, self._horizon)) * self._scale
        corners = np.rint(corners).astype(np.int32)
        cv2.fillConvexPoly(self._picture, corners, colour.tolist(), cv2.LINE_AA, SHIFT)

    def box(self, colour: np.ndarray, x: float, y: float, width: float, height: float) -> None:
        self.shape(colour, x, y, x + width, y, x + width, y + height, x, y + height)

    def disc(self, colour: np.ndarray, x: float, y: float, radius: float) -> None:
        column, row, size = (round(length * self._scale) for length in (x, self._horizon - y, radius))
        cv2.circle(self._picture, (column, row), size, colour.tolist(), cv2.FILLED, cv2.LINE_AA, SHIFT)


@lru_cache(maxsize=2)
def paint_street(seed: int, width: int, height: int, view_px: float) -> np.ndarray:
    """A read-only equirectangular BGR panorama, whose middle row is the horizon."""
    rng = np.random.default_rng(seed)
    around = width / view_px
    heights = (height / 2 - np.arange(height)[:, None]) / view_px
    picture: np.ndarray = ramp(heights, GROUND | VERGE | SKY).astype(np.uint8).repeat(width, 1)
    upper = picture[: round(height / 2 - 0.03 * view_px)]
    cloud = (noise(rng, upper.shape, 0.3 * view_px, 0.07 * view_px) * 0.45 - 0.1).clip(0, 0.8)
    upper[:] = cv2.blendLinear(upper, np.full_like(upper, 245), 1 - cloud, cloud)

    painter = _Painter(picture, view_px)
    x = 0.02
    while x < around - 0.25:
        x += (_house if rng.random() < 0.62 else _tree)(painter, rng, x) + rng.uniform(0, 0.05)
    for x in np.arange(0, around - 0.1, 0.13):  # road markings
        painter.box(bgr("#b9b0a4"), x, -0.09, 0.06, 0.003)
    for x, y, light in rng.uniform((0, -0.7, 0), (around, -0.17, 1), (2500, 3)):  # blades of grass
        green = bgr("#1d3b38") + light * (bgr("#8fa05a") - bgr("#1d3b38"))
        colour = bgr("#d9b965") if light > 0.95 else green
        painter.shape(colour, x, y, x + 0.012, y, x + 0.01 * light, y + 0.018)

    grain = noise(rng, picture.shape, 0.03 * view_px, 0.02 * view_px) * 2.5
    picture = cv2.add(picture, cv2.cvtColor(grain, cv2.COLOR_GRAY2BGR), dtype=cv2.CV_8U)
    picture.setflags(write=False)
    return picture


def paint_garage(picture: np.ndarray, view_px: float, column: float) -> slice:
    """Paint a garage across the road, centred on this column. Returns the columns that it covers."""
    painter = _Painter(picture, view_px)
    x = column / view_px - GARAGE / 2
    painter.box(bgr(WALLS[1]), x, -0.14, GARAGE, 0.14)
    painter.shape(bgr(ROOFS[2]), x - 0.01, 0, x + GARAGE + 0.01, 0, x + GARAGE - 0.04, 0.05, x + 0.04, 0.05)
    for left in np.linspace(x + 0.02, x + GARAGE - 0.05, 4).tolist():
        painter.box(bgr("#39486a"), left, -0.07, 0.03, 0.04)
    return slice(round(x * view_px), round((x + GARAGE) * view_px))


def _house(painter: _Painter, rng: np.random.Generator, x: float) -> float:
    columns, floors = int(rng.integers(2, 5)), int(rng.integers(1, 4))
    bay = rng.uniform(0.04, 0.055)
    roof = rng.uniform(0.03, 0.06)
    width, height = columns * bay + 0.015, floors * 0.055 + 0.015
    painter.box(bgr(rng.choice(WALLS)), x, 0, width, height)
    eaves = x - 0.008, height, x + width + 0.008, height
    painter.shape(bgr(rng.choice(ROOFS)), *eaves, x + width - 0.03, height + roof, x + 0.03, height + roof)
    door = rng.integers(columns)
    for column, floor in np.ndindex(columns, floors):
        left, bottom = x + 0.018 + column * bay, 0.02 + floor * 0.055
        if (column, floor) == (door, 0):
            painter.box(bgr(rng.choice(ROOFS)), left, 0, 0.022, 0.046)
        else:
            painter.box(bgr("#f1ebe0"), left - 0.002, bottom - 0.002, 0.024, 0.032)
            painter.box(bgr("#ffd67e" if rng.random() < 0.2 else "#39486a"), left, bottom, 0.02, 0.028)
    return width


def _tree(painter: _Painter, rng: np.random.Generator, x: float) -> float:
    radius = rng.uniform(0.04, 0.075)
    trunk = rng.uniform(0.03, 0.07)
    painter.box(bgr("#4a3630"), x + radius - 0.006, -0.005, 0.012, trunk + radius)
    painter.disc(bgr("#24463c"), x + radius, trunk + radius, radius)
    for turn, reach, light in rng.random((70, 3)):
        right, up = np.sqrt(reach) * np.cos(turn * 2 * np.pi), np.sqrt(reach) * np.sin(turn * 2 * np.pi)
        green = bgr("#24463c") + (0.35 + 0.25 * up + 0.35 * light) * (bgr("#8fae5c") - bgr("#24463c"))
        painter.disc(green, x + radius * (1 + 0.9 * right), trunk + radius * (1 + 0.9 * up), 0.009)
    return 2 * radius
