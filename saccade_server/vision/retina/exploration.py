"""Explores a still scene: a bottom-up saliency map, less the places that the gaze has lately visited."""

from collections.abc import Sequence
from functools import lru_cache

import cv2
import numpy as np

from saccade_server.geometry import XYWH
from saccade_server.jit import arrays, kernel
from saccade_server.numeric import decay
from saccade_server.vision.lattice import Image, Lattice
from saccade_server.vision.retina.habituation import FULL_ACTIVITY

SEEN_RADIUS = 9  # receptors about a fixation that count as seen
SEEN_S = 20.0  # time constant with which they are forgotten
FIRST_PAUSE_S = 0.39
MAX_PAUSE_S = 3.0
BRISK_LOOKS = 8  # a new scene gets this many short fixations; after them the eye slows down
FAVOUR = 2.0  # what a favoured region adds, in units of the picture's highest saliency
FAVOUR_RADIUS = 0.4  # the standard deviation of that bonus, in sides of the region
MIN_FAVOUR_RADIUS = 4.0  # in receptors
CELL = 4  # receptors to a side of one cell of the feature maps
MIN_EDGE = 14.0  # in Sobel units, 8 to a grey level per receptor; a picture with no stronger edge is blank

# Fitted to the fixations on other photos than those scored: see benchmarks/attention/still_weights.py.
WEIGHTS = {
    "corner": 1.06,
    "warm corner": 0.37,
    "red island": 0.99,
    "red region": -1.09,
    "line": -0.59,
    "detail": 0.65,
}


class Explorer:
    def __init__(self, lattice: Lattice) -> None:
        self._lattice = lattice
        self._seen = np.zeros((lattice.rows, lattice.columns), np.float32)
        self._looks = 0
        self._shift = (0.0, 0.0)  # of the scene, which `_seen` has yet to follow
        self._unfaded_s = 0.0

    @property
    def pause_s(self) -> float:
        """How long the present fixation should last."""
        return min(FIRST_PAUSE_S * 1.4 ** max(0, self._looks - BRISK_LOOKS), MAX_PAUSE_S)

    def wait(self, dt: float) -> None:
        self._unfaded_s += dt

    def shift(self, dx: float, dy: float) -> None:
        """The scene has moved by so many receptors."""
        self._shift = self._shift[0] + dx, self._shift[1] + dy

    def forget(self) -> None:
        self._seen.fill(0)
        self._looks = 0

    def mark_seen(self, column: float, row: float) -> None:
        cv2.circle(self._seen, (round(column), round(row)), SEEN_RADIUS, 1.0, -1)
        self._looks = min(self._looks + 1, 100)

    def saliency(self, frame: np.ndarray, favoured: Sequence[XYWH]) -> np.ndarray:
        """Each receptor's saliency, raised on the favoured regions and lowered where the gaze has been."""
        size = self._lattice.columns, self._lattice.rows
        dx, dy = np.round(self._shift).tolist()
        if dx or dy:
            shift = np.array([[1, 0, dx], [0, 1, dy]])
            self._seen[:] = cv2.warpAffine(self._seen, shift, size, flags=cv2.INTER_NEAREST)
            self.shift(-dx, -dy)
        self._seen *= decay(self._unfaded_s, SEEN_S)
        self._seen[self._seen < 0.01] = 0
        self._unfaded_s = 0.0
        maps = features(self._lattice.picture(frame))
        coarse = np.maximum(sum(WEIGHTS[name] * maps[name] for name in maps), 0, dtype=np.float32)
        saliency = cv2.resize(coarse, size, interpolation=cv2.INTER_CUBIC)
        bonus = FAVOUR * (saliency.max() or 1.0) * self._favour(favoured) if favoured else 0.0
        return (np.maximum(saliency, 0) + bonus) * (1 - self._seen)

    def _favour(self, favoured: Sequence[XYWH]) -> np.ndarray:
        """A Gaussian of height 1 on each favoured region."""
        lattice = self._lattice
        hills = np.zeros_like(self._seen)
        for left, top, width, height in favoured:
            column, row = lattice.to_receptors(left + width / 2, top + height / 2)
            across = _gaussian(lattice.columns, column, width / lattice.pitch)
            down = _gaussian(lattice.rows, row, height / lattice.pitch)
            np.maximum(hills, np.outer(down, across), out=hills)
        return hills


def _gaussian(count: int, middle: float, side: float) -> np.ndarray:
    radius = max(FAVOUR_RADIUS * side, MIN_FAVOUR_RADIUS)
    return np.exp(-np.minimum(((np.arange(count) - middle) / radius) ** 2, 60) / 2).astype(np.float32)


