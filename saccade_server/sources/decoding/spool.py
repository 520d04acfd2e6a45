"""A queue of packets that overflows to disk.

All the sound of a long still, such as a podcast's one picture, is read before the next frame is.
"""

import os
import pickle
import tempfile
from collections import deque
from typing import IO, Any

import av

from saccade_server.errors import SourceError

MAX_HELD_BYTES = 8 << 20
_PACKET_OVERHEAD_BYTES = 500


class PacketQueue:
    """First in, first out, for the packets of one stream."""

    def __init__(self, stream: av.stream.Stream) -> None:
        self._stream = stream
        self._held = deque[av.Packet]()
        self._held_bytes = 0
        self._file: IO[bytes] | None = None  # the packets that come after those held
        self._read_at = 0
        self._on_disk = 0

    def append(self, packet: av.Packet) -> None:
        if self._file is None and self._held_bytes < MAX_HELD_BYTES:
            self._hold(packet)
            return
        try:
            self._file = self._file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            self._file.seek(0, os.SEEK_END)
            pickle.dump((bytes(packet), packet.pts, packet.duration), self._file)
        except OSError as error:
            raise SourceError(
                f"cannot keep sound in a temporary file: {error.strerror}; check TMPDIR"
            ) from None
        self._on_disk += 1

    def first(self) -> av.Packet | None:
        if not self._held and self._file:
            self._hold(self._read_back(self._file))
        return self._held[0] if self._held else None

    def remove_first(self) -> None:
        self._held_bytes -= self._held.popleft().size + _PACKET_OVERHEAD_BYTES

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file = None
        self._read_at = self._on_disk = 0

    def _hold(self, packet: av.Packet) -> None:
        self._held.append(packet)
        self._held_bytes += packet.size + _PACKET_OVERHEAD_BYTES

    def _read_back(self, file: IO[bytes]) -> av.Packet:
        file.seek(self._read_at)
        data, pts, duration = pickle.load(file)
        self._read_at = file.tell()
        self._on_disk -= 1
        if not self._on_disk:
            self.close()
        return new_packet(data, self._stream, self._stream.time_base, pts, duration)


def new_packet(data: Any, stream: Any, time_base: Any, pts: int | None, duration: int | None) -> av.Packet:
    """A packet of sound or subtitles with a copy of the data, padded as FFmpeg needs."""
    packet: Any = av.Packet(memoryview(data).nbytes)
    packet.update(data)
    packet.stream = stream
    packet.time_base = time_base
    packet.is_keyframe = True
    packet.pts = packet.dts = pts
    packet.duration = duration or 0
    return packet
