"""Rewrites a webcam's JPEG in the standard form: with Huffman tables, and without padding or metadata."""

import re
import struct
from functools import cache
from typing import NamedTuple

import cv2
import numpy as np

# The markers that begin a JPEG's segments.
_START = b"\xff\xd8"
_END = b"\xff\xd9"
_HUFFMAN_TABLES = 0xC4
_SCAN = 0xDA
_FRAME_HEADERS = (0xC0, 0xC1, 0xC2)  # baseline, extended and progressive
# Tables, the restart interval, and Adobe's colour transform. Other segments hold only metadata.
_NEEDED = (*_FRAME_HEADERS, _HUFFMAN_TABLES, 0xDB, 0xDD, 0xEE, _SCAN)
_SEGMENT = re.compile(rb"\xff([\xc0-\xcf\xda-\xfe])(..)", re.DOTALL)
_MAX_SEGMENTS = 256


class Jpeg(NamedTuple):
    data: bytes
    width: int
    height: int
    is_grey: bool
    had_end_marker: bool  # a frame that was cut off has none, but some cameras always leave it out


def standard_form(data: bytes) -> Jpeg:
    """Raises ValueError unless the header is that of an 8-bit grey or colour picture."""
    segments, scan_start = _segments(data)
    frame_header = next((segment for segment in segments if segment[1] in _FRAME_HEADERS), b"")
    bits, height, width, components = struct.unpack_from(">BHHB", frame_header.ljust(10, b"\0"), 4)
    if bits != 8 or components not in (1, 3) or not (width and height):
        raise ValueError("not an 8-bit grey or colour JPEG")
    if not any(segment[1] == _HUFFMAN_TABLES for segment in segments):
        segments.insert(-1, _standard_tables())
    end = data.rfind(_END, scan_start)
    scan = data[scan_start:].rstrip(b"\0") if end < 0 else memoryview(data)[scan_start:end]
    return Jpeg(b"".join([_START, *segments, scan, _END]), width, height, components == 1, end >= 0)


def _segments(data: bytes) -> tuple[list[bytes], int]:
    """The needed segments up to the first scan's header, and the offset at which that scan's data starts."""
    at = data.find(_START)
    segments = []
    for _ in range(_MAX_SEGMENTS if at >= 0 else 0):
        found = _SEGMENT.search(data, at)
        if not found:
            break
        marker = found[1][0]
        at = found.start() + 2 + max(int.from_bytes(found[2]), 2)
        if marker in _NEEDED:
            segments.append(data[found.start() : at])
        if marker == _SCAN:
            return segments, at
    raise ValueError("the JPEG's header is missing or cut off")


@cache
def _standard_tables() -> bytes:
    """The Huffman tables of the standard's annex K, which webcams use and omit. libjpeg writes the same."""
    segments, _ = _segments(cv2.imencode(".jpg", np.zeros((8, 8, 3), np.uint8))[1].tobytes())
    return b"".join(segment for segment in segments if segment[1] == _HUFFMAN_TABLES)
