"""JPEGs with the quirks and the damage that webcams give them."""

import re

import av
import cv2
import numpy as np


def encoded(picture, *options):
    return cv2.imencode(".jpg", picture, options)[1].tobytes()


def decoded(jpeg):
    return cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_UNCHANGED)


def without_tables(jpeg):
    scan = jpeg.index(b"\xff\xda")
    return jpeg[: jpeg.index(b"\xff\xc4", 0, scan)] + jpeg[scan:]


def with_segment(jpeg, marker, content):
    return jpeg[:2] + bytes([0xFF, marker]) + (len(content) + 2).to_bytes(2) + content + jpeg[2:]


def overwritten(jpeg):
    """Damage that leaves the length and the end marker as they were."""
    middle = len(jpeg) // 2
    return jpeg[:middle] + b"\xff\xd3" + jpeg[middle + 2 :]


QUIRKS = {
    "no tables": without_tables,
    "zeros after the end": lambda jpeg: jpeg + bytes(3000),
    "an older frame's data after the end": lambda jpeg: jpeg + jpeg[-700:],
    "zeros before the end": lambda jpeg: jpeg[:-2] + bytes(61) + jpeg[-2:],
    "no end marker": lambda jpeg: jpeg[:-2] + bytes(8),
    "bytes before the start": lambda jpeg: b"\r\n" + jpeg,
    "bytes between segments": lambda jpeg: re.sub(rb"(?=\xff\xdb)", b"\0\0\xff", jpeg, count=1),
    "a thumbnail": lambda jpeg: with_segment(jpeg, 0xE4, encoded(np.zeros((8, 8, 3), np.uint8))),
}
DAMAGE = {
    "cut off": lambda jpeg: jpeg[: len(jpeg) * 2 // 3],
    "cut off and padded": lambda jpeg: jpeg[: len(jpeg) * 2 // 3].ljust(len(jpeg), b"\0"),
    "a lost packet": lambda jpeg: jpeg[: len(jpeg) // 2] + jpeg[len(jpeg) * 3 // 4 :],
    "overwritten": overwritten,
    "no header": lambda jpeg: jpeg[700:],
    "only a header": lambda jpeg: jpeg[:170],
    "a huge size": lambda jpeg: re.sub(
        rb"(?<=\xff\xc0\0\x11\x08)....", b"\xea\x60" * 2, jpeg, flags=re.DOTALL
    ),
}


def write_jpegs(path, jpegs, size, fps=25):
    """A Motion JPEG video that holds exactly these bytes."""
    with av.open(str(path), "w") as video:
        stream = video.add_stream("mjpeg", fps, width=size[0], height=size[1], pix_fmt="yuvj420p")
        for index, jpeg in enumerate(jpegs):
            packet = av.Packet(jpeg)
            packet.stream, packet.pts, packet.dts = stream, index, index
            packet.time_base = 1 / stream.codec_context.framerate
            video.mux(packet)
    return path
