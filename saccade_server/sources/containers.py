"""Tells whether a video file was cut off, from the sizes that its container declares.

The frame count cannot tell: edit lists, longer sound tracks and guessed rates all make it too high.
"""

import os
from collections.abc import Iterator
from typing import BinaryIO

_MATROSKA = b"\x1a\x45\xdf\xa3"
_MATROSKA_HOLDERS = (b"\x18\x53\x80\x67", b"\x1f\x43\xb6\x75")  # segment and cluster


def is_cut_off(file: BinaryIO) -> bool:
    """True if the file ends in the middle of one of its parts; False also if its kind is unknown."""
    size = file.seek(0, os.SEEK_END)
    head = _read(file, 0, 400)
    if head[4:8] in (b"ftyp", b"moov", b"mdat", b"wide", b"free", b"styp"):
        return _mp4_is_cut(file, size)
    if head.startswith(b"RIFF"):
        return _avi_is_cut(file, size)
    if head.startswith(_MATROSKA):
        return _matroska_end(file, size, into_clusters=False) > size
    if head.startswith(b"FLV") and size > 17:  # each tag is followed by its own length
        length = int.from_bytes(_read(file, size - 4, 4))
        return length > size - 4 or int.from_bytes(_read(file, size - 3 - length, 3)) + 11 != length
    if head.startswith(b"\x30\x26\xb2\x75"):  # ASF: a header, then the data
        start = int.from_bytes(head[16:24], "little")
        return start > size or start + int.from_bytes(_read(file, start + 16, 8), "little") > size
    for start, packet in ((0, 188), (4, 192)):  # MPEG-TS, plain and as camcorders write it
        if head[start::packet] == b"GGG":
            return size % packet != 0
    return False


def explains_early_end(file: BinaryIO) -> bool:
    """For a video that ended before its stated length: whether that is damage, not just longer sound."""
    size = file.seek(0, os.SEEK_END)
    head = _read(file, 0, 4)
    if not any(_read(file, max(0, size - 4096), 4096)):  # a download that reserved its space and stopped
        return True
    if head == _MATROSKA:
        return _matroska_end(file, size, into_clusters=True) != size
    return head == b"RIFF"  # AVI states the length of the video alone


def last_fragment_start(file: BinaryIO) -> int:
    """Where the last fragment of an MP4 starts, or 0 if it has none."""
    return max((start for name, start, _ in _mp4_boxes(file) if name == b"moof"), default=0)


def _read(file: BinaryIO, at: int, count: int) -> bytes:
    file.seek(at)
    return file.read(count)


def _mp4_boxes(file: BinaryIO) -> Iterator[tuple[bytes, int, int]]:
    """Each outermost box's name, start and end."""
    at = 0
    while len(box := _read(file, at, 16)) >= 8:
        length = int.from_bytes(box[8:] if box[:4] == b"\0\0\0\1" else box[:4])
        yield box[4:8], at, at + length
        if length < 8 or at + length > file.seek(0, os.SEEK_END):
            return
        at += length


def _mp4_is_cut(file: BinaryIO, size: int) -> bool:
    indexed, name = False, b""
    for name, _, end in _mp4_boxes(file):
        if end > size and name in (b"mdat", b"moov", b"moof"):  # phones append data that is no box
            return True
        indexed |= name == b"moov"
    return name == b"moof" or not indexed  # a fragment's header is never last


def _avi_is_cut(file: BinaryIO, size: int) -> bool:
    at = 0
    while (chunk := _read(file, at, 8)).startswith(b"RIFF"):
        length = int.from_bytes(chunk[4:], "little")
        if length == 0 or at + 8 + length > size:  # a recorder fills in the length when it finishes
            return True
        at += 8 + length + length % 2
    return False


def _matroska_end(file: BinaryIO, size: int, into_clusters: bool) -> int:
    """Where the chain of elements ends, or breaks."""
    at = 0
    while at < size:
        element = _read(file, at, 12).ljust(12, b"\x80")
        name_bytes = 9 - element[0].bit_length()
        if name_bytes > 4 or element[name_bytes] == 0:
            break
        length_bytes = 9 - element[name_bytes].bit_length()
        unknown = (1 << 7 * length_bytes) - 1
        length = int.from_bytes(element[name_bytes : name_bytes + length_bytes]) & unknown
        at += name_bytes + length_bytes
        if element[:name_bytes] not in _MATROSKA_HOLDERS or not (into_clusters or length == unknown):
            at += length
    return at
