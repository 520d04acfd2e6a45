"""A camera's uncompressed buffer as a frame. Stages read its luma, and colour is converted on demand.

`pixels` and `part` are exactly what OpenCV's capture converts the same buffer to.
"""

from abc import ABC, abstractmethod

import cv2
import numpy as np

from saccade_server.errors import InputError
from saccade_server.files.frame import Frame, read_only, resize
from saccade_server.geometry import Rect
from saccade_server.sources.camera.v4l2 import PixelFormat

# Takes (Y, U, V, 1) to (B, G, R) as OpenCV does, by BT.601 in limited range.
_YUV_TO_BGR = np.array([[1.164, 2.018, 0.0], [1.164, -0.391, -0.813], [1.164, 0.0, 1.596]])
_YUV_TO_BGR = np.column_stack([_YUV_TO_BGR, -_YUV_TO_BGR @ [16, 128, 128]])
# Up to this many pixels for each one of the result, converting before resizing is the cheaper order.
_MAX_CONVERTED_RATIO = 4


class ShortBufferError(InputError):
    """The buffer ends before the picture does."""


class RawFrame(Frame, ABC):
    """A view of the flat bytes in `buffer`. Raises ShortBufferError if they are too few."""

    __slots__ = ("_bgr", "_fourcc")

    pixel_bytes = 1  # in a row of the first plane
    buffer_rows = 1.0  # for each row of the picture

    def __init__(self, buffer: np.ndarray, layout: PixelFormat) -> None:
        self.width = layout.width
        self.height = layout.height
        self._fourcc = layout.fourcc
        self._bgr: np.ndarray | None = None
        self._find_planes(read_only(buffer), self.stride(layout))

    @classmethod
    def stride(cls, layout: PixelFormat) -> int:
        """The driver's stride, if that fits its buffers. Some leave it at 0, or count the chroma into it."""
        unpadded = layout.width * cls.pixel_bytes
        fits = layout.stride * layout.height * cls.buffer_rows <= layout.buffer_bytes
        return max(layout.stride, unpadded) if fits else unpadded

    @property
    def pixels(self) -> np.ndarray:
        if self._bgr is None:
            self._bgr = read_only(self._converted(Rect(0, 0, self.width, self.height)))
        return self._bgr

    def part(self, left: int, top: int, right: int, bottom: int) -> np.ndarray:
        area = max(0, right - left) * max(0, bottom - top)
        # For a large part convert everything, which the next reader then has for nothing.
        if self._bgr is not None or not 0 < 2 * area < self.width * self.height:
            return self.pixels[top:bottom, left:right]
        even = _on_chroma_grid(left, top, right, bottom)
        picture = read_only(self._converted(even))
        return picture[top - even.top : bottom - even.top, left - even.left : right - even.left]

    def resized(self, left: int, top: int, right: int, bottom: int, size: tuple[int, int]) -> np.ndarray:
        if (right - left) * (bottom - top) <= _MAX_CONVERTED_RATIO * size[0] * size[1]:
            return super().resized(left, top, right, bottom, size)
        # Never use the cached BGR picture: the result must not depend on whether an output has read it.
        luma = resize(self.plane[top:bottom, left:right], size)
        return self._coloured(luma, _on_chroma_grid(left, top, right, bottom))

    @abstractmethod
    def _find_planes(self, buffer: np.ndarray, stride: int) -> None:
        """Keep a view of each plane."""

    @abstractmethod
    def _converted(self, even: Rect) -> np.ndarray:
        """A part with even edges, in BGR."""

    @abstractmethod
    def _coloured(self, luma: np.ndarray, even: Rect) -> np.ndarray:
        """The resized luma of a part, in BGR, with that part's chroma."""


class Yuv422Frame(RawFrame):
    """YUYV or UYVY: one plane, in which each pair of pixels shares a U and a V."""

    __slots__ = ("_luma", "_packed")

    pixel_bytes = 2
    plane_black = 16
    plane_gain = 255 / 219

    def _find_planes(self, buffer: np.ndarray, stride: int) -> None:
        self._packed = _rows(buffer, 0, self.height, 2 * self.width, stride).reshape(self.height, -1, 2)
        self._luma: np.ndarray | None = None

    @property
    def plane(self) -> np.ndarray:
        if self._luma is None:  # the kernels read runs of adjacent bytes, so it takes a copy
            words = self._packed.view("<u2")[..., 0]
            # Narrowing keeps the low byte, several times faster than cv2.extractChannel does.
            self._luma = read_only((words if self._fourcc == "YUYV" else words >> 8).astype(np.uint8))
        return self._luma

    def _converted(self, even: Rect) -> np.ndarray:
        code = cv2.COLOR_YUV2BGR_YUYV if self._fourcc == "YUYV" else cv2.COLOR_YUV2BGR_UYVY
        return cv2.cvtColor(self._packed[even.slices], code)

    def _coloured(self, luma: np.ndarray, even: Rect) -> np.ndarray:
        pairs = self._packed[even.slices].reshape(even.height, -1, 4)
        small = resize(pairs, (luma.shape[1], luma.shape[0]))
        chroma = [cv2.extractChannel(small, self._fourcc.index(name)) for name in "UV"]
        return cv2.transform(cv2.merge([luma, *chroma]), _YUV_TO_BGR)


