"""Turns the decoder's frames into upright 8-bit `Frame`s, converting colour only when it is read."""

import math
import re
import threading
from functools import cache
from typing import Any, NamedTuple

import av
import cv2
import numpy as np
from av.video.reformatter import ColorRange, VideoReformatter

from saccade_server.files.frame import Frame, read_only, resize
from saccade_server.files.levels import AutoLevels, is_narrow
from saccade_server.geometry import Rect

_ALIGN = 16  # at other widths, swscale's scalar tail gives pixels that differ from the whole frame's
_QUARTER_TURNS = {1: cv2.ROTATE_90_CLOCKWISE, 2: cv2.ROTATE_180, 3: cv2.ROTATE_90_COUNTERCLOCKWISE}
# Kr and Kb for each AVColorSpace value. Any other colour space is treated as BT.601.
_LUMA_COEFFICIENTS = {1: (0.2126, 0.0722), 4: (0.30, 0.11), 7: (0.212, 0.087), 9: (0.2627, 0.0593)}
_BT601 = 5  # AVColorSpace values
_YCGCO = 8
_BT2020 = 9
PQ = 16  # AVColorTransferCharacteristic values
HLG = 18
_per_thread = threading.local()


class YuvLayout(NamedTuple):
    """A planar YUV format. The chroma planes are subsampled by `2**x_shift` and `2**y_shift`."""

    x_shift: int
    y_shift: int
    bits: int
    as_8_bits: str


@cache
def planar_layout(pixel_format: str) -> YuvLayout | None:
    found = re.fullmatch(r"yuv[aj]?(420|422|444)p(?:(\d+)le)?", pixel_format)
    if not found:
        return None
    return YuvLayout(int(found[1] != "444"), int(found[1] == "420"), int(found[2] or 8), f"yuv{found[1]}p")


def samples(frame: av.VideoFrame, index: int, bits: int = 8) -> np.ndarray:
    """A view of one plane of the frame."""
    plane = frame.planes[index]
    rows = np.frombuffer(memoryview(plane), np.uint8 if bits == 8 else np.uint16).reshape(plane.height, -1)
    return rows[:: 1 if plane.line_size > 0 else -1, : plane.width]


def is_full_range(frame: av.VideoFrame) -> bool:
    return frame.color_range == ColorRange.JPEG or "j" in frame.format.name


def reformatted(frame: av.VideoFrame, pixel_format: str, **options: Any) -> av.VideoFrame:
    # `frame.reformat` would build a new converter, with a thread per core, for every frame.
    converters = vars(_per_thread)
    if pixel_format not in converters:
        converters[pixel_format] = VideoReformatter()
    return converters[pixel_format].reformat(frame, format=pixel_format, threads=1, **options)


def to_bgr(frame: av.VideoFrame, matrix: str | None = None) -> np.ndarray:
    """`matrix` is swscale's name for one to use instead of the frame's."""
    return reformatted(frame, "bgr24", src_colorspace=matrix).to_ndarray()


def turned(picture: np.ndarray, turns: int) -> np.ndarray:
    return cv2.rotate(picture, _QUARTER_TURNS[turns]) if turns else picture


class Original(NamedTuple):
    """The decoder's frame at its full depth, or a deinterlaced copy, from which videos are written."""

    picture: av.VideoFrame
    turns: int
    mirrored: bool = False

    def upright(self, plane: np.ndarray) -> np.ndarray:
        plane = turned(plane, self.turns)
        return cv2.flip(plane, 1) if self.mirrored else plane


class ConvertedFrame(Frame):
    """BGR pixels that keep their `original`, as they lack its depth, its colour tags or its deinterlacing."""

    __slots__ = ("original",)

    def __init__(self, pixels: np.ndarray, original: Original) -> None:
        super().__init__(read_only(np.ascontiguousarray(pixels)))
        self.original = original


def original_of(frame: Frame) -> Original | None:
    return frame.original if isinstance(frame, DecodedFrame | ConvertedFrame) else None


