"""What a video's samples mean, and how to show them on an ordinary screen."""

from functools import cache
from typing import NamedTuple

import av
import cv2
import numpy as np

from saccade_server.sources.decoding.frame import HLG, PQ, is_full_range, planar_layout, samples, yuv_to_bgr

BT709 = 1  # these are FFmpeg's codes for matrices, primaries and transfer functions
BT601 = 6
BT2020 = 9
LIMITED_RANGE = 1
_UNSTATED = (0, 2, 3)

_REFERENCE_WHITE_NITS = 203  # by ITU-R BT.2408
_KNEE = 0.4  # of reference white; brighter light is compressed into what remains
_BRIGHTEST = 64  # times reference white, which is beyond PQ's peak
_STEPS = 4096  # in each look-up table
_TO_BT709 = {  # for linear B, G and R, from BT.2020 and from Display P3
    BT2020: [[1.1187, -0.1006, -0.0182], [-0.0083, 1.1329, -0.1246], [-0.0728, -0.5876, 1.6605]],
    12: [[1.0983, -0.0786, -0.0196], [0, 1.0421, -0.0421], [0, -0.2249, 1.2249]],
}


class Colours(NamedTuple):
    matrix: int = BT601
    primaries: int = BT709
    transfer: int = BT709

    @property
    def is_hdr(self) -> bool:
        return self.transfer in (PQ, HLG)

    def tag(self, target: av.VideoFrame | av.VideoCodecContext) -> None:
        target.colorspace, target.color_primaries, target.color_trc = self
        target.color_range = LIMITED_RANGE


def colours_of(frame: av.VideoFrame) -> Colours:
    """The frame's tags. Players guess a missing matrix from the size, so it is fixed before any scaling."""
    is_hdr = frame.color_trc in (PQ, HLG)
    matrix = frame.colorspace
    if matrix in _UNSTATED:
        is_hd = max(frame.width, frame.height) >= 1280 or min(frame.width, frame.height) > 576
        matrix = BT2020 if is_hdr else BT709 if is_hd else BT601
    primaries = frame.color_primaries
    if primaries in _UNSTATED:
        primaries = BT2020 if matrix == BT2020 else BT709
    return Colours(matrix, primaries, BT709 if frame.color_trc in _UNSTATED else frame.color_trc)


def tone_mapped(frame: av.VideoFrame) -> np.ndarray:
    """A planar YUV frame in HLG or PQ, as 8-bit BGR in BT.709.

    swscale can do this too, but takes seconds to start, and either clips highlights or makes white grey.
    """
    layout = planar_layout(frame.format.name)
    assert layout
    colours = colours_of(frame)
    planes = [samples(frame, index, layout.bits).astype(np.uint16, copy=False) for index in range(3)]
    yuv = cv2.merge([cv2.resize(plane, (frame.width, frame.height)) for plane in planes])
    to_signal = yuv_to_bgr(colours.matrix, 0 if is_full_range(frame) else 16) * (_STEPS - 1) / 255
    to_signal[:, :3] /= 2 ** (layout.bits - 8)
    signal: np.ndarray = cv2.transform(yuv, to_signal)
    light = _light_table(colours.transfer).take(signal, mode="clip")
    if colours.primaries in _TO_BT709:
        light = cv2.transform(light, np.array(_TO_BT709[colours.primaries]))
    # The square root spends the table's steps on the shadows, where they would show.
    root = np.sqrt(np.maximum(light, 0, out=light), out=light)
    root *= (_STEPS - 1) / _BRIGHTEST**0.5
    return _display_table().take(root.astype(np.uint16), mode="clip")


@cache
def _light_table(transfer: int) -> np.ndarray:
    """The light for each signal level, by ITU-R BT.2100, with reference white at 1."""
    signal = np.linspace(0, 1, _STEPS)
    if transfer == PQ:
        root = signal ** (1 / 78.84375)
        nits = 10_000 * (np.maximum(root - 0.8359375, 0) / (18.8515625 - 18.6875 * root)) ** (1 / 0.15930176)
    else:
        bright = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
        nits = 1000 * np.where(signal <= 0.5, signal**2 / 3, bright) ** 1.2
    return (nits / _REFERENCE_WHITE_NITS).astype(np.float32)


@cache
def _display_table() -> np.ndarray:
    """The 8-bit level for each square root of light: Reinhard's curve above the knee, then gamma 2.4."""
    light = _BRIGHTEST * np.linspace(0, 1, _STEPS) ** 2
    excess = np.maximum(light - _KNEE, 0)
    compressed = np.minimum(light, _KNEE) + (1 - _KNEE) * excess / (excess + 1 - _KNEE)
    return np.round(255 * compressed ** (1 / 2.4)).astype(np.uint8)