class Yuv420Frame(RawFrame):
    """A luma plane, then chroma at half its size: interleaved in NV12 and NV21, apart in YU12 and YV12."""

    __slots__ = ("_chroma", "_luma")

    buffer_rows = 1.5
    plane_black = 16
    plane_gain = 255 / 219

    def _find_planes(self, buffer: np.ndarray, stride: int) -> None:
        self._luma = _rows(buffer, 0, self.height, self.width, stride)
        start = self.height * stride
        rows = self.height // 2
        if self._fourcc.startswith("NV"):
            self._chroma = [_rows(buffer, start, rows, self.width, stride).reshape(rows, -1, 2)]
        else:
            both = _rows(buffer, start, 2 * rows, self.width // 2, stride // 2)
            self._chroma = [both[:rows], both[rows:]]

    @property
    def plane(self) -> np.ndarray:
        return self._luma

    def _converted(self, even: Rect) -> np.ndarray:
        planes = self._chroma_within(even)
        chroma = planes[0] if len(planes) == 1 else cv2.merge(planes)
        code = cv2.COLOR_YUV2BGR_NV21 if self._is_v_first else cv2.COLOR_YUV2BGR_NV12
        return cv2.cvtColorTwoPlane(self._luma[even.slices], chroma, code)

    def _coloured(self, luma: np.ndarray, even: Rect) -> np.ndarray:
        planes = self._chroma_within(even)
        # OpenCV resizes two channels far more slowly than one after the other.
        apart = cv2.split(planes[0]) if len(planes) == 1 else planes
        chroma = [resize(plane, (luma.shape[1], luma.shape[0])) for plane in apart]
        matrix = _YUV_TO_BGR[:, [0, 2, 1, 3]] if self._is_v_first else _YUV_TO_BGR
        return cv2.transform(cv2.merge([luma, *chroma]), matrix)

    @property
    def _is_v_first(self) -> bool:
        return self._fourcc in ("NV21", "YV12")

    def _chroma_within(self, even: Rect) -> list[np.ndarray]:
        half = Rect(*(edge // 2 for edge in even))
        return [plane[half.slices] for plane in self._chroma]


class GreyFrame(RawFrame):
    """One plane in full range."""

    __slots__ = ("_grey",)

    def _find_planes(self, buffer: np.ndarray, stride: int) -> None:
        self._grey = _rows(buffer, 0, self.height, self.width, stride)

    @property
    def plane(self) -> np.ndarray:
        return self._grey

    def _converted(self, even: Rect) -> np.ndarray:
        return cv2.cvtColor(self._grey[even.slices], cv2.COLOR_GRAY2BGR)

    def _coloured(self, luma: np.ndarray, even: Rect) -> np.ndarray:
        return cv2.cvtColor(luma, cv2.COLOR_GRAY2BGR)


RAW_FRAMES: dict[str, type[RawFrame]] = {
    "YUYV": Yuv422Frame,
    "UYVY": Yuv422Frame,
    "NV12": Yuv420Frame,
    "NV21": Yuv420Frame,
    "YU12": Yuv420Frame,
    "YV12": Yuv420Frame,
    "GREY": GreyFrame,
}


def is_raw(layout: PixelFormat) -> bool:
    """Whether one of RAW_FRAMES reads this format."""
    has_whole_chroma = layout.fourcc == "GREY" or layout.width % 2 == layout.height % 2 == 0
    return layout.fourcc in RAW_FRAMES and has_whole_chroma


def is_padded(layout: PixelFormat) -> bool:
    kind = RAW_FRAMES[layout.fourcc]
    return kind.stride(layout) > layout.width * kind.pixel_bytes


def _rows(buffer: np.ndarray, start: int, count: int, row_bytes: int, stride: int) -> np.ndarray:
    """A view of `count` rows without their padding, which the last row need not have."""
    if len(buffer) < start + (count - 1) * stride + row_bytes:
        raise ShortBufferError("a frame is cut short")
    return np.ndarray((count, row_bytes), np.uint8, buffer, start, (stride, 1))


def _on_chroma_grid(left: int, top: int, right: int, bottom: int) -> Rect:
    """The smallest rectangle around this one that has even edges."""
    return Rect(left - left % 2, top - top % 2, right + right % 2, bottom + bottom % 2)