class DecodedFrame(Frame):
    """Wraps the decoder's planar YUV frame. `turns` clockwise quarter turns make it upright."""

    __slots__ = (
        "_bgr",
        "_layout",
        "_lock",
        "_plane",
        "decoded",
        "original",
        "plane_black",
        "plane_gain",
        "turns",
    )

    def __init__(
        self, decoded: av.VideoFrame, layout: YuvLayout, turns: int, progressive: av.VideoFrame | None = None
    ) -> None:
        self.decoded = decoded
        self.original = Original(progressive or decoded, turns)
        self.turns = turns
        self._layout = layout
        self.width, self.height = (decoded.width, decoded.height)[:: -1 if turns % 2 else 1]
        full_range = is_full_range(decoded)
        self.plane_black = 0 if full_range else 16
        self.plane_gain = 1.0 if full_range else 255 / 219
        self._bgr: np.ndarray | None = None
        self._plane: np.ndarray | None = None
        self._lock = threading.Lock()  # PyAV modifies a frame's colour tags while converting it

    @property
    def pixels(self) -> np.ndarray:
        with self._lock:
            if self._bgr is None:
                whole = self.decoded
                if self._layout.bits > 8:
                    whole = self._copy_8_bits(Rect(0, 0, whole.width, whole.height))
                self._bgr = read_only(np.ascontiguousarray(turned(to_bgr(whole), self.turns)))
            return self._bgr

    @property
    def plane(self) -> np.ndarray:
        if self._plane is None:
            luma = self._as_8_bits(samples(self.decoded, 0, self._layout.bits))
            self._plane = read_only(turned(luma if luma.strides[0] > 0 else luma.copy(), self.turns))
        return self._plane

    def part(self, left: int, top: int, right: int, bottom: int) -> np.ndarray:
        stored = self.decoded
        area = max(0, right - left) * max(0, bottom - top)
        # Copying out a large part costs more than it saves, and swscale converts odd sizes differently.
        worthwhile = 0 < 2 * area < self.width * self.height and not (stored.width | stored.height) & 1
        if self._bgr is not None or not worthwhile:
            return self.pixels[top:bottom, left:right]
        left, top, right, bottom = self._as_stored(left, top, right, bottom)
        x, y = left - left % _ALIGN, top - top % 4
        aligned_right = min(right + -right % _ALIGN, stored.width)
        aligned = Rect(x, y, aligned_right, min(bottom + -bottom % 4, stored.height))
        picture = to_bgr(self._copy_8_bits(aligned))[top - y : bottom - y, left - x : right - x]
        return read_only(turned(picture, self.turns))

    def resized(self, left: int, top: int, right: int, bottom: int, size: tuple[int, int]) -> np.ndarray:
        # Never use the cached BGR picture: the result must not depend on whether an output has read it.
        size = (size[1], size[0]) if self.turns % 2 else size
        planes = self._planes_within(self._as_stored(left, top, right, bottom))
        small = cv2.merge([self._as_8_bits(resize(plane, size)) for plane in planes])
        matrix = yuv_to_bgr(self.decoded.colorspace, self.plane_black)
        return turned(cv2.transform(small, matrix), self.turns)

    def jfif_planes(self) -> list[np.ndarray] | None:
        if self.turns or self._layout.bits > 8 or (self.width | self.height) & 1:
            return None
        y, u, v = (samples(self.decoded, index) for index in range(3))
        to_y, to_cb, to_cr = _yuv_to_jfif(self.decoded.colorspace, self.plane_black)
        if to_y[1]:  # another colour space weighs the colours differently in its luma
            correction = cv2.addWeighted(u, to_y[1], v, to_y[2], 128 * (1 - to_y[1] - to_y[2]))
            correction = cv2.resize(correction, (self.width, self.height), interpolation=cv2.INTER_NEAREST)
            luma = cv2.addWeighted(y, to_y[0], correction, 1, to_y[3] - 128 * (1 - to_y[1] - to_y[2]))
        else:
            luma = cv2.addWeighted(y, to_y[0], y, 0, to_y[3])
        return [luma, *(cv2.addWeighted(u, row[1], v, row[2], row[3]) for row in (to_cb, to_cr))]

    def _as_stored(self, left: int, top: int, right: int, bottom: int) -> Rect:
        """Map a rectangle of the upright picture to the decoder's unrotated frame."""
        width, height = self.width, self.height
        for _ in range(self.turns):
            left, top, right, bottom = top, width - right, bottom, width - left
            width, height = height, width
        return Rect(left, top, right, bottom)

    def _planes_within(self, rect: Rect) -> list[np.ndarray]:
        left, top, right, bottom = rect
        x_shift, y_shift, bits, _ = self._layout
        rows = slice(top >> y_shift, (bottom + y_shift) >> y_shift)
        columns = slice(left >> x_shift, (right + x_shift) >> x_shift)
        luma, u, v = (samples(self.decoded, index, bits) for index in range(3))
        return [luma[top:bottom, left:right], u[rows, columns], v[rows, columns]]

    def _copy_8_bits(self, rect: Rect) -> av.VideoFrame:
        cut = av.VideoFrame(rect.width, rect.height, self._layout.as_8_bits)
        cut.colorspace = self.decoded.colorspace
        cut.color_range = ColorRange.MPEG if self.plane_black else ColorRange.JPEG
        for index, plane in enumerate(self._planes_within(rect)):
            samples(cut, index)[:] = self._as_8_bits(plane)
        return cut

    def _as_8_bits(self, plane: np.ndarray) -> np.ndarray:
        bits = self._layout.bits
        return plane if bits == 8 else cv2.convertScaleAbs(plane, alpha=2.0 ** (8 - bits))


