"""Tells figure from ground: by which colours are the target's, and by what differs from the background."""

import math
from collections.abc import Sequence

import numpy as np

from saccade_server.geometry import Box
from saccade_server.jit import kernel
from saccade_server.numeric import ema, ema_gain
from saccade_server.targets.lock.background import INSIDE, KNOWN, SAME
from saccade_server.targets.lock.common import Sighting
from saccade_server.targets.lock.fitting import Warp
from saccade_server.targets.lock.match import Measurement
from saccade_server.targets.lock.pose import Pose, ramp
from saccade_server.targets.lock.window import Patch, Window
from saccade_server.targets.store import Stored

_BINS = 16**3
_CORE = 1.3  # a sample's weight falls to 0 at this squared radius, since the box's rim is often background
_AROUND = 6.0  # cells
_MEMORY_S, _STEADINESS_S = 1.0, 0.2
_CAMOUFLAGE = 0.22  # the share of a target that matches the background behind it by chance
_SMALL_CHANGE = 1.5  # the say of a change, for a target without detail; for others, any mover makes one
_DIMMING = 0.85  # of a cell that shows the background
_MURKY, _CLEAN = 0.3, 0.6  # the figure's lead over the ground, less the ground's own scatter
_USUAL_FILL = -0.22  # the log of a figure's extent over its box's, as boxes are usually drawn
_FIRST_SAY = 0.5  # of how the first box was drawn, beside that
_SAME_THING = 0.4  # the overlap at which a subject is the target


