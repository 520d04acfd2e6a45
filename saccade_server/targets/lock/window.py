"""What a live lock sees: a part of the frame, brought to the target's size and coded cell by cell."""

from typing import NamedTuple

import cv2
import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.jit import kernel
from saccade_server.targets.lock.pose import Pose
from saccade_server.targets.population import encode

CHANNELS = 16  # 8 directions, 4 orientations, brightness, 2 colours, and a spare that fills the vector lanes
SAMPLES = 4  # along each side of a cell
_DIRECTIONS = 16
NOISE = 480.0  # a cell's summed response to sensor noise, which must not be raised to full contrast
_SHARP_CELL_PX = 2.5  # in a smaller cell, enlarging has smoothed the noise and the edges alike
SURROUND = 0.8  # how much of the neighbours' edges is taken from a cell's own
VIVID = 0.7  # brightness and colour saturate at this, so that the edges always have a say
LIGHT = 1.1  # the weight of brightness and colour beside edges


class Patch(NamedTuple):
    """The pixels around a pose."""

    pose: Pose
    grey: np.ndarray  # uint8 (SAMPLES rows + 2, SAMPLES cols + 2)
    colours: np.ndarray  # uint8 (2 rows, 2 cols, 3)
    to_frame: np.ndarray  # the map from the samples of `colours` to pixels
    frame_size: tuple[int, int]


class Window(NamedTuple):
    """A patch as the neurons see it. All is float32, by row and column of cells."""

    patch: Patch
    features: np.ndarray  # CHANNELS for each cell, times its heed
    energy: np.ndarray  # their squared length
    reliability: np.ndarray  # 0 beyond the frame, little on the known background, and otherwise 1
    foreground: np.ndarray  # how likely the cell is part of the target, by its colours and their change
    background: np.ndarray  # as `Background.compare` gives it

    @property
    def pose(self) -> Pose:
        return self.patch.pose


def _code_table() -> tuple[np.ndarray, np.ndarray]:
    """For each local binary pattern, the way in which it brightens, and how straight an edge it is."""
    bits = np.arange(256)[:, None] >> np.arange(8) & 1
    pull = bits @ np.exp(1j * np.pi / 4 * (np.arange(8) - 3))
    direction = np.rint(np.angle(pull) / (2 * np.pi) * _DIRECTIONS) % _DIRECTIONS
    return direction.astype(np.uint8), (abs(pull) / abs(pull).max()).astype(np.float32)


_DIRECTION, _STRAIGHTNESS = _code_table()


def sample(frame: Frame, pose: Pose, rows: int, cols: int) -> Patch:
    """The pixels of rows x cols cells."""
    pixels = _resample(frame, pose, rows * SAMPLES + 2, cols * SAMPLES + 2)
    colours = cv2.resize(pixels[1:-1, 1:-1], (2 * cols, 2 * rows), interpolation=cv2.INTER_AREA)
    if pixels.ndim == 3:
        pixels = cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY)
    else:
        colours = cv2.cvtColor(colours, cv2.COLOR_GRAY2BGR)
    return Patch(pose, pixels, colours, pose.matrix(2, 2 * rows, 2 * cols), (frame.width, frame.height))


