"""Makes the picture for an encoder, from the decoder's own planes where there are any."""

from collections.abc import Sequence

import av
import cv2
import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.framing.layouts import Pane
from saccade_server.outputs.pictures import drawing
from saccade_server.outputs.pictures.colour import Colours, colours_of, tone_mapped
from saccade_server.outputs.pictures.cropping import arranged, arranged_picture
from saccade_server.sources.decoding.frame import (
    Original,
    is_full_range,
    original_of,
    planar_layout,
    reformatted,
    samples,
    to_bgr,
)

_SWSCALE_MATRICES = {1: "itu709", 4: "fcc", 7: "smpte240m", 9: "bt2020"}  # the others are BT.601


def for_encoder(
    frame: Frame, panes: Sequence[Pane], size: tuple[int, int], sdr: bool = False
) -> np.ndarray | av.VideoFrame:
    """Tagged 4:2:0 YUV with even sides if the frame came from YUV, and otherwise BGR.

    HDR gives 10 bits, unless `sdr` asks for it to be tone-mapped. All else gives 8.
    """
    original = original_of(frame)
    if original is None:
        return drawing.colour_copy(arranged_picture(frame, panes, size))
    cut = _crop_yuv(original, (frame.width, frame.height), panes, size)
    return conformed(cut, Colours()) if sdr and colours_of(cut).is_hdr else cut


def for_drawing(frame: Frame) -> tuple[np.ndarray, Colours]:
    """A BGR copy of the whole picture as a player shows it, and the tags for its video."""
    original = original_of(frame)
    if original is None:
        return drawing.colour_copy(frame.pixels), Colours()
    colours = colours_of(original.picture)
    if colours.is_hdr:
        return original.upright(tone_mapped(_planar(original.picture))).copy(), Colours()
    picture = to_bgr(original.picture, _swscale_matrix(colours))
    return original.upright(picture).copy(), colours


def conformed(
    picture: np.ndarray | av.VideoFrame, colours: Colours, size: tuple[int, int] | None = None
) -> av.VideoFrame:
    """The picture for an encoder that was set up with `colours`. A broadcast may change them midway."""
    if isinstance(picture, av.VideoFrame) and colours_of(picture).is_hdr and not colours.is_hdr:
        picture = tone_mapped(picture)
    if isinstance(picture, np.ndarray):
        picture = av.VideoFrame.from_ndarray(picture, format="bgr24")
    elif colours_of(picture) == colours:
        return picture
    into_hdr = {}
    if colours.is_hdr:
        picture.color_primaries, picture.color_trc = colours_of(picture)[1:]
        into_hdr = {"dst_color_primaries": colours.primaries, "dst_color_trc": colours.transfer}
    frame = reformatted(
        picture,
        "yuv420p10le" if colours.is_hdr else "yuv420p",
        width=size and size[0],
        height=size and size[1],
        dst_colorspace=_swscale_matrix(colours),
        dst_color_range="MPEG",
        **into_hdr,
    )
    colours.tag(frame)
    return frame


def _swscale_matrix(colours: Colours) -> str:
    return _SWSCALE_MATRICES.get(colours.matrix, "itu601")


def _planar(picture: av.VideoFrame) -> av.VideoFrame:
    if planar_layout(picture.format.name):
        return picture
    colours = colours_of(picture)
    matrix = _swscale_matrix(colours)
    name = "yuv444p10le" if colours.is_hdr else "yuv444p"
    return reformatted(picture, name, src_colorspace=matrix, dst_colorspace=matrix, dst_color_range="MPEG")


def _crop_yuv(
    original: Original, frame_size: tuple[int, int], panes: Sequence[Pane], size: tuple[int, int]
) -> av.VideoFrame:
    """Crop the decoder's YUV planes directly, which is quicker than going through BGR and loses no colour."""
    source = _planar(original.picture)
    layout = planar_layout(source.format.name)
    assert layout
    colours = colours_of(source)
    full_range = is_full_range(source)
    bits = 10 if colours.is_hdr else 8
    is_even = size[0] % 2 == size[1] % 2 == 0
    planes = []
    for index in range(3):
        plane = original.upright(samples(source, index, layout.bits))
        black = (128 if index else 0 if full_range else 16) << (layout.bits - 8)
        part = arranged(plane, frame_size, panes, size, black, halved=index > 0 and is_even)
        if not is_even:
            part = cv2.copyMakeBorder(part, 0, size[1] % 2, 0, size[0] % 2, cv2.BORDER_REPLICATE)
            part = cv2.resize(part, None, fx=0.5, fy=0.5) if index else part
        part = _in_limited_range(part, index > 0, full_range, layout.bits, bits)
        planes.append(part if part.flags.writeable and part.strides[0] > 0 else part.copy())
    cut = av.VideoFrame.from_dlpack(tuple(planes), "yuv420p") if bits == 8 else _deep_frame(planes)
    colours.tag(cut)
    return cut


def _in_limited_range(
    plane: np.ndarray, is_chroma: bool, full_range: bool, bits: int, to_bits: int
) -> np.ndarray:
    """Many players assume limited range."""
    gain = 2.0 ** (to_bits - bits)
    offset = 0.0
    if full_range:
        gain = (224 if is_chroma else 219) * 2 ** (to_bits - 8) / (2**bits - 1)
        offset = 2 ** (to_bits - 1) - gain * 2 ** (bits - 1) if is_chroma else 2 ** (to_bits - 4)
    if to_bits == 8:
        return plane if gain == 1 else cv2.convertScaleAbs(plane, alpha=gain, beta=offset)
    if gain != 1:
        plane = cv2.addWeighted(plane, gain, plane, 0, offset, dtype=cv2.CV_16U)
    return np.minimum(plane, 2**to_bits - 1)  # cubic scaling overshoots


def _deep_frame(planes: list[np.ndarray]) -> av.VideoFrame:
    frame = av.VideoFrame(planes[0].shape[1], planes[0].shape[0], "yuv420p10le")
    for index, plane in enumerate(planes):
        samples(frame, index, 10)[:] = plane
    return frame
