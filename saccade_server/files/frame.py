"""The interface through which stages read a frame, so that a source converts only the pixels they use."""

import cv2
import numpy as np

MAX_VIDEO_SIDE_PX = 8192  # of a square; the limit is on the number of pixels
MAX_VIDEO_PIXELS = MAX_VIDEO_SIDE_PX**2


class Frame:
    """A frame backed by an array. Subclasses decode or convert their pixels on first use instead.

    Every array that a frame returns is uint8 and upright, and must not be modified.
    """

    __slots__ = ("_pixels", "height", "width")

    plane_gain = 1.0  # the grey level is `(plane - plane_black) * plane_gain`
    plane_black = 0  # 16 for limited-range video
    # True if it came undecoded and about as long as the frame before, so a peek is not worth the decoding.
    seems_unchanged = False

    def __init__(self, pixels: np.ndarray) -> None:
        self._pixels = pixels
        self.height: int = pixels.shape[0]
        self.width: int = pixels.shape[1]

    @property
    def jpeg(self) -> bytes | None:
        """The whole picture, if it came as a JPEG."""
        return None

    @property
    def pixels(self) -> np.ndarray:
        """The whole picture, grey or BGR, contiguous and read-only."""
        return self._pixels

    @property
    def plane(self) -> np.ndarray:
        """The cheapest image that carries brightness: a luma plane, or `pixels`. Rows may be padded."""
        return self.pixels

    def reduced(self, max_step: float) -> tuple[np.ndarray, int]:
        """`plane`, or a cheaper one whose pixels each cover `step` <= `max_step` a side; and that step."""
        return self.plane, 1

    def jfif_planes(self) -> list[np.ndarray] | None:
        """Y, Cb and Cr as a JPEG holds them, in full-range BT.601, if that is cheaper than `pixels`."""
        return None

    def part(self, left: int, top: int, right: int, bottom: int) -> np.ndarray:
        """`pixels[top:bottom, left:right]`, for a box within the frame."""
        return self.pixels[top:bottom, left:right]

    def resized(self, left: int, top: int, right: int, bottom: int, size: tuple[int, int]) -> np.ndarray:
        """`part` resized to (width, height), at a cost that depends on `size` and not on the part's area."""
        return resize(self.part(left, top, right, bottom), size)


def read_only(picture: np.ndarray) -> np.ndarray:
    picture.setflags(write=False)
    return picture


def resize(picture: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """Bilinear resize, in two passes for a large reduction: nearly as smooth as INTER_AREA, far cheaper."""
    if picture.shape[1] > 2 * size[0]:
        picture = cv2.resize(picture, (2 * size[0], 2 * size[1]))
    return cv2.resize(picture, size)


def as_bytes(plane: np.ndarray) -> tuple[np.ndarray, int, int]:
    """The image as flat bytes, row padding included; its number of channels; and its row stride."""
    channels = 1 if plane.ndim == 2 else 3
    if not plane.flags.c_contiguous:
        row_bytes = plane.strides[0]
        used = plane.shape[1] * channels
        if row_bytes >= used and plane[0].flags.c_contiguous:
            size = row_bytes * (len(plane) - 1) + used
            return np.lib.stride_tricks.as_strided(plane, (size,), (1,), writeable=False), channels, row_bytes
    pixels = plane.ravel()
    pixels.setflags(write=False)  # numba would compile a second kernel for writable arrays
    return pixels, channels, plane.shape[1] * channels
