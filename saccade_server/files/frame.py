"""One frame as the stages read it, so that a source need convert only what someone asks for."""

import cv2
import numpy as np


class Frame:
    """A frame whose pixels are at hand. A decoder's subclass makes them when they are first read.

    Every array is uint8, upright and not to be written to.
    """

    __slots__ = ("_pixels", "height", "width")

    plane_gain = 1.0  # what a difference in `plane` is worth in grey levels of `pixels`
    plane_black = 0  # the value in `plane` of what is black in `pixels`

    def __init__(self, pixels: np.ndarray) -> None:
        self._pixels = pixels
        self.height: int = pixels.shape[0]
        self.width: int = pixels.shape[1]

    @property
    def pixels(self) -> np.ndarray:
        """The whole picture, grey or BGR, contiguous and read-only."""
        return self._pixels

    @property
    def plane(self) -> np.ndarray:
        """The cheapest picture that shows brightness: as `pixels`, but its rows may be padded at the end."""
        return self.pixels

    def part(self, left: int, top: int, right: int, bottom: int) -> np.ndarray:
        """`pixels[top:bottom, left:right]`, for a box within the frame."""
        return self.pixels[top:bottom, left:right]

    def resized(self, left: int, top: int, right: int, bottom: int, size: tuple[int, int]) -> np.ndarray:
        """That part at about the cost of this width and height, however large it is."""
        return resize(self.part(left, top, right, bottom), size)


def resize(picture: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """Each pixel from at most sixteen: far cheaper than the mean of its whole area, and nearly as smooth."""
    if picture.shape[1] > 2 * size[0]:
        picture = cv2.resize(picture, (2 * size[0], 2 * size[1]))
    return cv2.resize(picture, size)


def as_bytes(plane: np.ndarray) -> tuple[np.ndarray, int, int]:
    """A picture's memory with any padding, its channels, and the bytes from one row to the next."""
    channels = 1 if plane.ndim == 2 else 3
    if not plane.flags.c_contiguous:
        row_bytes, used = plane.strides[0], plane.shape[1] * channels
        if row_bytes >= used and plane[0].flags.c_contiguous:
            size = row_bytes * (len(plane) - 1) + used
            return np.lib.stride_tricks.as_strided(plane, (size,), (1,), writeable=False), channels, row_bytes
    pixels = plane.ravel()
    pixels.setflags(write=False)  # so that one compiled kernel serves every source
    return pixels, channels, plane.shape[1] * channels
