"""Segments the target from its surroundings by colour, and measures its size from that segmentation.

Lengths are in cells, about a tenth of the target's side. A cell has 2x2 colour samples.
"""

import math
from collections.abc import Sequence

import numpy as np

from saccade_server.geometry import Box, Point
from saccade_server.jit import kernel
from saccade_server.numeric import clamp, ema, ema_gain
from saccade_server.targets.lock.background import INSIDE, KNOWN, SAME
from saccade_server.targets.lock.fitting import Warp
from saccade_server.targets.lock.match import Measurement
from saccade_server.targets.lock.pose import Pose, ramp
from saccade_server.targets.lock.window import Patch, Window
from saccade_server.targets.store import Stored

_BINS = 16**3
_KERNEL_RADIUS2 = 1.3  # a sample's weight falls to 0 at this squared radius: a box's rim is often background
_SURROUND = 6.0  # the width of the band around the box that gives the surroundings' histogram
_HISTOGRAM_S = 1.0
_RARITY = 10.0  # a colour that is this much commoner on the target than in the frame has even odds
_STATIC_S = 0.2
_CAMOUFLAGE = 0.22  # the share of a target that matches the background behind it by chance
_TINY_CHANGE_POWER = 1.5  # on a changed sample's odds, for a tiny target only: any mover causes change
_BACKGROUND_SUPPRESSION = 0.85  # of the reliability of a cell that matches a trustworthy background model

_CONTRAST = 0.3, 0.6  # trust in the segmentation's size rises from none to full over this range
_TYPICAL_FILL = -0.22  # the log of the foreground's extent over the box's, as people usually draw boxes
_FIRST_FILL_WEIGHT = 0.5  # of the fill of the box that was taught, against that
_SAME_THING_IOU = 0.4  # between a detector's box and the target's


