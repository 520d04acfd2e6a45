"""What moves in the demo scene, and when."""

import math
from dataclasses import dataclass

import numpy as np

from saccade_server.numeric import clamp
from saccade_server.sources.demo.paint import PATTERN_PX, Canvas, bgr, demo_templates
from saccade_server.sources.demo.scenery import WIDTH

_RAMP_S = 0.7  # the time taken to reach full speed, or to stop


@dataclass(frozen=True)
class Thing:
    """A sprite that crosses the picture once per period, halting on the way, and returns in the next."""

    name: str
    picture: np.ndarray  # as painted, it faces right
    pattern: str | None  # the label of the pattern at its centre
    y: float
    speed: float  # pixels a second
    halt_between: tuple[float, float]  # the range of x in which it halts
    halt_s: float
    period_s: float
    head_start_s: float
    first_heading: int  # 1 to the right, -1 to the left
    sway_px: float = 0

    def place(self, t: float, seed: int) -> tuple[float, float, int, bool]:
        """The centre's x and y, the heading, and whether the thing is moving."""
        trip, trip_s = divmod(t + self.head_start_s, self.period_s)
        heading = self.first_heading * (-1 if trip % 2 else 1)
        # Steps of the golden ratio spread the halts evenly and never repeat.
        share = ((trip + seed % 1009 * 7 + len(self.name)) * 0.6180339887) % 1
        halt_x = round(self.halt_between[0] + share * (self.halt_between[1] - self.halt_between[0])) + 0.5
        margin = self.picture.shape[1] / 2 + 2  # how far outside the frame it waits between trips
        approach_px = WIDTH / 2 + margin + heading * (halt_x - WIDTH / 2)
        arrival_s = approach_px / self.speed + _RAMP_S / 2
        offset = self._travelled(trip_s - arrival_s - self.halt_s) - self._travelled(arrival_s - trip_s)
        x = clamp(halt_x + heading * offset, -margin, WIDTH + margin)
        y = self.y + self.sway_px * math.sin(offset / 55)
        return x, y, heading, offset != 0 and -margin < x < WIDTH + margin

    def _travelled(self, seconds: float) -> float:
        """The distance travelled in this time from a standstill."""
        accelerating_s = clamp(seconds, 0, _RAMP_S)
        return self.speed * (accelerating_s**2 / (2 * _RAMP_S) + max(seconds - _RAMP_S, 0))


def make_things() -> list[Thing]:
    """From the farthest to the nearest."""
    return [
        Thing("balloon", _balloon(), None, 92.5, 46, (150, 380), 3, 27, 5.5, -1, sway_px=14),
        Thing("boat", _boat(), "star", 261.5, 58, (250, 380), 3, 21, 1.5, 1, sway_px=2),
        Thing("van", _van(), "heart", 366.5, 105, (290, 500), 2.5, 15, 13.5, -1),
    ]


def _balloon() -> np.ndarray:
    canvas = Canvas(64, 88)
    rows = np.linspace(2, 66, 33)
    dome = np.sqrt(np.maximum(29**2 - (rows - 31) ** 2, 0))
    half = np.where(rows < 46, dome, 25 - (rows - 46) * 0.9)
    seams = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 9))
    bands = ((0, 11, "#e63946", "#ffd23f"), (11, 17, "#fff3dc", "#14b8a6"), (17, 32, "#e63946", "#ffd23f"))
    for gore in range(8):
        for first, last, *colours in bands:
            part = slice(first, last + 1)
            left, right = (np.stack([32 + half[part] * seams[gore + n], rows[part]], -1) for n in (0, 1))
            canvas.shape(bgr(colours[gore % 2]) * (1 - 0.05 * abs(gore - 2)), np.vstack([left, right[::-1]]))
    canvas.box("#3b2a3a", 25, 64, 39, 67)
    for top, bottom in ((26, 27), (38, 37)):
        canvas.line("#3b2a3a", [top, 66, bottom, 76])
    canvas.disc("#ffb347", 32, 70, 2)
    canvas.box("#9a6236", 25, 76, 39, 86, 2)
    for y in (76, 80, 83):
        canvas.line("#54331f", [25, y, 39, y])
    return canvas.picture()


def _boat() -> np.ndarray:
    canvas = Canvas(84, 88)
    canvas.shape("#f4f4f4", [57, 4, 58, 66, 12, 66, 19, 40, 27, 22, 40, 10])
    canvas.shape("#1d4ed8", [57, 4, 57, 18, 31, 18, 40, 10])
    canvas.shape("#1d4ed8", [13, 62, 58, 62, 58, 66, 12, 66])
    canvas.shape("#ff7a1a", [60, 10, 72, 36, 81, 66, 60, 64])
    canvas.shape("#ffd23f", [60, 34, 72, 36, 76, 49, 60, 47])
    canvas.line("#3b2a3a", [58.5, 2, 58.5, 71], 1.5)
    canvas.line("#3b2a3a", [11, 67, 58, 67], 1.5)
    canvas.shape("#c1272d", [4, 71, 82, 69, 71, 84, 11, 84])
    canvas.shape("#fff3dc", [4, 71, 82, 69, 80, 72, 5, 74])
    for x in (24, 36, 48, 60):
        canvas.disc("#ffe7a1", x, 78, 2)
    canvas.line("#dfeef5", [3, 85, 20, 84, 36, 85.5, 56, 84, 78, 85], 1.5)
    return _with_pattern(canvas, "star")


def _van() -> np.ndarray:
    canvas = Canvas(104, 60)
    canvas.box("#2a2a3a", 6, 54, 98, 58, 2)
    canvas.box("#ff5d8f", 18, 2, 80, 5, 1.5)
    for x in (28, 68):
        canvas.box("#2a2a3a", x, 5, x + 2, 9)
    canvas.box("#fff3dc", 4, 8, 98, 40, 9)
    canvas.box("#ffb703", 3, 28, 100, 50, 4)
    canvas.box("#d9480f", 3, 29, 100, 31)
    for left, right in ((9, 19), (22, 32), (73, 93)):
        canvas.box("#1f3a56", left, 13, right, 25, 3)
        canvas.line("#7fb2d6", [left + 3, 21, left + 7, 16], 1.5)
    canvas.box("#d8dce6", 1, 45, 102, 48, 1.5)
    canvas.disc("#fffbe6", 97, 37, 3)
    canvas.box("#c1272d", 3, 34, 6, 40)
    for x in (21, 83):
        for colour, radius in (("#16161f", 9), ("#e8e8ee", 5), ("#7c8094", 2)):
            canvas.disc(colour, x, 48, radius)
    canvas.box("#f4f4f4", 35, 13, 69, 47, 4)
    return _with_pattern(canvas, "heart")


def _with_pattern(canvas: Canvas, label: str) -> np.ndarray:
    height, width = canvas.picture().shape[:2]
    canvas.stamp(demo_templates()[label], (width - PATTERN_PX) // 2, (height - PATTERN_PX) // 2)
    return canvas.picture()
