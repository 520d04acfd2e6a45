"""Reading the pictures that people have as upright 8-bit grey or BGR arrays.

Pillow does the decoding: unlike OpenCV it tells the size first, notices a cut-off file and prints nothing.
"""

import io
import re
import threading
import warnings
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import IO, TypeVar

import cv2
import numpy as np
from PIL import Image, ImageOps

from saccade_server.errors import InputError

MOST_PIXELS = 1 << 27  # four 8K frames, or a 108-megapixel photo

# Named one by one, since Pillow hands some other formats to outside programs.
_FORMATS = ("JPEG", "PNG", "BMP", "GIF", "PPM", "TIFF", "WEBP", "AVIF", "JPEG2000", "ICO")
_SUFFIX = re.compile(r"\.(jpe?g|jpe|jfif|png|bmp|gif|p[bgpn]m|tiff?|webp|avif|jp2|ico)", re.IGNORECASE)
_WARNING_FILTERS = threading.Lock()  # they belong to the whole process

AnyPath = TypeVar("AnyPath", bound=str | PathLike[str])


def is_image_name(path: str | PathLike[str]) -> bool:
    """Whether the name is a picture's. Hidden files, such as macOS's `._1.jpg`, are not."""
    path = Path(path)
    return bool(_SUFFIX.fullmatch(path.suffix)) and not path.name.startswith(".")


def natural_order(paths: Iterable[AnyPath]) -> list[AnyPath]:
    """Sorted as a person would: 2 before 10, whatever the letter case."""

    def key(path: AnyPath) -> tuple[list[int | str], str]:
        parts = re.split(r"([0-9]+)", str(path).casefold())
        return [int(part) if index % 2 else part for index, part in enumerate(parts)], str(path)

    return sorted(paths, key=key)


def read_image(path: str | PathLike[str], most_pixels: int = MOST_PIXELS) -> np.ndarray:
    """The picture in a file, turned upright by its EXIF orientation."""
    try:
        with Path(path).open("rb") as file:
            return _decode(file, str(path), most_pixels)
    except OSError as error:
        raise InputError(f"cannot read the picture {path}: {error.strerror}; check the path") from error


def decode_image(data: bytes, most_pixels: int = MOST_PIXELS) -> np.ndarray:
    """The picture in these bytes. One that is too large is refused before it is decoded."""
    return _decode(io.BytesIO(data), "the upload", most_pixels)


def _decode(file: IO[bytes], name: str, most_pixels: int) -> np.ndarray:
    too_large = InputError(f"{name} has more than {most_pixels:,} pixels; scale it down")
    try:
        with _WARNING_FILTERS, warnings.catch_warnings(action="ignore"):
            image = Image.open(file, formats=_FORMATS)
        if image.width * image.height > most_pixels:
            raise too_large
        image.load()
        _turn_upright(image)
        return _pixels(image)
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise too_large from None
    except Image.UnidentifiedImageError:
        raise InputError(f"{name} is not a picture that can be read; save it as PNG or JPEG") from None
    except Exception as error:  # Pillow's decoders raise many kinds
        raise InputError(f"{name} is a damaged or cut-off picture; save or copy it again") from error


def _turn_upright(image: Image.Image) -> None:
    with _WARNING_FILTERS, warnings.catch_warnings(action="ignore"):
        try:
            ImageOps.exif_transpose(image, in_place=True)
        except Exception:  # broken metadata is no reason to refuse good pixels
            return


def _pixels(image: Image.Image) -> np.ndarray:
    if image.mode.startswith(("I", "F")):
        return _to_8_bits(np.asarray(image))
    if image.has_transparency_data:
        image = _flatten(image)
    if image.mode in ("1", "L"):
        return np.array(image.convert("L"))
    return cv2.cvtColor(np.asarray(image if image.mode == "RGB" else image.convert("RGB")), cv2.COLOR_RGB2BGR)


def _to_8_bits(deep: np.ndarray) -> np.ndarray:
    """Scale by the smallest usual range that holds the values: cameras store 12 bits in 16, for example."""
    values = np.nan_to_num(deep.astype(np.float32), posinf=0, neginf=0).clip(min=0)
    ranges = (1, 255, 4095, 65535) if deep.dtype.kind == "f" else (255, 4095, 65535)
    brightest = float(values.max())
    white = next((top for top in ranges if brightest <= top), brightest)
    return np.rint(values * (255 / white)).astype(np.uint8)


def _flatten(image: Image.Image) -> Image.Image:
    """Lay a see-through picture on white, or on black if white would hide it."""
    mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
    image = image.convert("RGBA")
    alpha = image.getchannel("A")
    brightness = cv2.mean(np.asarray(image.convert("L")), np.asarray(alpha))[0]
    flat = Image.new(mode, image.size, "black" if brightness > 200 else "white")
    flat.paste(image.convert(mode), mask=alpha)
    return flat