@cache
def yuv_to_bgr(colour_space: int, black: int) -> np.ndarray:
    """The 3x4 matrix that takes (Y, U, V, 1) to (B, G, R)."""
    red, blue = _LUMA_COEFFICIENTS.get(colour_space, (0.299, 0.114))
    green = 1 - red - blue
    u, v = 2 * (1 - blue), 2 * (1 - red)
    matrix = np.array([[1, u, 0], [1, -u * blue / green, -v * red / green], [1, 0, v]])
    if black:  # limited range
        matrix *= 255 / np.array([219, 224, 224])
    return np.column_stack([matrix, -matrix @ [black, 128, 128]])


@cache
def _yuv_to_jfif(colour_space: int, black: int) -> list[list[float]]:
    """The 3x4 matrix that takes (Y, U, V, 1) to a JPEG's (Y, Cb, Cr)."""
    to_bgr, jfif_to_bgr = (
        np.vstack([matrix, (0, 0, 0, 1)])
        for matrix in (yuv_to_bgr(colour_space, black), yuv_to_bgr(_BT601, 0))
    )
    return np.linalg.solve(jfif_to_bgr, to_bgr)[:3].round(6).tolist()


class FrameConverter:
    """Converts the frames of one video. The first frame gives the orientation and whether it is thermal."""

    def __init__(self, first: av.VideoFrame) -> None:
        self.turns, self._mirrored = orientation(first)
        self._levels = AutoLevels()
        layout = planar_layout(first.format.name)
        is_hdr = first.color_trc in (PQ, HLG)
        self._thermal = (
            layout is not None and layout.bits > 8 and not is_hdr and _looks_thermal(first, layout)
        )

    def convert(
        self, decoded: av.VideoFrame, t: float, progressive: av.VideoFrame | None = None
    ) -> Frame | np.ndarray:
        """`progressive` is a deinterlaced copy of the frame."""
        if decoded.colorspace == _YCGCO or decoded.colorspace > _BT2020:
            decoded.colorspace = _BT2020  # swscale rejects these; wrong hues are better than no video
        name = decoded.format.name
        original = Original(progressive or decoded, self.turns, self._mirrored)
        layout = planar_layout(name)
        self._thermal = self._thermal and layout is not None and _is_colourless(decoded, layout)
        if layout and self._thermal:
            pixels = self._levels.to_8_bits(samples(decoded, 0, layout.bits), t, 2**layout.bits - 1)
        elif layout and not self._mirrored:
            return DecodedFrame(decoded, layout, self.turns, progressive)
        elif grey := re.fullmatch(r"gray(\d+)([lb])e", name):
            bits = int(grey[1])
            if bits > 16:
                deep = samples(decoded.reformat(format="gray16le"), 0, 16)
            else:
                deep = samples(decoded, 0, bits).byteswap() if grey[2] == "b" else samples(decoded, 0, bits)
            pixels = self._levels.to_8_bits(deep, t, 2**bits - 1 if bits < 16 else None)
        elif name.startswith("grayf32"):
            pixels = self._levels.to_8_bits(decoded.to_ndarray(), t)
        else:
            pixels = to_bgr(decoded)
            is_yuv = not decoded.format.is_rgb and len(decoded.format.components) >= 3
            if is_yuv or progressive or decoded.color_trc in (PQ, HLG):
                return ConvertedFrame(original.upright(pixels), original)
        return original.upright(pixels)


def orientation(frame: av.VideoFrame) -> tuple[int, bool]:
    """The clockwise quarter turns that make the frame upright, and whether to mirror it afterwards."""
    side_data = frame.side_data.get("DISPLAYMATRIX")
    if side_data is None:
        return 0, False
    a, b, _, c, d = np.frombuffer(bytes(side_data), np.int32)[:5].tolist()
    mirrored = a * d < b * c
    return round(math.atan2(b, -a if mirrored else a) / (math.pi / 2)) % 4, mirrored


def _looks_thermal(frame: av.VideoFrame, layout: YuvLayout) -> bool:
    """Colourless and low in contrast, but not blank or nearly black like ordinary video that fades in."""
    luma = samples(frame, 0, layout.bits)[::4, ::4]
    white = 2**layout.bits - 1
    lit = luma.min() > (white / 10 if layout.bits < 16 else white / 14)
    return bool(lit and luma.min() < luma.max() and is_narrow(luma, white)) and _is_colourless(frame, layout)


def _is_colourless(frame: av.VideoFrame, layout: YuvLayout) -> bool:
    neutral = 2 ** (layout.bits - 1)
    tolerance = 2 ** (layout.bits - 8)
    planes = (samples(frame, index, layout.bits)[::8, ::8] for index in (1, 2))
    return all(neutral - tolerance <= plane.min() and plane.max() <= neutral + tolerance for plane in planes)
