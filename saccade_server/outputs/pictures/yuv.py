"""Makes the framed picture for an encoder, from the decoder's own planes where there are any."""

from collections.abc import Sequence

import av
import cv2
import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.framing.layouts import Pane
from saccade_server.outputs.pictures import drawing
from saccade_server.outputs.pictures.cropping import arranged, arranged_picture
from saccade_server.outputs.pictures.encoder import BT601, UNSPECIFIED
from saccade_server.sources.decoding.frame import DecodedFrame, planar_layout, samples, turned

_STANDARD_DEFINITION_PX = 576


def for_encoder(frame: Frame, panes: Sequence[Pane], size: tuple[int, int]) -> np.ndarray | av.VideoFrame:
    """YUV if the frame has it, and otherwise BGR."""
    if isinstance(frame, DecodedFrame) and size[0] % 2 == size[1] % 2 == 0:
        return _crop_yuv(frame, panes, size)
    return drawing.colour_copy(arranged_picture(frame, panes, size))


def _crop_yuv(frame: DecodedFrame, panes: Sequence[Pane], size: tuple[int, int]) -> av.VideoFrame:
    """Crop the decoder's YUV planes directly, which is quicker than going through BGR and loses no colour."""
    source = frame.decoded
    layout = planar_layout(source.format.name)
    assert layout
    planes = []
    for index in range(3):
        plane = turned(samples(source, index, layout.bits), frame.turns)
        black = (128 if index else frame.plane_black) << (layout.bits - 8)
        part = arranged(plane, (frame.width, frame.height), panes, size, black, halved=index > 0)
        gain = 2.0 ** (8 - layout.bits)
        offset = 0.0
        if not frame.plane_black:  # convert full range to limited range, which many players assume
            gain = gain * (224 if index else 219) / 255
            offset = 128 * 31 / 255 if index else 16
        part = part if gain == 1 else cv2.convertScaleAbs(part, alpha=gain, beta=offset)
        planes.append(part if part.flags.writeable and part.strides[0] > 0 else part.copy())
    cut = av.VideoFrame.from_dlpack(tuple(planes), "yuv420p")  # which copies nothing
    # Players guess an unspecified colour space from the size, which scaling may change.
    guessed = source.colorspace == UNSPECIFIED and source.height <= _STANDARD_DEFINITION_PX
    cut.colorspace = BT601 if guessed else source.colorspace
    cut.color_primaries = source.color_primaries
    cut.color_trc = source.color_trc
    return cut
