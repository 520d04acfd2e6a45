"""Reads image files as upright 8-bit grey or BGR arrays.

Pillow decodes them: unlike OpenCV, it gives the size before decoding, detects truncation and prints nothing.
"""

import io
import os
import re
import stat
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import IO, TypeVar

import cv2
import numpy as np
from PIL import Image, ImageOps, ImageSequence

from saccade_server.errors import InputError
from saccade_server.files.levels import AutoLevels

MAX_PIXELS = 1 << 27  # four 8K frames, or a 108-megapixel photo

# An allow list, because Pillow runs external programs for some other formats.
_FORMATS = ("JPEG", "PNG", "BMP", "GIF", "PPM", "TIFF", "WEBP", "AVIF", "JPEG2000", "ICO")
_SUFFIX = re.compile(r"\.(jpe?g|jpe|jfif|a?png|bmp|gif|p[bgpn]m|tiff?|webp|avif|jp2|ico)", re.IGNORECASE)
_WARNINGS_LOCK = threading.Lock()  # warning filters are global to the process

StrPath = str | PathLike[str]
AnyPath = TypeVar("AnyPath", bound=StrPath)
Scale = Callable[[np.ndarray], np.ndarray]  # converts deep grey to 8 bits consistently over a sequence


def is_image_name(path: StrPath) -> bool:
    """Whether the name is a picture's. Hidden files, such as macOS's `._1.jpg`, are not."""
    path = Path(path)
    return bool(_SUFFIX.fullmatch(path.suffix)) and not path.name.startswith(".")


def is_special(path: Path) -> bool:
    """Whether this is a pipe, socket or device, or a link to one. Reading it may wait for ever."""
    try:
        mode = path.stat().st_mode
    except OSError:  # whoever opens it reports why
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


def natural_order(paths: Iterable[AnyPath]) -> list[AnyPath]:
    """Sorted as a person would: 2 before 10, whatever the letter case."""

    def key(path: AnyPath) -> tuple[list[int | str], str]:
        parts = re.split(r"([0-9]+)", str(path).casefold())
        return [int(part) if index % 2 else part for index, part in enumerate(parts)], str(path)

    return sorted(paths, key=key)


def read_image(path: StrPath, *, keep_alpha: bool = False, scale: Scale | None = None) -> np.ndarray:
    """The picture in a file, rotated by its EXIF tag. With `keep_alpha`, a transparent picture is BGRA."""
    with _open_file(path) as file, _decoding(file, str(path)) as image:
        if keep_alpha and image.has_transparency_data and not image.mode.startswith("I"):
            return cv2.cvtColor(np.asarray(_upright(image).convert("RGBA")), cv2.COLOR_RGBA2BGRA)
        return _pixels(_upright(image), scale)


def decode_image(data: bytes, max_pixels: int = MAX_PIXELS) -> np.ndarray:
    """The picture in these bytes. The size is checked against `max_pixels` before decoding."""
    with _decoding(io.BytesIO(data), "the upload", max_pixels) as image:
        return _pixels(_upright(image))


def is_picture(path: StrPath) -> bool:
    """Whether the file is a picture, judged by its suffix, or by its header if it has no suffix."""
    if Path(path).suffix or not os.path.isfile(path):  # noqa: PTH113 - it never raises
        return bool(_SUFFIX.fullmatch(Path(path).suffix))
    with suppress(InputError), _open_file(path) as file, _decoding(file, str(path)):
        return True
    return False


def is_animation(path: StrPath) -> bool:
    """Whether the file holds several frames. The depth maps and previews in a phone's JPEG do not count."""
    with suppress(InputError), _open_file(path) as file, _decoding(file, str(path)) as image:
        if image.format != "MPO" and getattr(image, "is_animated", False):
            size = image.size
            image.seek(1)
            return image.size == size
    return False


def read_frames(path: StrPath, scale: Scale | None = None) -> Iterator[tuple[np.ndarray, float | None]]:
    """Each frame of an animation or a stack, and the seconds that it lasts if the file says so."""
    with _open_file(path) as file, _decoding(file, str(path)) as image:
        for frame in ImageSequence.Iterator(image):
            if frame.width * frame.height > MAX_PIXELS:
                raise Image.DecompressionBombError
            pixels = _pixels(frame, scale)
            milliseconds = frame.info.get("duration")
            if frame.format == "GIF" and (milliseconds or 0) <= 10:
                milliseconds = 100  # as browsers play it
            yield pixels, milliseconds / 1000 if milliseconds else None


def _open_file(path: StrPath) -> IO[bytes]:
    try:
        return Path(path).open("rb")
    except OSError as error:
        raise InputError(f"cannot read the picture {path}: {error.strerror}; check the path") from error
    except ValueError:
        raise InputError(f"cannot read the picture {str(path)!r}: no file can have that name") from None


@contextmanager
def _decoding(file: IO[bytes], name: str, max_pixels: int = MAX_PIXELS) -> Iterator[Image.Image]:
    """Yield the image with only its header read, and turn any decoding failure into an InputError."""
    try:
        with _WARNINGS_LOCK, warnings.catch_warnings(action="ignore"):
            image = Image.open(file, formats=_FORMATS)
        if image.width * image.height > max_pixels:
            raise Image.DecompressionBombError
        yield image
    except Image.DecompressionBombError:
        raise InputError(f"{name} has more than {max_pixels:,} pixels; scale it down") from None
    except Image.UnidentifiedImageError:
        raise InputError(f"{name} is not a picture that can be read; save it as PNG or JPEG") from None
    except Exception as error:  # Pillow's decoders raise many kinds
        raise InputError(f"{name} is a damaged or cut-off picture; save or copy it again") from error


def _upright(image: Image.Image) -> Image.Image:
    image.load()
    # Broken metadata is no reason to refuse good pixels.
    with _WARNINGS_LOCK, warnings.catch_warnings(action="ignore"), suppress(Exception):
        ImageOps.exif_transpose(image, in_place=True)
    return image


def _pixels(image: Image.Image, scale: Scale | None = None) -> np.ndarray:
    if image.mode.startswith(("I", "F")):
        deep = np.asarray(image)
        return scale(deep) if scale else AutoLevels().to_8_bits(deep, 0.0)
    if image.has_transparency_data:
        image = _flatten(image)
    if image.mode in ("1", "L"):
        return np.array(image.convert("L"))
    return cv2.cvtColor(np.asarray(image if image.mode == "RGB" else image.convert("RGB")), cv2.COLOR_RGB2BGR)


def _flatten(image: Image.Image) -> Image.Image:
    """Composite a transparent image onto white, or onto black if the image itself is nearly white."""
    mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
    image = image.convert("RGBA")
    alpha = image.getchannel("A")
    brightness = cv2.mean(np.asarray(image.convert("L")), np.asarray(alpha))[0]
    flat = Image.new(mode, image.size, "black" if brightness > 200 else "white")
    flat.paste(image.convert(mode), mask=alpha)
    return flat
