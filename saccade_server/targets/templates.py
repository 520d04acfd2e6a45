"""Turns users' pictures into the network's templates, grouped by size."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from saccade_server.errors import InputError
from saccade_server.images import is_image_name, natural_order, read_image
from saccade_server.targets.windows import Surround, grey

MOST_TEMPLATES = 256
SMALLEST_PX, LARGEST_PX = 5, 512
CELLS, COARSE_CELLS = 400, 100  # of the H block, and of the glimpse that aims it
LEAST_CONTRAST = 12  # grey levels
MARGIN = 1.35  # a plain margin is cut to this many times the pattern's longer side
ALIKE = 1.15  # templates this close in width and height share a network
BLURS = (0.0, 1.0)  # in cells; each template has an O unit for each


class Drawing(NamedTuple):
    """A template in grey, and the way from its middle to that of the picture it was cut from."""

    label: str
    pixels: np.ndarray
    offset: tuple[float, float]


class Grid(NamedTuple):
    pitch: float  # pixels a cell
    shape: tuple[int, int]

    @classmethod
    def covering(cls, height: float, width: float, cells: int) -> "Grid":
        pitch = max(1.0, min(math.sqrt(height * width / cells), min(height, width) / 4))
        return cls(pitch, (max(round(height / pitch), 1), max(round(width / pitch), 1)))

    def window_of(self, pixels: np.ndarray) -> np.ndarray:
        y, x = (np.array(pixels.shape) - 1) / 2
        return Surround(pixels, x, y, max(pixels.shape)).window(x, y, self.pitch, self.shape)


@dataclass(frozen=True)
class Family:
    """Templates of about one size. Row i of `windows` shows `drawings[i]`."""

    drawings: list[Drawing]
    grid: Grid
    windows: np.ndarray
    coarse_grid: Grid
    coarse_windows: np.ndarray

    @classmethod
    def of(cls, drawings: list[Drawing]) -> "Family":
        size = np.median([drawing.pixels.shape for drawing in drawings], axis=0)
        grid, coarse = Grid.covering(*size, CELLS), Grid.covering(*size, COARSE_CELLS)
        return cls(
            [drawing for drawing in drawings for _ in BLURS],
            grid,
            np.array(
                [grid.window_of(_blurred(d.pixels, blur * grid.pitch)) for d in drawings for blur in BLURS]
            ),
            coarse,
            np.array(
                [
                    coarse.window_of(_blurred(d.pixels, 0.4 * coarse.pitch)).reshape(coarse.shape)
                    for d in drawings
                ]
            ),
        )


def read_templates(folder: str | PathLike[str]) -> dict[str, np.ndarray]:
    """The folder's pictures by file stem. Files that are not named as pictures are passed over."""
    try:
        files = [path for path in Path(folder).iterdir() if not path.is_dir()]
    except OSError as error:
        raise InputError(
            f"cannot read the templates folder {folder}: {error.strerror}; give a folder of pictures"
        ) from error
    paths = natural_order(filter(is_image_name, files))
    if not paths:
        raise InputError(
            f"the templates folder {folder} holds no pictures; put a small PNG or JPEG of each pattern in it"
        )
    _check_count(len(paths))
    pictures: dict[str, np.ndarray] = {}
    for path in paths:
        if path.stem in pictures:
            raise InputError(f"two templates in {folder} are named {path.stem!r}; rename or remove one")
        pictures[path.stem] = _checked(str(path), read_image(path, keep_alpha=True))
    return pictures


def families_of(pictures: Mapping[str, np.ndarray]) -> list[Family]:
    _check_count(len(pictures))
    groups: list[list[Drawing]] = []
    for label, picture in pictures.items():
        if not isinstance(label, str) or not label:
            raise InputError(f"a template's label must be text, not {label!r}")
        for drawing in _drawings(label, _checked(repr(label), picture)):
            for group in groups:
                if np.abs(np.log(np.divide(group[0].pixels.shape, drawing.pixels.shape))).max() <= math.log(
                    ALIKE
                ):
                    group.append(drawing)
                    break
            else:
                groups.append([drawing])
    return [Family.of(group) for group in groups]


def _check_count(count: int) -> None:
    if not 0 < count <= MOST_TEMPLATES:
        raise InputError(f"there are {count} templates; give 1 to {MOST_TEMPLATES}")


def _checked(name: str, picture: np.ndarray) -> np.ndarray:
    if (
        not isinstance(picture, np.ndarray)
        or picture.dtype != np.uint8
        or picture.ndim < 2
        or picture.shape[2:] not in ((), (3,), (4,))
    ):
        raise InputError(f"the template {name} must be a uint8 grey, BGR or BGRA array")
    height, width = picture.shape[:2]
    if min(height, width) < SMALLEST_PX or max(height, width) > LARGEST_PX:
        raise InputError(
            f"the template {name} is {width}x{height}; make it the size at which the camera sees it,"
            f" {SMALLEST_PX} to {LARGEST_PX} px a side"
        )
    if not _greys(picture):
        raise InputError(f"the template {name} is blank in grey; it needs a light and a dark part")
    return picture


def _greys(picture: np.ndarray) -> list[np.ndarray]:
    """How the picture may look. What shows through a see-through one may be dark or light."""
    flat = grey(np.ascontiguousarray(picture))
    looks = [flat]
    if picture.shape[2:] == (4,) and picture[..., 3].min() < 128:
        rim = max(flat.shape) // 8
        flat, alpha = np.pad(flat, rim), np.pad(picture[..., 3], rim) / 255
        looks = [np.rint(alpha * flat + (1 - alpha) * ground).astype(np.uint8) for ground in (0, 128, 255)]
    return [look for look in looks if np.ptp(_blurred(look, 0.6)) >= LEAST_CONTRAST]


def _drawings(label: str, picture: np.ndarray) -> list[Drawing]:
    return [Drawing(label, *_trimmed(look)) for look in _greys(picture)]


def _trimmed(pixels: np.ndarray) -> tuple[np.ndarray, tuple[float, float]]:
    """Cut a wide, plain margin, which the camera will not see as plain."""
    ground = np.median(np.concatenate([pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]]))
    apart = np.abs(pixels - ground)
    left, top, width, height = cv2.boundingRect((apart > 0.2 * apart.max()).view(np.uint8))
    side = max(round(MARGIN * max(width, height)), 2 * SMALLEST_PX)
    spans = []
    for start, length, whole in ((top, height, pixels.shape[0]), (left, width, pixels.shape[1])):
        kept = side if whole > 1.2 * side else whole
        first = min(max(start - (kept - length) // 2, 0), whole - kept)
        spans.append((slice(first, first + kept), (whole - kept) / 2 - first))
    (rows, down), (cols, across) = spans
    return pixels[rows, cols], (across, down)


def _blurred(pixels: np.ndarray, sigma: float) -> np.ndarray:
    return cv2.GaussianBlur(pixels, (0, 0), sigma, borderType=cv2.BORDER_REPLICATE) if sigma else pixels
