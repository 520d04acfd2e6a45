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
# A pipe that gives this much, or all that it has, in this time carries a recording and not a camera.
_BURST_BYTES, _BURST_S = 8 << 20, 0.3


class PipeSource(DecodedSource):
    """`spec` is `-` or a path. When `serving`, what comes at a camera's pace is live."""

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
        """What FFmpeg is to read from."""
        standard = self._spec == "-"
        pipe = self._resources.enter_context(io.FileIO(0 if standard else self._spec, closefd=not standard))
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
        first = io.BytesIO(head)
        return SimpleNamespace(read=lambda size: first.read(size) or pipe.read(size))


def _arrives_in_burst(pipe: IO[bytes], head: bytearray) -> bool:
    deadline = time.monotonic() + _BURST_S
    while len(head) < _BURST_BYTES and (chunk := pipe.read(_CHUNK_BYTES)):
        head += chunk
        if time.monotonic() > deadline:
            return False
    return True


def _index_comes_last(pipe: IO[bytes], head: bytearray) -> bool:
    """Whether this is an MP4 that cannot be played until all of it is here, as most that cameras write."""
    at = 0
    while at < _BURST_BYTES:
        while len(head) < at + 8 and (chunk := pipe.read(_CHUNK_BYTES)):
            head += chunk
        length, name = int.from_bytes(head[at : at + 4]), bytes(head[at + 4 : at + 8])
        if name not in (b"ftyp", b"free", b"skip", b"wide", b"uuid") or length < 8:
            return name == b"mdat"
        at += length
    return False