class ColourModel:
    """Running histograms of the target and of its surroundings. They outlast a blur or a sudden turn."""

    def __init__(self, width: float, height: float) -> None:
        """The target's size is in cells."""
        self._half = max(width, 2.0) / 2, max(height, 2.0) / 2
        self._shares = np.zeros((2, _BINS), np.float32)
        self._steadiness = 0.5  # the share of the surroundings that matches the remembered background

    def learn(self, window: Window, target: Pose, dt: float) -> None:
        place, gain = window.pose.offset(target.x, target.y), ema_gain(dt, _MEMORY_S)
        same = _count_colours(
            window.patch.colours, window.background, *place, *self._half, _CORE, gain, self._shares
        )
        if same >= 0:
            self._steadiness = ema(self._steadiness, same, dt, _STEADINESS_S)

    def segment(self, patch: Patch, background: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's heed, and how likely it is part of the target. A poorly known background has no say."""
        reliability, foreground = np.empty(
            (2, background.shape[1] // 2, background.shape[2] // 2), np.float32
        )
        steady, dimming = (
            min(max(self._steadiness, _CAMOUFLAGE), 0.8),
            _DIMMING * ramp(self._steadiness, 0.2, 0.5),
        )
        odds = (
            _CAMOUFLAGE / steady,
            ((1 - _CAMOUFLAGE) / (1 - steady)) ** (_SMALL_CHANGE * (1 - patch.pose.detail)),
        )
        _segment(patch.colours, background, self._shares, *odds, dimming, reliability, foreground)
        return reliability, foreground

    def arrays(self) -> dict[str, np.ndarray]:
        return {"colours": self._shares}

    def restore(self, stored: Stored) -> None:
        self._shares = stored.array("colours", np.float32, self._shares.shape, (0, 1.001))


@kernel
def _bin_of(colours: np.ndarray, y: int, x: int) -> int:
    return (colours[y, x, 0] >> 4) * 256 + (colours[y, x, 1] >> 4) * 16 + (colours[y, x, 2] >> 4)


@kernel
def _count_colours(
    colours: np.ndarray,
    background: np.ndarray,
    across: float,
    down: float,
    half_width: float,
    half_height: float,
    core: float,
    gain: float,
    shares: np.ndarray,
) -> float:
    """Gives the share of the known surroundings that is the same as before, or -1."""
    counts, totals, same, known = np.zeros((2, _BINS), np.float32), np.zeros(2), 0.0, 0.0
    for y in range(colours.shape[0]):
        dy = abs((y - (colours.shape[0] - 1) / 2) / 2 - down)
        for x in range(colours.shape[1]):
            dx = abs((x - (colours.shape[1] - 1) / 2) / 2 - across)
            beyond, weight = max(dx - half_width, dy - half_height), float(background[INSIDE, y, x])
            if beyond >= _AROUND:
                continue
            if beyond > 0:
                same += background[SAME, y, x]
                known += background[KNOWN, y, x]
            else:
                weight *= max(1 - ((dx / half_width) ** 2 + (dy / half_height) ** 2) / core, 0.0)
                weight *= 1 - 0.8 * background[SAME, y, x]
            counts[int(beyond > 0), _bin_of(colours, y, x)] += weight
            totals[int(beyond > 0)] += weight
    for side in range(2):
        each = np.float32(1 / max(totals[side], 1))
        for colour in range(_BINS):
            share = shares[side, colour]
            share += np.float32(gain) * (counts[side, colour] * each - share)
            shares[side, colour] = share if share > np.float32(1e-9) else np.float32(0)  # denormals are slow
    return same / known if known > 1 else -1.0


@kernel
def _segment(
    colours: np.ndarray,
    background: np.ndarray,
    shares: np.ndarray,
    odds_if_same: float,
    odds_if_changed: float,
    dimming: float,
    reliability: np.ndarray,
    foreground: np.ndarray,
) -> None:
    """Bayes's rule on each of a cell's four samples."""
    one, quarter = np.float32(1), np.float32(0.25)
    for y in range(reliability.shape[0]):
        for x in range(reliability.shape[1]):
            still = inside = total = np.float32(0)
            for k in range(4):
                row, col = 2 * y + k // 2, 2 * x + k % 2
                colour, same = _bin_of(colours, row, col), background[SAME, row, col]
                known = background[KNOWN, row, col]
                odds = (
                    one
                    - known
                    + same * np.float32(odds_if_same)
                    + (known - same) * np.float32(odds_if_changed)
                )
                own, other = (
                    odds * (shares[0, colour] + np.float32(1e-4)),
                    shares[1, colour] + np.float32(2e-4),
                )
                total += background[INSIDE, row, col] * own / (own + other)
                still += quarter * same
                inside += quarter * background[INSIDE, row, col]
            reliability[y, x], foreground[y, x] = (
                inside * (one - np.float32(dimming) * still * still),
                quarter * total,
            )


class SizeEstimator:
    """The votes tell how the size changes, and so drift. This tells what it is."""

    def __init__(self, width: float, height: float) -> None:
        """The target's size is in cells."""
        self._size, self._fill = (width, height), (_USUAL_FILL, _USUAL_FILL)
        self._shares: dict[str, float] = {}  # the box's area over a subject's, by label, as it first was

    def teach(self, foreground: np.ndarray) -> None:
        wide, high, _ = extents(foreground, *self._size, 0.0, 0.0)
        mean, apart = _USUAL_FILL + _FIRST_SAY * ((wide + high) / 2 - _USUAL_FILL), (wide - high) / 2
        self._fill = mean + apart, mean - apart

    def misfit(self, found: Measurement, box: Sighting, subjects: Sequence[tuple[Box, str]]) -> Warp:
        """How the box should change. A detector's box around the same thing says it best."""
        subject, label = max(subjects, key=lambda pair: pair[0].iou(box.box), default=(None, ""))
        if subject and subject.iou(box.box) > _SAME_THING:
            share = box.width * box.height / (subject.width * subject.height)
            growth = math.log(self._shares.setdefault(label, share) / share) / 2
            return Warp(growth, growth)
        wide, high, clean = extents(
            found.window.foreground, *self._size, found.ballot.across, found.ballot.down
        )
        return Warp(wide - self._fill[0], high - self._fill[1]).times(ramp(clean, _MURKY, _CLEAN))


@kernel
def extents(
    foreground: np.ndarray, width: float, height: float, across: float, down: float
) -> tuple[float, float, float]:
    """The logs of the figure's width and height over the box's, and how cleanly it stands out."""
    rows, cols = foreground.shape
    core = cores = ground = squares = grounds = 1e-9
    for row in range(rows):
        for col in range(cols):
            x, y, value = (
                abs(col - (cols - 1) / 2 - across),
                abs(row - (rows - 1) / 2 - down),
                foreground[row, col],
            )
            if x < max(width / 4, 1.0) and y < max(height / 4, 1.0):
                core, cores = core + value, cores + 1
            elif x > width / 2 + 2.5 or y > height / 2 + 2.5:
                ground, squares, grounds = ground + value, squares + value * value, grounds + 1
    core, ground = core / cores, ground / grounds
    by_col, by_row, wide, high, tallest, widest = np.zeros(cols), np.zeros(rows), 0.0, 0.0, 0.0, 0.0
    for row in range(rows):
        for col in range(cols):
            value = min(max((foreground[row, col] - ground) / max(core - ground, 0.1) * 2.5 - 0.75, 0.0), 1.0)
            if abs(row - (rows - 1) / 2 - down) < max(0.45 * height, 1.0):
                by_col[col] += value
                wide, tallest = wide + value, max(tallest, by_col[col])
            if abs(col - (cols - 1) / 2 - across) < max(0.45 * width, 1.0):
                by_row[row] += value
                high, widest = high + value, max(widest, by_row[row])
    wide, high = (
        (wide + 1) / (tallest + 0.045 * height) / width,
        (high + 1) / (widest + 0.045 * width) / height,
    )
    clean = core - ground - math.sqrt(max(squares / grounds - ground * ground, 0.0))
    return min(max(math.log(wide), -1.0), 0.5), min(max(math.log(high), -1.0), 0.5), clean