class ColourModel:
    """Running colour histograms of the target and its surroundings, which survive blur and sudden turns."""

    def __init__(self, width: float, height: float) -> None:
        self._half_size = max(width, 2.0) / 2, max(height, 2.0) / 2
        self._histograms = np.zeros((2, _BINS), np.float32)
        self._static_share = 0.5  # of the surroundings, which matches the background model

    def learn(self, window: Window, target: Pose, dt: float) -> None:
        centre = window.pose.offset(target.x, target.y)
        gain = ema_gain(dt, _HISTOGRAM_S)
        colours = window.patch.colours
        static = _add_colours(colours, window.background, centre, self._half_size, gain, self._histograms)
        if static >= 0:
            self._static_share = ema(self._static_share, static, dt, _STATIC_S)

    def segment(self, patch: Patch, planes: np.ndarray) -> np.ndarray:
        """Each cell's reliability and foreground probability, given the background model's `planes`."""
        masks = np.empty((2, planes.shape[1] // 2, planes.shape[2] // 2), np.float32)
        static = clamp(self._static_share, _CAMOUFLAGE, 0.8)
        odds_if_changed = ((1 - _CAMOUFLAGE) / (1 - static)) ** (_TINY_CHANGE_POWER * (1 - patch.pose.detail))
        suppression = _BACKGROUND_SUPPRESSION * ramp(self._static_share, 0.2, 0.5)
        factors = np.float32(_CAMOUFLAGE / static), np.float32(odds_if_changed), np.float32(suppression)
        _segment(patch.colours, planes, self._histograms, factors, masks)
        return masks

    def back_project(self, picture: np.ndarray) -> np.ndarray:
        """How much commoner each pixel's colour is on the target than in this BGR picture, from 0 to 1."""
        coarse = (picture >> 4).astype(np.uint16)
        bins = coarse[..., 0] << 8 | coarse[..., 1] << 4 | coarse[..., 2]
        common = np.bincount(bins.ravel(), minlength=_BINS) / bins.size
        odds = self._histograms[0] / (_RARITY * common + 1e-4)
        return (odds / (1 + odds)).astype(np.float32).take(bins)

    def arrays(self) -> dict[str, np.ndarray]:
        return {"colours": self._histograms}

    def restore(self, stored: Stored) -> None:
        self._histograms = stored.array("colours", np.float32, self._histograms.shape, (0, 1.001))


@kernel
def _bin_of(colours: np.ndarray, y: int, x: int) -> int:
    return (colours[y, x, 0] >> 4) * 256 + (colours[y, x, 1] >> 4) * 16 + (colours[y, x, 2] >> 4)


@kernel
def _add_colours(
    colours: np.ndarray, planes: np.ndarray, centre: Point, half: Point, gain: float, histograms: np.ndarray
) -> float:
    """Update both histograms. Return the share of the known surroundings that is unchanged, or else -1."""
    counts = np.zeros((2, _BINS), np.float32)
    totals = np.zeros(2)
    same = known = 0.0
    for y in range(colours.shape[0]):
        dy = abs((y - (colours.shape[0] - 1) / 2) / 2 - centre[1])
        for x in range(colours.shape[1]):
            dx = abs((x - (colours.shape[1] - 1) / 2) / 2 - centre[0])
            beyond = max(dx - half[0], dy - half[1])
            if beyond >= _SURROUND:
                continue
            weight = float(planes[INSIDE, y, x])
            if beyond > 0:
                same += planes[SAME, y, x]
                known += planes[KNOWN, y, x]
            else:
                weight *= max(1 - ((dx / half[0]) ** 2 + (dy / half[1]) ** 2) / _KERNEL_RADIUS2, 0.0)
                weight *= 1 - 0.8 * planes[SAME, y, x]
            counts[int(beyond > 0), _bin_of(colours, y, x)] += weight
            totals[int(beyond > 0)] += weight
    for side in range(2):
        scale = np.float32(1 / max(totals[side], 1))
        for colour in range(_BINS):
            share = histograms[side, colour]
            share += np.float32(gain) * (counts[side, colour] * scale - share)
            histograms[side, colour] = share if share > np.float32(1e-9) else np.float32(0)  # slow denormals
    return same / known if known > 1 else -1.0


@kernel
def _segment(
    colours: np.ndarray, planes: np.ndarray, histograms: np.ndarray, factors: tuple, masks: np.ndarray
) -> None:
    """Bayes's rule on each of a cell's four samples, with prior odds from the background model."""
    odds_if_same, odds_if_changed, suppression = factors
    one = np.float32(1)
    quarter = np.float32(0.25)
    for y in range(masks.shape[1]):
        for x in range(masks.shape[2]):
            static = inside = probability = np.float32(0)
            for k in range(4):
                row, col = 2 * y + k // 2, 2 * x + k % 2
                colour = _bin_of(colours, row, col)
                same = planes[SAME, row, col]
                known = planes[KNOWN, row, col]
                odds = one - known + same * odds_if_same + (known - same) * odds_if_changed
                target = odds * (histograms[0, colour] + np.float32(1e-4))
                other = histograms[1, colour] + np.float32(2e-4)
                probability += planes[INSIDE, row, col] * target / (target + other)
                static += quarter * same
                inside += quarter * planes[INSIDE, row, col]
            masks[0, y, x] = inside * (one - suppression * static * static)
            masks[1, y, x] = quarter * probability


class SizeEstimator:
    """Measures the absolute size. Flow and votes give only changes of size, whose errors add up."""

    def __init__(self, width: float, height: float) -> None:
        self._size = width, height
        self._fill_x = self._fill_y = _TYPICAL_FILL
        self._area_ratios: dict[str, float] = {}  # the box's area over a detector's, as first seen, by label

    def teach(self, foreground: np.ndarray) -> None:
        fill_x, fill_y, _ = measure_fill(foreground, *self._size, 0.0, 0.0)
        mean = _TYPICAL_FILL + _FIRST_FILL_WEIGHT * ((fill_x + fill_y) / 2 - _TYPICAL_FILL)
        self._fill_x = mean + (fill_x - fill_y) / 2
        self._fill_y = mean - (fill_x - fill_y) / 2

    def error(self, found: Measurement, box: Box, subjects: Sequence[tuple[Box, str]]) -> Warp:
        """How the box should grow: by a detector's box on the same thing, or else by the foreground."""
        subject, label = max(subjects, key=lambda pair: pair[0].iou(box), default=(None, ""))
        if subject and subject.iou(box) > _SAME_THING_IOU:
            ratio = box.area / subject.area
            growth = math.log(self._area_ratios.setdefault(label, ratio) / ratio) / 2
            return Warp(growth, growth)
        fill_x, fill_y, contrast = measure_fill(found.window.foreground, *self._size, *found.vote[:2])
        return Warp(fill_x - self._fill_x, fill_y - self._fill_y).times(ramp(contrast, *_CONTRAST))


@kernel
def measure_fill(
    mask: np.ndarray, width: float, height: float, dx: float, dy: float
) -> tuple[float, float, float]:
    """The logs of the mask's width and height over those of a box (dx, dy) off centre, and its contrast.

    The contrast is the mean in the box's core, less the mean and standard deviation well outside the box.
    """
    rows, cols = mask.shape
    core = core_count = outside = squares = outside_count = 1e-9
    for row in range(rows):
        for col in range(cols):
            x, y = abs(col - (cols - 1) / 2 - dx), abs(row - (rows - 1) / 2 - dy)
            if x < max(width / 4, 1.0) and y < max(height / 4, 1.0):
                core += mask[row, col]
                core_count += 1
            elif x > width / 2 + 2.5 or y > height / 2 + 2.5:
                outside += mask[row, col]
                squares += mask[row, col] * mask[row, col]
                outside_count += 1
    core /= core_count
    outside /= outside_count
    # An extent is the area in a band through the box, divided by the band's fullest column or row.
    by_col = np.zeros(cols)
    by_row = np.zeros(rows)
    area_x = area_y = fullest_col = fullest_row = 0.0
    for row in range(rows):
        for col in range(cols):
            value = clamp((mask[row, col] - outside) / max(core - outside, 0.1) * 2.5 - 0.75, 0.0, 1.0)
            if abs(row - (rows - 1) / 2 - dy) < max(0.45 * height, 1.0):
                by_col[col] += value
                area_x += value
                fullest_col = max(fullest_col, by_col[col])
            if abs(col - (cols - 1) / 2 - dx) < max(0.45 * width, 1.0):
                by_row[row] += value
                area_y += value
                fullest_row = max(fullest_row, by_row[row])
    fill_x = math.log((area_x + 1) / (fullest_col + 0.045 * height) / width)
    fill_y = math.log((area_y + 1) / (fullest_row + 0.045 * width) / height)
    contrast = core - outside - math.sqrt(max(squares / outside_count - outside * outside, 0.0))
    return clamp(fill_x, -1.0, 0.5), clamp(fill_y, -1.0, 0.5), contrast
