"""Feature extraction: resamples the frame around a pose to a grid of cells, and describes each cell.

The features resemble HOG: edge directions from local binary patterns, pooled bilinearly and normalised by
local contrast, with brightness and two opponent colours. A blurred copy is then subtracted from each channel.
"""

from typing import NamedTuple

import cv2
import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.jit import kernel
from saccade_server.numeric import clamp
from saccade_server.targets.lock.pose import Pose
from saccade_server.targets.population import encode

CHANNELS = 16  # 8 directions, 4 orientations, brightness, 2 colours, and a spare that fills the vector lanes
SAMPLES = 4  # grey samples along each side of a cell
NOISE = 480.0  # a cell's summed edge strength on sensor noise, which must not be raised to full contrast
SURROUND = 0.8  # the share of the neighbours' edges that is subtracted from a cell's own
COLOUR_LIMIT = 0.7  # brightness and colour saturate at this, so that they never swamp the edges
COLOUR_WEIGHT = 1.1  # of brightness and colour, against edges
_SHARP_CELL_PX = 2.5  # in a smaller cell, enlarging has smoothed the noise and the edges alike
_DIRECTIONS = 16

# For each 8-bit pattern, the sum of unit vectors to its set bits: it points across the edge, to the light.
_VECTORS = (np.arange(256)[:, None] >> np.arange(8) & 1) @ np.exp(1j * np.pi / 4 * (np.arange(8) - 3))
_DIRECTION = (np.rint(np.angle(_VECTORS) / (2 * np.pi) * _DIRECTIONS) % _DIRECTIONS).astype(np.uint8)
_STRAIGHTNESS = (abs(_VECTORS) / abs(_VECTORS).max()).astype(np.float32)


class Patch(NamedTuple):
    """The resampled pixels of rows x cols cells around a pose."""

    pose: Pose
    grey: np.ndarray  # uint8 (SAMPLES * rows + 2, SAMPLES * cols + 2)
    colours: np.ndarray  # uint8 (2 * rows, 2 * cols, 3)
    to_frame: np.ndarray  # the map from `colours` to frame pixels
    frame_size: tuple[int, int]


class Window(NamedTuple):
    """A patch with its features and masks, which are float32 and indexed by cell."""

    patch: Patch
    features: np.ndarray  # CHANNELS for each cell, times its reliability
    energy: np.ndarray  # their squared norm
    reliability: np.ndarray  # 0 outside the frame, low on known background, and otherwise 1
    foreground: np.ndarray  # the probability that the cell is part of the target
    background: np.ndarray  # the planes from `LocalBackground.compare`, indexed as `patch.colours` is

    @property
    def pose(self) -> Pose:
        return self.patch.pose


def sample(frame: Frame, pose: Pose, rows: int, cols: int) -> Patch:
    pixels = _resample(frame, pose, rows * SAMPLES + 2, cols * SAMPLES + 2)
    colours = cv2.resize(pixels[1:-1, 1:-1], (2 * cols, 2 * rows), interpolation=cv2.INTER_AREA)
    if pixels.ndim == 3:
        pixels = cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY)
    else:
        colours = cv2.cvtColor(colours, cv2.COLOR_GRAY2BGR)
    return Patch(pose, pixels, colours, pose.matrix(2, 2 * rows, 2 * cols), (frame.width, frame.height))


