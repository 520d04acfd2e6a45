"""Tells figure from ground: by which colours are the target's, and by what differs from the background."""

import numpy as np

from saccade_server.jit import kernel
from saccade_server.targets.lock.background import INSIDE, KNOWN, SAME
from saccade_server.targets.lock.pose import Pose, ramp
from saccade_server.targets.lock.trajectory import rate
from saccade_server.targets.lock.window import Patch, Window
from saccade_server.targets.store import Stored

_BINS = 16**3
_CORE = 1.3  # a sample's weight falls to 0 at this squared radius, since the box's rim is often background
_AROUND = 6.0  # cells
_MEMORY_S, _STEADINESS_S = 1.0, 0.2
_CAMOUFLAGE = 0.22  # the share of a target that matches the background behind it by chance
_SMALL_CHANGE = 1.5  # the say of a change, for a target without detail; for others, any mover makes one
_DIMMING = 0.85  # of a cell that shows the background


class Palette:
    """Running histograms of the target and of its surroundings. They outlast a blur or a sudden turn."""

    def __init__(self, width: float, height: float) -> None:
        """The target's size is in cells."""
        self._half = max(width, 2.0) / 2, max(height, 2.0) / 2
        self._shares = np.zeros((2, _BINS), np.float32)
        self._steadiness = 0.5  # the share of the surroundings that matches the remembered background

    def learn(self, window: Window, target: Pose, dt: float) -> None:
        place, gain = window.pose.offset(target.x, target.y), rate(dt, _MEMORY_S)
        same = _count_colours(
            window.patch.colours, window.background, *place, *self._half, _CORE, gain, self._shares
        )
        if same >= 0:
            self._steadiness += rate(dt, _STEADINESS_S) * (same - self._steadiness)

    def segment(self, patch: Patch, background: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's heed, and how likely it is part of the target. A poorly known background has no say."""
        heed, figure = np.empty((2, background.shape[1] // 2, background.shape[2] // 2), np.float32)
        steady, dimming = (
            min(max(self._steadiness, _CAMOUFLAGE), 0.8),
            _DIMMING * ramp(self._steadiness, 0.2, 0.5),
        )
        odds = (
            _CAMOUFLAGE / steady,
            ((1 - _CAMOUFLAGE) / (1 - steady)) ** (_SMALL_CHANGE * (1 - patch.pose.detail)),
        )
        _segment(patch.colours, background, self._shares, *odds, dimming, heed, figure)
        return heed, figure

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
    heed: np.ndarray,
    figure: np.ndarray,
) -> None:
    """Bayes's rule on each of a cell's four samples."""
    one, quarter = np.float32(1), np.float32(0.25)
    for y in range(heed.shape[0]):
        for x in range(heed.shape[1]):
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
            heed[y, x], figure[y, x] = inside * (one - np.float32(dimming) * still * still), quarter * total