def code(patch: Patch, reliability: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's features and their energy. `heed` is float32 (rows, cols), and weighs each cell."""
    rows, cols = reliability.shape
    codes, responses = encode(patch.grey[None])
    pooled = np.zeros((rows + 2, cols + 2, _DIRECTIONS), np.float32)
    _pool_codes(codes[0], responses[0], _DIRECTION, _STRAIGHTNESS, pooled)
    features, energy = np.empty((rows, cols, CHANNELS), np.float32), np.empty_like(reliability)
    noise = NOISE * min(patch.pose.cell / _SHARP_CELL_PX, 1.0)
    _fill_channels(pooled, patch.colours, noise, LIGHT, features)
    _inhibit(cv2.GaussianBlur(features, (5, 5), 1.5), SURROUND, VIVID, reliability, features, energy)
    return features, energy


def _resample(frame: Frame, pose: Pose, height: int, width: int) -> np.ndarray:
    """Only the part that is needed is read, and at about the size that is needed."""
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
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(part, mapping, (width, height), flags=flags, borderMode=cv2.BORDER_REPLICATE)


def _span(centre: float, extent: float, length: int) -> tuple[int, int]:
    start = min(max(int(centre - extent / 2) - 2, 0), length - 1)
    return start, max(min(int(centre + extent / 2) + 3, length), start + 1)


@kernel
def _pool_codes(
    codes: np.ndarray,
    responses: np.ndarray,
    directions: np.ndarray,
    straightness: np.ndarray,
    pooled: np.ndarray,
) -> None:
    """Share each block's response among its four nearest cells. `pooled` has a border of one cell."""
    line = np.empty(pooled.shape[1] * _DIRECTIONS, np.float32)
    for y in range(codes.shape[0]):
        for i in range(len(line)):
            line[i] = 0
        for x in range(codes.shape[1]):
            code = codes[y, x]
            response = responses[y, x] * straightness[code]
            right = response * (np.float32((x + 2) & 3) + np.float32(0.5)) * np.float32(0.25)
            at = ((x + 2) >> 2) * _DIRECTIONS + directions[code]
            line[np.uint32(at)] += response - right
            line[np.uint32(at + _DIRECTIONS)] += right
        below = np.float32((((y + 2) & 3) + 0.5) / 4)
        for row, share in (((y + 2) >> 2, np.float32(1) - below), ((y + 6) >> 2, below)):
            cells = pooled[row].reshape(len(line))
            for i in range(len(line)):
                cells[i] += share * line[i]


@kernel
def _fill_channels(
    pooled: np.ndarray, colours: np.ndarray, noise: float, light: float, features: np.ndarray
) -> None:
    """Edges relative to the contrast around them, and colours relative to brightness."""
    totals = np.zeros(pooled.shape[:2], np.float32)
    for y in range(pooled.shape[0]):
        for x in range(pooled.shape[1]):
            total = np.float32(0)
            for k in range(_DIRECTIONS):
                total += pooled[y, x, k]
            totals[y, x] = total
    half = np.float32(0.5)
    for y in range(features.shape[0]):
        for x in range(features.shape[1]):
            contrast = blue = green = red = np.float32(0)
            for k in range(9):
                contrast += totals[y + k // 3, x + k % 3]
            gain = np.float32(9) / (contrast + np.float32(9 * noise))
            directed = oriented = np.float32(0)
            for k in range(8):
                beside = pooled[y + 1, x + 1, 2 * k + 1] + pooled[y + 1, x + 1, (2 * k + 15) & 15]
                features[y, x, k] = (pooled[y + 1, x + 1, 2 * k] + half * beside) * gain
            for k in range(4):
                features[y, x, 8 + k] = np.sqrt(features[y, x, k] + features[y, x, k + 4])
                oriented += features[y, x, 8 + k]
            for k in range(8):
                features[y, x, k] = np.sqrt(features[y, x, k])
                directed += features[y, x, k]
            for k in range(12):
                features[y, x, k] -= directed * np.float32(1 / 16) if k < 8 else oriented * np.float32(1 / 8)
            for k in range(4):
                row, col = 2 * y + k // 2, 2 * x + k % 2
                blue += np.float32(colours[row, col, 0])
                green += np.float32(colours[row, col, 1])
                red += np.float32(colours[row, col, 2])
            brightness = blue + green + red + np.float32(240)
            features[y, x, 12] = np.float32(light) * np.log(brightness)
            features[y, x, 13] = np.float32(12 * light) * (red - green) / brightness
            features[y, x, 14] = np.float32(6 * light) * (half * (red + green) - blue) / brightness
            features[y, x, 15] = 0


@kernel
def _inhibit(
    surround: np.ndarray,
    strength: float,
    vivid: float,
    reliability: np.ndarray,
    features: np.ndarray,
    energy: np.ndarray,
) -> None:
    """Lateral inhibition: what a cell shares with its neighbours tells little about where it is."""
    shares, softness = np.empty(CHANNELS, np.float32), np.empty(CHANNELS, np.float32)
    for k in range(CHANNELS):
        shares[k], softness[k] = (strength, 0.0) if k < 12 else (1.0, 1 / vivid)
    for y in range(features.shape[0]):
        for x in range(features.shape[1]):
            weight, squares = reliability[y, x], np.float32(0)
            for k in range(CHANNELS):
                value = features[y, x, k] - shares[k] * surround[y, x, k]
                value = weight * value / (np.float32(1) + softness[k] * abs(value))
                features[y, x, k] = value
                squares += value * value
            energy[y, x] = squares
