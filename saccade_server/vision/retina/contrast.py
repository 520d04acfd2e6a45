"""What a tremor of the eye reveals in a still picture, weighted by what people tend to look at."""

import cv2
import numpy as np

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
