"""The static part of the demo scene: a bay at sunset."""

from itertools import pairwise

import cv2
import numpy as np

from saccade_server.sources.demo.paint import PATTERN_PX, Canvas, bgr, demo_templates, lay_over, noise, ramp

WIDTH, HEIGHT = 640, 480
SIGNS = {"anchor": (392, 420), "arrow": (566, 414), "fish": (268, 426)}  # left and top of each pattern

_HORIZON = 222
_SHORE = 338
_SUN_X, _SUN_Y = 268, 180
_COLUMNS = np.arange(WIDTH)


def paint_scenery(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The BGR picture, and an occlusion mask: 0 where the foreground hides moving things, else 255."""
    background = np.zeros((HEIGHT, WIDTH, 3), np.float32)
    background[:_HORIZON] = _sky(rng)
    _mountains(rng, background[:_HORIZON])
    background[_HORIZON:_SHORE] = _sea(rng)

    ground = Canvas(WIDTH, HEIGHT)
    front = Canvas(WIDTH, HEIGHT)
    _road(ground)
    _meadow(rng, ground)
    _lighthouse(rng, front)
    _tree(rng, front)
    _signs(front)

    foreground = front.picture()
    picture = lay_over(lay_over(background.clip(0, 255).astype(np.uint8), ground.picture()), foreground)
    grain = cv2.cvtColor(noise(rng, picture.shape, 5, 5) * 1.6, cv2.COLOR_GRAY2BGR)
    return cv2.add(picture, grain, dtype=cv2.CV_8U), 255 - foreground[..., 3]


def _blend(under: np.ndarray, colour: np.ndarray, share: np.ndarray) -> None:
    under += (colour - under) * share.clip(0, 1).astype(np.float32)[..., None]


def _sky(rng: np.random.Generator) -> np.ndarray:
    rows = np.arange(_HORIZON)[:, None]
    sky = ramp(rows, {0: "#2b4a86", 70: "#5c74ad", 135: "#c58fa6", 185: "#f7b183", 222: "#ffd08a"})
    sky = sky.repeat(WIDTH, 1)
    from_sun = np.hypot(_COLUMNS - _SUN_X, rows - _SUN_Y)
    _blend(sky, bgr("#ffdf9e"), 0.9 * np.exp(-from_sun / 70))
    _blend(sky, bgr("#fff4d2"), (20 - from_sun) / 3)
    cloud = noise(rng, sky.shape, 150, 24)
    tint = ramp(rows, {0: "#8a8fc0", 80: "#e9b3b4", 170: "#ffd9ae"})
    underside = (cloud - np.roll(cloud, -2, 0)).clip(-0.6, 0.6)[..., None]
    _blend(sky, tint + underside * 30, ((cloud - 0.35) * 0.7).clip(0, 0.8) * np.minimum(rows / 30, 1))
    return sky


def _mountains(rng: np.random.Generator, sky: np.ndarray) -> None:
    band = sky[-90:]
    above_sea = np.arange(len(band), 0, -1)[:, None]
    valley = np.minimum(np.abs(_COLUMNS - _SUN_X) / 260, 1)
    for top, foot, low, high in (("#9a7ba3", "#dfa496", 14, 52), ("#5d5a8a", "#9a7c98", -12, 44)):
        ridge = low + valley * (high + 7 * noise(rng, (1, WIDTH), 60, 1)[0])
        rock = ramp(above_sea, {0: foot, 45: top}) + 3.5 * noise(rng, band.shape, 14, 18)[..., None]
        _blend(band, rock, ridge - above_sea)


def _sea(rng: np.random.Generator) -> np.ndarray:
    rows = np.arange(_SHORE - _HORIZON)[:, None]
    sea = ramp(rows, {0: "#b58f9f", 18: "#6a7aa6", 60: "#35678f", 116: "#23607c"}).repeat(WIDTH, 1)
    nearness = rows / len(rows)
    waves = (1 - nearness) * noise(rng, sea.shape, 16, 1.5) + nearness * noise(rng, sea.shape, 36, 4)
    sea += 8 * waves[..., None]
    glitter = np.exp(-(((_COLUMNS - _SUN_X) / (20 + 45 * nearness)) ** 2))
    _blend(sea, bgr("#ffd9a0"), glitter * (0.55 - 0.4 * nearness + 0.35 * waves))
    return sea


def _road(canvas: Canvas) -> None:
    canvas.box("#a08e84", 0, _SHORE - 2, WIDTH, _SHORE + 14)
    for course, top in enumerate((_SHORE + 2, _SHORE + 8)):
        for left in range(-9 * course, WIDTH, 18):
            stone = ("#857573", "#8f7e78", "#7c6e70")[left * 7 % 5 % 3]
            canvas.box(stone, left, top, left + 16, top + 4.5, 1)
    canvas.box("#cdb49c", 0, _SHORE - 3, WIDTH, _SHORE)
    canvas.box("#4b4a5e", 0, _SHORE + 14, WIDTH, 402)
    for left in range(6, WIDTH, 52):
        canvas.box("#a89e92", left, 372, left + 24, 373.5)
    canvas.box("#94877f", 0, 399, WIDTH, 403)


def _meadow(rng: np.random.Generator, canvas: Canvas) -> None:
    canvas.box("#3c6247", 0, 403, WIDTH, HEIGHT)
    roots = np.sort(rng.uniform(407, HEIGHT + 8, 1800))
    light = rng.uniform(0, 0.6, len(roots)) + (HEIGHT - roots) / 190
    greens = ramp(light, {0: "#1d3b38", 0.5: "#3f6b48", 1: "#8fa05a"})
    for y, green, (across, lean, tall) in zip(roots, greens, rng.random((len(roots), 3)), strict=True):
        x = across * WIDTH
        canvas.line(green, [x, y, x + 6 * lean - 2, y - 3 - tall * (y - 395) / 7], 1.2)
    for number, (x, y) in enumerate(rng.uniform((0, 412), (WIDTH, HEIGHT), (110, 2))):
        canvas.disc(("#d9b965", "#c9807f", "#b7aed0")[number % 3], x, y, (y - 370) / 60)


def _lighthouse(rng: np.random.Generator, canvas: Canvas) -> None:
    x = 500
    edges = np.linspace(112, 252, 6)
    for band, (top, bottom) in enumerate(pairwise(edges)):
        upper = 13 + (top - 112) / 17
        lower = 13 + (bottom - 112) / 17
        stops = {-1.0: "#ffe9cc", 1: "#8d88ab"} if band % 2 else {-1.0: "#ee6a52", 1: "#77304a"}
        for side in np.arange(-1, 1, 0.125):
            outline = [x + side * upper, top, x + upper, top, x + lower, bottom, x + side * lower, bottom]
            canvas.shape(ramp(np.array(side), stops), outline)
    for y in (148, 204):
        canvas.box("#34304c", x - 3, y, x + 2, y + 10, 2)
    canvas.box("#ffe7a1", x - 9, 91, x + 9, 108)
    for post in (-9, -3, 3, 9):
        canvas.line("#34304c", [x + post, 91, x + post, 108])
    canvas.box("#34304c", x - 18, 108, x + 18, 112, 1)
    canvas.line("#34304c", [x - 17, 108, x - 17, 102, x + 17, 102, x + 17, 108])
    canvas.shape("#8c3547", [x - 13, 91, x - 6, 83, x, 76, x + 6, 83, x + 13, 91])

    canvas.box("#d9c3b8", 516, 226, 562, 256)
    canvas.shape("#7d3a4b", [511, 227, 520, 211, 558, 211, 567, 227])
    for left in (524, 544):
        canvas.box("#4a4060", left - 1, 232, left + 9, 243)
        canvas.box("#ffd67e", left, 233, left + 8, 242)

    for down in np.sort(rng.uniform(0, 1, 130)):
        x, y = 516 + rng.uniform(-1, 1) * (42 + 34 * down), 254 + 56 * down
        angle = np.radians(np.arange(0, 360, 60) + rng.uniform(-20, 20, 6))
        stone = np.stack([np.cos(angle), 0.7 * np.sin(angle)], -1) * rng.uniform(10, 17) + (x, y)
        light = rng.uniform(0, 0.35) + (590 - x) / 330 - 0.25 * down
        shades = ramp(np.array([light, light + 0.3]), {0: "#2f3049", 0.5: "#66566a", 1: "#c4957f"})
        canvas.shape(shades[0], stone)
        canvas.shape(shades[1], np.vstack([stone[3:], (x, y)]))


def _tree(rng: np.random.Generator, canvas: Canvas) -> None:
    canvas.shape("#3a2c34", [112, 462, 119, 446, 120, 390, 134, 390, 135, 446, 144, 462])
    canvas.line("#6b4a42", [133, 410, 134, 446, 140, 459], 2)
    for x, y, radius in ((128, 318, 36), (92, 346, 36), (164, 348, 36), (104, 382, 34), (152, 384, 35)):
        canvas.disc("#1e3c3c", x, y, radius)
        angle = rng.uniform(0, 2 * np.pi, 260)
        distance = np.sqrt(rng.random(260))
        right, down = distance * np.cos(angle), distance * np.sin(angle)
        light = 0.4 + 0.2 * right - 0.3 * down + rng.normal(0, 0.1, len(angle))
        greens = ramp(light, {0: "#1b3739", 0.5: "#3b6a4a", 1: "#a9ad5c"})
        for leaf in np.argsort(light):
            canvas.disc(greens[leaf], x + radius * right[leaf], y + radius * down[leaf], 2.5 + leaf % 3)


def _signs(canvas: Canvas) -> None:
    patterns = demo_templates()
    for label, (left, top) in SIGNS.items():
        right, bottom = left + PATTERN_PX, top + PATTERN_PX
        canvas.box("#5a4238", left + 12, bottom, left + 16, bottom + 24)
        canvas.box("#5a4238", left - 5, top - 5, right + 5, bottom + 5, 4)
        canvas.box("#f4f4f4", left - 3, top - 3, right + 3, bottom + 3, 3)
        canvas.stamp(patterns[label], left, top)