def as_drive(saliency: np.ndarray, drive: np.ndarray) -> None:
    """Write saliency as the ganglia's input, sharpened so that its peak outweighs broad, weaker regions."""
    drive.fill(0)
    if (peak := saliency.max()) > 0:
        drive[:, : saliency.shape[1]] = FULL_ACTIVITY * np.square(np.square(np.square(saliency / peak)))


def features(picture: np.ndarray) -> dict[str, np.ndarray]:
    """The maps that WEIGHTS names, CELL times smaller than the BGR picture. All zero if that is blank."""
    size = max(1, picture.shape[1] // CELL), max(1, picture.shape[0] // CELL)

    def pooled(image: np.ndarray) -> np.ndarray:
        return cv2.resize(image, size, interpolation=cv2.INTER_AREA)

    luma, red, blue = (c.astype(np.float32) for c in cv2.split(cv2.cvtColor(picture, cv2.COLOR_BGR2YCrCb)))
    # Corners and lines come from the eigenvalues of the structure tensor.
    gx, gy = cv2.Sobel(luma, -1, 1, 0), cv2.Sobel(luma, -1, 0, 1)
    xx, yy, xy = (_blurred(pooled(product), 0.7) for product in (gx * gx, gy * gy, gx * gy))
    oriented = np.hypot(xx - yy, 2 * xy)
    corner = np.sqrt(np.maximum(xx + yy - oriented, 0))
    warm = pooled(np.exp(-(((red - 152) / 11) ** 2 + ((blue - 110) / 10) ** 2) / 2))  # skin tones
    small_red = cv2.resize(red, (2 * size[0], 2 * size[1]), interpolation=cv2.INTER_AREA)
    islands = pooled(_enclosed(_blurred(small_red, 0.7)))
    raw = {  # each with its noise level and the radius of its blur
        "corner": (corner, 4.0, 1.2),
        "warm corner": (warm * corner, 2.0, 1.2),
        "red island": (islands, 1.0, 1.2),
        "red region": (islands, 1.0, 4.0),
        "line": (np.sqrt(oriented), 4.0, 1.2),
        "detail": (pooled(np.abs(cv2.Laplacian(luma, -1))), 2.0, 1.2),
    }
    visible = float(np.sqrt((xx + yy).max()) > MIN_EDGE or islands.max() > 6)
    prior = visible * _centre_prior(*size)
    return {
        name: prior * _blurred(_normalised(image, noise), radius)
        for name, (image, noise, radius) in raw.items()
    }


def _normalised(image: np.ndarray, noise: float) -> np.ndarray:
    mean, deviation = cv2.meanStdDev(image)
    return image / (mean.item() + deviation.item() + noise)


def _blurred(image: np.ndarray, radius: float) -> np.ndarray:
    taps = _gaussian_taps(radius)
    return cv2.sepFilter2D(image, -1, taps, taps)


@lru_cache(maxsize=8)
def _gaussian_taps(radius: float) -> np.ndarray:
    """`cv2.GaussianBlur` computes these on each call, which takes longer than blurring a small map."""
    return cv2.getGaussianKernel(round(8 * radius + 1) | 1, radius, cv2.CV_32F)


def _enclosed(image: np.ndarray) -> np.ndarray:
    """Surroundedness: how far each pixel is above or below all four straight paths to the border."""
    height = np.empty_like(image)
    enclose(image, height)
    return height


@kernel
def enclose(image: Image, height: Image) -> None:
    rows, columns = image.shape
    # For each pixel, the highest of the four paths' minima, and the lowest of their maxima.
    floor = arrays.empty(image.shape, np.float32)
    ceiling = arrays.empty(image.shape, np.float32)
    for row in range(rows):
        for column in range(columns):
            floor[row, column] = -np.inf
            ceiling[row, column] = np.inf
    for row in range(rows):
        _sweep(image[row], floor[row], ceiling[row])
    for column in range(columns):
        _sweep(image[:, column], floor[:, column], ceiling[:, column])
    for row in range(rows):
        for column in range(columns):
            height[row, column] = ceiling[row, column] - floor[row, column]


@kernel
def _sweep(line: np.ndarray, floor: np.ndarray, ceiling: np.ndarray) -> None:
    """Take in the running minimum and maximum from each end of a line."""
    for first, end, step in ((0, line.size, 1), (line.size - 1, -1, -1)):
        low = high = line[first]
        for at in range(first, end, step):
            low = min(low, line[at])
            high = max(high, line[at])
            floor[at] = max(floor[at], low)
            ceiling[at] = min(ceiling[at], high)


@lru_cache(maxsize=8)
def _centre_prior(columns: int, rows: int) -> np.ndarray:
    x, y = (np.arange(columns) + 0.5) / columns - 0.5, (np.arange(rows) + 0.5) / rows - 0.47
    gaussian = np.outer(np.exp(-((y / 0.22) ** 2) / 2), np.exp(-((x / 0.25) ** 2) / 2))
    return (0.25 + gaussian).astype(np.float32)
