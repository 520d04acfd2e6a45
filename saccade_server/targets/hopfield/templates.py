"""Turns users' pictures into the network's templates, grouped by size."""

import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from saccade_server.errors import InputError
from saccade_server.files.images import is_image_name, is_special, natural_order, read_image
from saccade_server.numeric import clamp
from saccade_server.targets.hopfield.rejection import plainness
from saccade_server.targets.hopfield.windows import CellGrid, GreyRegion, blurred, grey

MAX_TEMPLATES = 256
# Picture formats that cannot be read. They are refused, because skipping them would silently lose a pattern.
UNREADABLE_SUFFIXES = frozenset({".svg", ".heic", ".heif", ".jxl", ".eps", ".pdf", ".psd", ".xcf", ".tga"})
MIN_SIDE_PX = 5
MAX_SIDE_PX = 512
CELLS = 400  # in the H block
COARSE_CELLS = 100  # in a template for the coarse scan
MIN_CONTRAST = 12  # grey levels
MARGIN = 1.35  # a plain margin is cut so that the template is this many times the pattern's longer side
MAX_SIZE_RATIO = 1.15  # templates this close in width and height share a network
TWIN_NCC = 0.97  # templates that correlate this well in grey are told apart by colour
PLAINNESS_PENALTY = 0.12  # in the coarse scan, where the bars and blobs of a photo would take every start
BLURS = (0.0, 1.0)  # in cells; a variant has an O unit for each, and the network blends them


class TemplateVariant(NamedTuple):
    """One appearance of a template. A transparent picture has one for each background."""

    label: str
    pixels: np.ndarray  # BGR
    offset: tuple[float, float]  # from the centre of `pixels` to the centre of the untrimmed picture


class TemplateFamily:
    """Template variants of about the same size, which compete in one network."""

    def __init__(self, variants: list[TemplateVariant]) -> None:
        self.variants = variants
        height, width = np.median([variant.pixels.shape[:2] for variant in variants], axis=0)
        self.grid = grid = CellGrid.covering(height, width, CELLS)
        self.templates = np.array([[_window(variant, grid, blur) for blur in BLURS] for variant in variants])
        self.coarse_grid = coarse = CellGrid.covering(height, width, COARSE_CELLS)
        scanned = np.array([_window(variant, coarse, 0.4) for variant in variants])
        penalties = [PLAINNESS_PENALTY * plainness(sharp, grid) for sharp in self.templates[:, 0]]
        scanned *= (1 - np.array(penalties)[:, None]).astype(np.float32)
        self.coarse_templates = scanned.reshape(-1, coarse.rows, coarse.cols) * coarse.taper
        self.coarse_weights = coarse.taper**2
        self._twins = np.einsum("ip,jp->ij", self.templates[:, 0], self.templates[:, 0]) > TWIN_NCC
        self._tints = np.array([self._tint(pixels, *_middle(pixels), 1.0) for _, pixels, _ in variants])

    def by_colour(self, index: int, frame: np.ndarray, x: float, y: float, size: float) -> int:
        """Of the variants that look like this one in grey, the nearest in colour to the frame at (x, y)."""
        twins = np.flatnonzero(self._twins[index])
        if frame.ndim == 2 or len(twins) < 2:
            return index
        fits = self._tints[twins] @ self._tint(frame, x, y, size)
        own = float(fits[twins == index][0])
        return int(twins[fits.argmax()]) if fits.max() > own + 0.02 else index

    def _tint(self, picture: np.ndarray, x: float, y: float, size: float) -> np.ndarray:
        """A unit vector of each colour channel's covariance with the pattern's grey."""
        grid = self.coarse_grid
        reach = size * grid.pitch * max(grid.rows, grid.cols)
        regions = [GreyRegion(picture[..., channel], x, y, reach) for channel in range(3)]
        planes = np.array([region.cells(x, y, grid, size) for region in regions])
        planes = ((planes - planes.mean((1, 2), keepdims=True)) * grid.taper).reshape(3, -1)
        tint = planes @ planes.mean(0)
        return tint / (np.linalg.norm(tint) + 1e-9)


def _middle(pixels: np.ndarray) -> tuple[float, float]:
    return (pixels.shape[1] - 1) / 2, (pixels.shape[0] - 1) / 2


def _window(variant: TemplateVariant, grid: CellGrid, blur_cells: float) -> np.ndarray:
    pixels = blurred(grey(variant.pixels), blur_cells * grid.pitch)
    x, y = _middle(pixels)
    window = GreyRegion(pixels, x, y, max(pixels.shape)).window(x, y, grid)
    return window / np.float32(np.linalg.norm(window) + 1e-9)


