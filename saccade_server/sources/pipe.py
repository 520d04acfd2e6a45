"""A video that arrives on standard input, or through a named pipe."""

import io
import shutil
import tempfile
import time
from types import SimpleNamespace
from typing import IO

from saccade_server.errors import SourceError
from saccade_server.sources.base import DecodeOptions
from saccade_server.sources.decoding import NO_RATE_PROBE, DecodedSource, OpenError, Reader

_CHUNK_BYTES = 1 << 16
# A pipe that delivers _BURST_BYTES, or ends, within _BURST_S carries a recording, not a live camera.
_BURST_BYTES = 8 << 20
_BURST_S = 0.3


class PipeSource(DecodedSource):
    """`spec` is `-` or a path. When `serving`, data that arrives at a camera's pace counts as live."""

    repeats = False

    def __init__(self, spec: str, options: DecodeOptions, serving: bool) -> None:
        super().__init__("standard input" if spec == "-" else spec, options)
        self._spec = spec
        self._serving = serving

    def _connect(self) -> Reader:
        try:
            data = self._open_input()
            reader = self._start(Reader(data, "none", options=NO_RATE_PROBE if self.live else None))
        except OSError as error:
            raise SourceError(f"cannot read {self._name}: {error.strerror}") from error
        except OpenError as failure:
            raise self._no_video_error(failure.log_text) from None
        if not reader.buffered:
            raise self._no_video_error()
        return reader

    def _open_input(self) -> object:
        """A file-like object for FFmpeg: the pipe, or a temporary copy if the format needs seeking."""
        is_stdin = self._spec == "-"
        pipe = self._resources.enter_context(io.FileIO(0 if is_stdin else self._spec, closefd=not is_stdin))
        if pipe.isatty():
            raise SourceError(f"{self._name} is a terminal; pipe a video in: cat clip.ts | saccade ... -")
        head = bytearray()
        while len(head) < 12 and (chunk := pipe.read(_CHUNK_BYTES)):
            head += chunk
        if not head:
            raise SourceError(f"{self._name} is empty; check the program that writes to it")
        self.live = self._serving and not _arrives_in_burst(pipe, head)
        if _index_comes_last(pipe, head):
            self.live = False
            copy = self._resources.enter_context(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
            copy.write(head)
            shutil.copyfileobj(pipe, copy)
            copy.seek(0)
            return copy
        buffered = io.BytesIO(head)
        return SimpleNamespace(read=lambda size: buffered.read(size) or pipe.read(size))


def _arrives_in_burst(pipe: IO[bytes], head: bytearray) -> bool:
    """Whether the pipe carries a recording. The data that is read to find out is added to `head`."""
    deadline = time.monotonic() + _BURST_S
    while len(head) < _BURST_BYTES and (chunk := pipe.read(_CHUNK_BYTES)):
        head += chunk
        if time.monotonic() > deadline:
            return False
    return True


def _index_comes_last(pipe: IO[bytes], head: bytearray) -> bool:
    """Whether this is an MP4 with `mdat` before `moov`, as most cameras write. That cannot be streamed."""
    offset = 0
    while offset < _BURST_BYTES:
        while len(head) < offset + 8 and (chunk := pipe.read(_CHUNK_BYTES)):
            head += chunk
        length = int.from_bytes(head[offset : offset + 4])
        box_type = bytes(head[offset + 4 : offset + 8])
        if box_type not in (b"ftyp", b"free", b"skip", b"wide", b"uuid") or length < 8:
            return box_type == b"mdat"
        offset += length
    return False
