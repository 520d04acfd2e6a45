"""Looking round a still scene: what is left to see, and how soon."""

from collections.abc import Sequence

import cv2
import numpy as np

from saccade_server.geometry import XYWH
from saccade_server.numeric import decay
from saccade_server.vision.lattice import Lattice
from saccade_server.vision.retina.habituation import FULL_ACTIVITY

SEEN_RADIUS = 9.0  # receptors about a fixation that count as seen
SEEN_S = 20.0
FIRST_PAUSE_S, MAX_PAUSE_S = 0.39, 3.0
BRISK_LOOKS = 8  # a new scene gets this many quick looks; after them the eye slows down
FAVOUR = 2.0  # what a face adds, in units of the picture's strongest contrast
FAVOUR_RADIUS, MIN_FAVOUR_RADIUS = 0.4, 4.0  # in its own sides, and in receptors

CELL = 4  # receptors to a side of one cell of the map
BLANK = (
    14.0  # strongest edge, in Sobel units (8 to a grey level per receptor), of a picture with nothing in it
)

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

    def saw(self, column: float, row: float) -> None:
        cv2.circle(self._seen, (round(column), round(row)), round(SEEN_RADIUS), 1.0, -1)
        self._looks = min(self._looks + 1, 100)

    def pull(self, frame: np.ndarray, favoured: Sequence[XYWH]) -> np.ndarray:
        """Each receptor's still contrast and favour, less where the eye has lately been."""
        lattice = self._lattice
        if any(whole := np.round(self._shift).tolist()):
            shift = np.array([[1, 0, whole[0]], [0, 1, whole[1]]])
            self._seen[:] = cv2.warpAffine(self._seen, shift, self._seen.shape[::-1], flags=cv2.INTER_NEAREST)
            self.shift(-whole[0], -whole[1])
        self._seen *= decay(self._unfaded_s, SEEN_S)
        self._seen[self._seen < 0.01] = 0
        self._unfaded_s = 0.0
        contrast = still_contrast(lattice.picture(frame))
        contrast = cv2.resize(contrast, (lattice.columns, lattice.rows), interpolation=cv2.INTER_CUBIC)
        return (np.maximum(contrast, 0) + FAVOUR * (contrast.max() or 1.0) * self._favour(favoured)) * (
            1 - self._seen
        )

    def _favour(self, favoured: Sequence[XYWH]) -> np.ndarray:
        """A hill of height 1 on each favoured region."""
        lattice, hills = self._lattice, np.zeros_like(self._seen)
        for left, top, width, height in favoured:
            column, row = lattice.to_receptors(left + width / 2, top + height / 2)
            across = _bell(lattice.columns, column, width / lattice.pitch)
            np.maximum(hills, np.outer(_bell(lattice.rows, row, height / lattice.pitch), across), out=hills)
        return hills


def _bell(count: int, middle: float, side: float) -> np.ndarray:
    radius = max(FAVOUR_RADIUS * side, MIN_FAVOUR_RADIUS)
    return np.exp(-np.minimum(((np.arange(count) - middle) / radius) ** 2, 60) / 2).astype(np.float32)


def as_drive(pull: np.ndarray, drive: np.ndarray) -> None:
    """Write a pull as input to the ganglia, sharpened so that its peak outweighs broad, weaker regions."""
    drive.fill(0)
    if (peak := pull.max()) > 0:
        drive[:, : pull.shape[1]] = FULL_ACTIVITY * np.square(np.square(np.square(pull / peak)))


def still_contrast(picture: np.ndarray) -> np.ndarray:
    """A map of `picture`'s pull on the eye, CELL times smaller. All zero if the picture is blank."""
    pull = sum(WEIGHTS[name] * feature for name, feature in features(picture).items())
    return np.maximum(pull, 0, dtype=np.float32)


def features(picture: np.ndarray) -> dict[str, np.ndarray]:
    """The maps that WEIGHTS names, for a BGR picture of about the lattice's size."""
    size = max(1, picture.shape[1] // CELL), max(1, picture.shape[0] // CELL)

    def pooled(sheet: np.ndarray) -> np.ndarray:
        return cv2.resize(sheet, size, interpolation=cv2.INTER_AREA)

    luma, red, blue = (c.astype(np.float32) for c in cv2.split(cv2.cvtColor(picture, cv2.COLOR_BGR2YCrCb)))
    # A tremor one way shows the gradient that way. A line hides from one along it; a corner from none.
    gx, gy = cv2.Sobel(luma, -1, 1, 0), cv2.Sobel(luma, -1, 0, 1)
    xx, yy, xy = (_blurred(pooled(product), 0.7) for product in (gx * gx, gy * gy, gx * gy))
    oriented = np.hypot(xx - yy, 2 * xy)
    corner = np.sqrt(np.maximum(xx + yy - oriented, 0))
    warm = pooled(np.exp(-(((red - 152) / 11) ** 2 + ((blue - 110) / 10) ** 2) / 2))
    islands = pooled(
        _enclosed(_blurred(cv2.resize(red, (2 * size[0], 2 * size[1]), interpolation=cv2.INTER_AREA), 0.7))
    )
    raw = {  # each with the level below which it is noise, and the radius over which it is summed
        "corner": (corner, 4.0, 1.2),
        "warm corner": (warm * corner, 2.0, 1.2),
        "red island": (islands, 1.0, 1.2),
        "red region": (islands, 1.0, 4.0),
        "line": (np.sqrt(oriented), 4.0, 1.2),
        "detail": (pooled(np.abs(cv2.Laplacian(luma, -1))), 2.0, 1.2),
    }
    visible = float(np.sqrt((xx + yy).max()) > BLANK or islands.max() > 6)
    prior = visible * _centre_prior(*size)
    return {
        name: prior * _blurred(sheet / (sheet.mean() + sheet.std() + faint), radius)
        for name, (sheet, faint, radius) in raw.items()
    }


def _blurred(sheet: np.ndarray, radius: float) -> np.ndarray:
    return cv2.GaussianBlur(sheet, (0, 0), radius)


def _enclosed(sheet: np.ndarray) -> np.ndarray:
    """How far each place stands above or below all four straight ways out to the border."""
    height = np.zeros_like(sheet)
    for signed in (sheet, -sheet):
        ways_out = [np.minimum.accumulate(signed, axis) for axis in (0, 1)]
        ways_out += [np.flip(np.minimum.accumulate(np.flip(signed, axis), axis), axis) for axis in (0, 1)]
        height += signed - np.max(ways_out, axis=0)
    return height


def _centre_prior(columns: int, rows: int) -> np.ndarray:
    x, y = (np.arange(columns) + 0.5) / columns - 0.5, (np.arange(rows) + 0.5) / rows - 0.47
    return (0.25 + np.outer(np.exp(-((y / 0.22) ** 2) / 2), np.exp(-((x / 0.25) ** 2) / 2))).astype(
        np.float32
    )