def read_templates(folder: str | PathLike[str]) -> dict[str, np.ndarray]:
    """The folder's pictures by file stem. Files without a picture's suffix are skipped."""
    try:
        files = [path for path in Path(folder).iterdir() if not path.is_dir() and path.name[0] != "."]
    except OSError as error:
        remedy = "give a folder of pictures"
        raise InputError(f"cannot read the templates folder {folder}: {error.strerror}; {remedy}") from error
    if unreadable := [path for path in files if path.suffix.lower() in UNREADABLE_SUFFIXES]:
        raise InputError(f"the template {min(unreadable)} is not a picture that can be read; save it as PNG")
    paths = natural_order(filter(is_image_name, files))
    if not paths:
        other = f" ({min(files).name} is not one)" if files else ""
        remedy = "add a PNG or JPEG of each pattern"
        raise InputError(f"the templates folder {folder} holds no pictures{other}; {remedy}")
    _check_count(len(paths))
    pictures: dict[str, np.ndarray] = {}
    for path in paths:
        if is_special(path):
            raise InputError(f"the template {path} is a pipe, socket or device; remove it from the folder")
        if path.stem in pictures:
            raise InputError(f"two templates in {folder} are named {path.stem!r}; rename or remove one")
        pictures[path.stem] = read_image(path, keep_alpha=True)
        _renderings(str(path), pictures[path.stem])  # validate here, so that an error names the file
    return pictures


def families_of(pictures: Mapping[str, np.ndarray]) -> list[TemplateFamily]:
    _check_count(len(pictures))
    groups: list[list[TemplateVariant]] = []
    for label, picture in pictures.items():
        if not isinstance(label, str) or not label:
            raise InputError(f"a template's label must be text, not {label!r}")
        for rendering in _renderings(repr(label), picture):
            variant = TemplateVariant(label, *_trimmed(rendering))
            if group := next((group for group in groups if _alike(group[0], variant)), None):
                group.append(variant)
            else:
                groups.append([variant])
    return [TemplateFamily(group) for group in groups]


def _alike(a: TemplateVariant, b: TemplateVariant) -> bool:
    return bool(np.abs(np.log(np.divide(a.pixels.shape, b.pixels.shape))).max() <= math.log(MAX_SIZE_RATIO))


def _check_count(count: int) -> None:
    if not 0 < count <= MAX_TEMPLATES:
        raise InputError(f"there are {count} templates; give 1 to {MAX_TEMPLATES}")


def _renderings(name: str, picture: np.ndarray) -> list[np.ndarray]:
    """Validate a picture and convert it to BGR. A transparent one is rendered on white, black and grey."""
    is_array = isinstance(picture, np.ndarray) and picture.dtype == np.uint8 and picture.ndim >= 2
    if not is_array or picture.shape[2:] not in ((), (3,), (4,)):
        raise InputError(f"the template {name} must be a uint8 grey, BGR or BGRA array")
    height, width = picture.shape[:2]
    if min(height, width) < MIN_SIDE_PX or max(height, width) > MAX_SIDE_PX:
        raise InputError(
            f"the template {name} is {width}x{height}; make it the size at which the camera sees it,"
            f" {MIN_SIDE_PX} to {MAX_SIDE_PX} px a side"
        )
    renderings = [np.dstack([picture] * 3) if picture.ndim == 2 else np.ascontiguousarray(picture[..., :3])]
    if picture.shape[2:] == (4,) and picture[..., 3].min() < 128:
        rim = max(height, width) // 8  # an icon's outline may touch the picture's edge
        padded = np.pad(picture, ((rim, rim), (rim, rim), (0, 0)))
        alpha = padded[..., 3:] / 255
        blends = (alpha * padded[..., :3] + (1 - alpha) * background for background in (255, 0, 128))
        renderings = [np.rint(blend).astype(np.uint8) for blend in blends]
    kept: list[np.ndarray] = []
    for rendering in renderings:
        shades = grey(rendering)
        nccs = (np.corrcoef(shades.ravel(), grey(other).ravel())[0, 1] for other in kept)
        if np.ptp(blurred(shades, 0.6)) >= MIN_CONTRAST and all(ncc < TWIN_NCC for ncc in nccs):
            kept.append(rendering)
    if not kept:
        raise InputError(f"the template {name} is blank; it needs a lighter and a darker part")
    return kept


def _trimmed(pixels: np.ndarray) -> tuple[np.ndarray, tuple[float, float]]:
    """Crop a wide, plain margin, which will not be plain in a frame. Returns the crop and its offset."""
    shades = grey(pixels)
    apart = np.abs(shades - np.median(np.concatenate([shades[0], shades[-1], shades[:, 0], shades[:, -1]])))
    left, top, width, height = cv2.boundingRect((apart > 0.2 * apart.max()).view(np.uint8))
    spans = []
    for start, length, whole in ((top, height, shades.shape[0]), (left, width, shades.shape[1])):
        side = max(round(MARGIN * max(width, height)), 2 * MIN_SIDE_PX)
        kept = side if whole > 1.2 * side else whole
        first = clamp(start - (kept - length) // 2, 0, whole - kept)
        spans.append((slice(first, first + kept), (whole - kept) / 2 - first))
    (rows, down), (cols, across) = spans
    return pixels[rows, cols], (across, down)
