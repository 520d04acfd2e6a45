"""Training data: augmented views of the labelled pictures, and clutter that serves as negative examples."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

_MAX_ROTATION_DEG = 20
_CLUTTER_SIDE = 256


class Example(NamedTuple):
    """A grey picture, and where the target is in it."""

    image: np.ndarray
    x: float
    y: float


def view(example: Example, size: float, rng: np.random.Generator) -> np.ndarray:
    """A square patch centred on the target, randomly rotated, sheared, relit, blurred and noised."""
    side = round(1.6 * size)
    angle = math.radians(rng.triangular(-_MAX_ROTATION_DEG, 0, _MAX_ROTATION_DEG))
    linear = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    linear = linear @ (np.eye(2) + rng.normal(0, 0.025, (2, 2)))
    origin = (example.x, example.y) - linear @ np.full(2, (side - 1) / 2)
    matrix = np.column_stack([linear, origin])
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    patch = cv2.warpAffine(example.image, matrix, (side, side), flags=flags, borderMode=cv2.BORDER_REPLICATE)
    return _degrade(patch, rng)


def occluded(patch: np.ndarray, size: float, rng: np.random.Generator) -> np.ndarray:
    """A copy with up to three boxes of other texture pasted in, to imitate glasses, hair or a hand."""
    patch = patch.copy()
    side = len(patch)
    for _ in range(rng.integers(4)):
        shape = (size * 2 ** rng.uniform(-4, -1.3, 2)).astype(int)
        rows, cols = shape
        top, left = np.clip(rng.normal((side - shape) / 2, side / 7), 0, side - shape).astype(int)
        row, col = rng.integers(side - shape)
        other = np.rot90(patch, int(rng.integers(1, 4)))[row : row + rows, col : col + cols]
        patch[top : top + rows, left : left + cols] = other.copy()
    return patch


def resized(example: Example, zoom: float, reach: float) -> Example:
    """The example scaled by `zoom`, and cropped to `reach` output pixels on each side of the target."""
    image, x, y = example
    left, top = max(0, int(x - reach / zoom)), max(0, int(y - reach / zoom))
    image = image[top : int(y + reach / zoom) + 1, left : int(x + reach / zoom) + 1]
    rows, cols = image.shape
    shape = max(1, round(cols * zoom)), max(1, round(rows * zoom))
    image = cv2.resize(image, shape, interpolation=cv2.INTER_AREA if zoom < 1 else cv2.INTER_CUBIC)
    return Example(image, (x - left + 0.5) * shape[0] / cols - 0.5, (y - top + 0.5) * shape[1] / rows - 0.5)


def clutter(
    examples: Sequence[Example], size: float, count: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """Pictures without the target: half made from the examples, half from random shapes and blobs."""
    pictures = []
    for number in range(count):
        example = examples[int(rng.integers(len(examples)))]
        if number % 2 == 0:
            picture = _without_target(example, size, rng)
        else:
            picture = _blobs(size, rng) if number % 6 == 1 else _shapes(rng)
        pictures.append(_degrade(picture, rng))
    return pictures


def _degrade(image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if rng.random() < 0.4:
        image = cv2.GaussianBlur(image, (0, 0), rng.uniform(0.5, 1.1))
    levels = (np.arange(256) / 255) ** math.exp(rng.normal(0, 0.25)) * 255 * rng.uniform(0.5, 1.05)
    noise = rng.standard_normal(image.shape, np.float32) * np.float32(rng.exponential(1.0))
    return np.clip(cv2.LUT(image, levels.astype(np.float32)) + noise + 0.5, 0, 255).astype(np.uint8)


def _without_target(example: Example, size: float, rng: np.random.Generator) -> np.ndarray:
    """The example with its target blurred out, randomly scaled and often rotated by a right angle."""
    zoom = 2 ** rng.uniform(-1, 0.5)
    image, x, y = resized(example, zoom, _CLUTTER_SIDE * 0.7)
    size *= zoom
    hole: np.ndarray = np.zeros(image.shape, np.float32)
    cv2.circle(hole, (round(x), round(y)), round(0.3 * size), 1, -1)
    hole = cv2.blur(hole, (round(0.1 * size) + 1,) * 2)
    image = cv2.blendLinear(cv2.blur(image, (round(size),) * 2), image, hole, 1 - hole)
    return np.ascontiguousarray(np.rot90(image, rng.choice([0, 0, 0, 1, 2, 3])))


def _blobs(size: float, rng: np.random.Generator) -> np.ndarray:
    """Smooth noise at the scale of the target's parts, which easily causes false matches."""
    cells = round(_CLUTTER_SIDE / max(size * 2 ** rng.uniform(-5, -2.5), 1))
    noise = cv2.GaussianBlur(rng.normal(128, 50, (cells, cells)).astype(np.float32), (0, 0), 0.7)
    smooth = cv2.resize(noise, (_CLUTTER_SIDE, _CLUTTER_SIDE), interpolation=cv2.INTER_CUBIC)
    return np.clip(smooth, 0, 255).astype(np.uint8)


def _shapes(rng: np.random.Generator) -> np.ndarray:
    """A dead-leaves image: overlapping ellipses and boxes of all sizes, with edges like a photo's."""
    side = _CLUTTER_SIDE
    image = np.full((side, side), 128, np.uint8)
    count = int(rng.integers(40, 500))
    radii = np.sort(rng.uniform(2, 5) / np.sqrt(rng.uniform(0.001, 1, count)))[::-1]
    centres = rng.uniform(0, side, (count, 2))
    stretches = np.exp(rng.normal(0, 0.6, count))
    angles = np.where(rng.random(count) < 0.4, 0, rng.uniform(0, 180, count))
    shades = rng.integers(0, 256, count).tolist()
    boxes = rng.random(count) < 0.4
    shapes = zip(radii, centres, stretches, angles, shades, boxes, strict=True)
    for radius, centre, stretch, angle, shade, is_box in shapes:
        outline = tuple(centre), (2 * radius * stretch, 2 * radius / stretch), angle
        if is_box:
            cv2.fillConvexPoly(image, cv2.boxPoints(outline).astype(np.int32), shade, cv2.LINE_AA)
        else:
            cv2.ellipse(image, outline, shade, -1, cv2.LINE_AA)
    shaded = cv2.GaussianBlur(image, (0, 0), rng.uniform(0.5, 2)).astype(np.float32) * 0.7 + 38
    for cells in (4, 8, 16, 32, 64):
        ripples = rng.normal(0, rng.uniform(0, 80) / cells**0.7, (cells, cells)).astype(np.float32)
        shaded += cv2.resize(ripples, (side, side), interpolation=cv2.INTER_CUBIC)
    return np.clip(shaded, 0, 255).astype(np.uint8)