def extract_features(patch: Patch, reliability: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's features, weighted by its float32 `reliability`, and their energy."""
    rows, cols = reliability.shape
    patterns, strengths = encode(patch.grey[None])
    edges = np.zeros((rows + 2, cols + 2, _DIRECTIONS), np.float32)
    _pool_edges(patterns[0], strengths[0], edges)
    features = np.empty((rows, cols, CHANNELS), np.float32)
    _fill_channels(edges, patch.colours, NOISE * min(patch.pose.cell / _SHARP_CELL_PX, 1.0), features)
    energy = np.empty_like(reliability)
    _high_pass(cv2.GaussianBlur(features, (5, 5), 1.5), reliability, features, energy)
    return features, energy


def unmasked_features(patch: Patch) -> tuple[np.ndarray, np.ndarray]:
    """`extract_features` with every cell counted in full, for comparing frames whose backgrounds differ."""
    return extract_features(patch, np.ones([side // 2 for side in patch.colours.shape[:2]], np.float32))


def _resample(frame: Frame, pose: Pose, height: int, width: int) -> np.ndarray:
    """Reads only the part of the frame that is needed, at about the resolution that is needed."""
    mapping = pose.matrix(SAMPLES, height, width)[:2]
    (a, b, _), (c, d, _) = mapping.tolist()
    left, right = _span(pose.x, abs(a) * width + abs(b) * height, frame.width)
    top, bottom = _span(pose.y, abs(c) * width + abs(d) * height, frame.height)
    mapping[:, 2] -= left, top
    if (shrink := int(pose.cell / SAMPLES)) > 1:  # samples far apart would alias
        size = max((right - left) // shrink, 1), max((bottom - top) // shrink, 1)
        part = frame.resized(left, top, right, bottom, size)
        mapping[:, 2] += 0.5
        mapping *= (size[0] / (right - left),), (size[1] / (bottom - top),)
        mapping[:, 2] -= 0.5
    else:
        part = frame.part(left, top, right, bottom)
    return warp_image(part, mapping, (width, height), cv2.BORDER_REPLICATE)


def warp_image(image: np.ndarray, to_image: np.ndarray, size: tuple[int, int], border: int) -> np.ndarray:
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(image, to_image[:2], size, flags=flags, borderMode=border)


def _span(centre: float, extent: float, length: int) -> tuple[int, int]:
    start = clamp(int(centre - extent / 2) - 2, 0, length - 1)
    return start, clamp(int(centre + extent / 2) + 3, start + 1, length)


@kernel
def _pool_edges(patterns: np.ndarray, strengths: np.ndarray, edges: np.ndarray) -> None:
    """Share each sample's edge strength among its four nearest cells. `edges` has a border of one cell."""
    line = np.empty(edges.shape[1] * _DIRECTIONS, np.float32)
    for y in range(patterns.shape[0]):
        for i in range(len(line)):
            line[i] = 0
        for x in range(patterns.shape[1]):
            pattern = patterns[y, x]
            strength = strengths[y, x] * _STRAIGHTNESS[pattern]
            right = strength * (np.float32((x + 2) & 3) + np.float32(0.5)) * np.float32(0.25)
            at = ((x + 2) >> 2) * _DIRECTIONS + _DIRECTION[pattern]
            line[np.uint32(at)] += strength - right
            line[np.uint32(at + _DIRECTIONS)] += right
        below = np.float32((((y + 2) & 3) + 0.5) / 4)
        for row, share in (((y + 2) >> 2, np.float32(1) - below), ((y + 6) >> 2, below)):
            cells = edges[row].reshape(len(line))
            for i in range(len(line)):
                cells[i] += share * line[i]


@kernel
def _fill_channels(edges: np.ndarray, colours: np.ndarray, noise: float, features: np.ndarray) -> None:
    """Edges relative to the contrast of the 3x3 cells around them, and colours relative to brightness."""
    totals = np.zeros(edges.shape[:2], np.float32)
    for y in range(edges.shape[0]):
        for x in range(edges.shape[1]):
            total = np.float32(0)
            for k in range(_DIRECTIONS):
                total += edges[y, x, k]
            totals[y, x] = total
    half = np.float32(0.5)
    for y in range(features.shape[0]):
        for x in range(features.shape[1]):
            contrast = directed = oriented = blue = green = red = np.float32(0)
            for k in range(9):
                contrast += totals[y + k // 3, x + k % 3]
            gain = np.float32(9) / (contrast + np.float32(9 * noise))
            for k in range(8):
                beside = edges[y + 1, x + 1, 2 * k + 1] + edges[y + 1, x + 1, (2 * k + 15) & 15]
                features[y, x, k] = (edges[y + 1, x + 1, 2 * k] + half * beside) * gain
            for k in range(4):
                features[y, x, 8 + k] = np.sqrt(features[y, x, k] + features[y, x, k + 4])
                oriented += features[y, x, 8 + k]
            for k in range(8):
                features[y, x, k] = np.sqrt(features[y, x, k])
                directed += features[y, x, k]
            for k in range(12):  # subtract half of each group's mean
                features[y, x, k] -= directed * np.float32(1 / 16) if k < 8 else oriented * np.float32(1 / 8)
            for k in range(4):
                row, col = 2 * y + k // 2, 2 * x + k % 2
                blue += np.float32(colours[row, col, 0])
                green += np.float32(colours[row, col, 1])
                red += np.float32(colours[row, col, 2])
            brightness = blue + green + red + np.float32(240)
            features[y, x, 12] = np.float32(COLOUR_WEIGHT) * np.log(brightness)
            features[y, x, 13] = np.float32(12 * COLOUR_WEIGHT) * (red - green) / brightness
            features[y, x, 14] = np.float32(6 * COLOUR_WEIGHT) * (half * (red + green) - blue) / brightness
            features[y, x, 15] = 0


@kernel
def _high_pass(blurred: np.ndarray, mask: np.ndarray, features: np.ndarray, energy: np.ndarray) -> None:
    """Subtract what a cell shares with its neighbours, which cannot locate it; then saturate, and mask."""
    shares = np.empty(CHANNELS, np.float32)
    softness = np.empty(CHANNELS, np.float32)
    for k in range(CHANNELS):
        shares[k], softness[k] = (SURROUND, 0.0) if k < 12 else (1.0, 1 / COLOUR_LIMIT)
    for y in range(features.shape[0]):
        for x in range(features.shape[1]):
            weight = mask[y, x]
            squares = np.float32(0)
            for k in range(CHANNELS):
                value = features[y, x, k] - shares[k] * blurred[y, x, k]
                value = weight * value / (np.float32(1) + softness[k] * abs(value))
                features[y, x, k] = value
                squares += value * value
            energy[y, x] = squares
