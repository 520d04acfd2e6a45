"""Makes each of a decoder's frames an upright 8-bit `Frame`, in the cheapest way that its format allows."""

import math
import re

import av
import cv2
import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.files.levels import Levels, is_narrow
from saccade_server.sources.decoding.frame import DecodedFrame, Layout, planar_layout, samples, to_bgr, turned

_YCGCO, _BT2020 = 8, 9  # FFmpeg's numbers for colour spaces


class Pictures:
    """For the frames of one video, of which `first` tells how it was held and whether it shows heat."""

    def __init__(self, first: av.VideoFrame) -> None:
        self.turns, self._mirrored = _orientation(first)
        self._levels = Levels()
        layout = planar_layout(first.format.name)
        self._thermal = layout is not None and layout.bits > 8 and _looks_thermal(first, layout)

    def frame_of(self, decoded: av.VideoFrame, t: float) -> Frame:
        if decoded.colorspace == _YCGCO or decoded.colorspace > _BT2020:
            decoded.colorspace = _BT2020  # swscale refuses these; wrong hues are better than no video
        name = decoded.format.name
        layout = planar_layout(name)
        self._thermal = self._thermal and layout is not None and _is_colourless(decoded, layout)
        if layout and self._thermal:
            pixels = self._levels.to_8_bits(samples(decoded, 0, layout.bits), t, 2**layout.bits - 1)
        elif layout and not self._mirrored:
            return DecodedFrame(decoded, layout, self.turns)
        elif grey := re.fullmatch(r"gray(\d+)([lb])e", name):
            bits = int(grey[1])
            deep = (
                samples(decoded, 0, bits)
                if bits <= 16
                else samples(decoded.reformat(format="gray16le"), 0, 16)
            )
            deep = deep.byteswap() if grey[2] == "b" and bits <= 16 else deep
            pixels = self._levels.to_8_bits(deep, t, 2**bits - 1 if bits < 16 else None)
        elif name.startswith("grayf32"):
            pixels = self._levels.to_8_bits(decoded.to_ndarray(), t)
        else:
            pixels = to_bgr(decoded)
        pixels = turned(pixels, self.turns)
        pixels = np.ascontiguousarray(cv2.flip(pixels, 1) if self._mirrored else pixels)
        pixels.setflags(write=False)
        return Frame(pixels)


def _orientation(frame: av.VideoFrame) -> tuple[int, bool]:
    """The quarter turns clockwise that make it upright, and whether left and right are then to be swapped."""
    side_data = frame.side_data.get("DISPLAYMATRIX")
    if side_data is None:
        return 0, False
    a, b, _, c, d = np.frombuffer(bytes(side_data), np.int32)[:5].tolist()
    mirrored = a * d < b * c
    return round(math.atan2(b, -a if mirrored else a) / (math.pi / 2)) % 4, mirrored


def _looks_thermal(frame: av.VideoFrame, layout: Layout) -> bool:
    """Grey and faint, but neither blank nor near black, as ordinary video is while it fades in."""
    luma, white = samples(frame, 0, layout.bits)[::4, ::4], 2**layout.bits - 1
    lit = luma.min() > (white / 10 if layout.bits < 16 else white / 14)
    return bool(lit and luma.min() < luma.max() and is_narrow(luma, white)) and _is_colourless(frame, layout)


def _is_colourless(frame: av.VideoFrame, layout: Layout) -> bool:
    neutral, slack = 2 ** (layout.bits - 1), 2 ** (layout.bits - 8)
    planes = (samples(frame, index, layout.bits)[::8, ::8] for index in (1, 2))
    return all(neutral - slack <= plane.min() and plane.max() <= neutral + slack for plane in planes)
