"""A video file."""

import io
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from saccade_server.errors import SourceError
from saccade_server.sources.base import DecodeOptions
from saccade_server.sources.decoding import FORMATS, DecodedSource, OpenError, Reader

_SUFFIX = re.compile(
    r"\.(3g[2p]|asf|avi|dav|divx|dv|f[4l]v|h?26[45]|hevc|ivf|m2ts?|m[24k]v|mjpe?g|mov|mp4|mpe?g|m?ts|mxf|nut"
    r"|ogv|vob|webm|wmv|y4m)",
    re.IGNORECASE,
)


def is_video_name(path: Path) -> bool:
    return bool(_SUFFIX.fullmatch(path.suffix))


class VideoSource(DecodedSource):
    """Opens no other file, unless the suffix marks a playlist, which may name files in its own folder."""

    def __init__(self, path: Path, options: DecodeOptions) -> None:
        super().__init__(str(path), options)
        self._path = path
        self._may_block = self._is_playlist = path.suffix.lower() in (".m3u8", ".m3u")

    def _connect(self) -> Reader:
        try:
            with self._path.open("rb") as file:
                if not file.read(1):
                    raise SourceError(f"{self._path} is empty; record or copy it again")
        except OSError as error:
            raise SourceError(f"cannot read {self._path}: {error.strerror}; check the path") from error
        self._opener = _LocalOpener(self._path) if self._is_playlist else None
        log_text = ""
        # FFmpeg rejects an MP4 whose last fragment is unfinished. Retry without seeking, so it cannot tell.
        for options in ({}, {"seekable": "0"}):
            try:
                reader = self._start(self._open_with(options))
            except OpenError as failure:
                log_text += failure.log_text
                continue
            reader.damage.incomplete |= bool(options)
            # Other suffixes need two frames, because FFmpeg decodes one tile of a HEIC photo as a frame.
            if reader.decode_ahead(1 if is_video_name(self._path) else 2):
                return reader
            break
        if self._opener and self._opener.faults:
            raise SourceError(f"cannot read the playlist {self._path}: {self._opener.faults[0]}")
        if re.search(r"\[(hls|concat|dash|sdp)\] Format not on whitelist|m3u8", log_text):
            raise SourceError(f"{self._path} is no video but a list of other sources, which are not read")
        raise self._no_video_error(log_text)

    def _at_end(self, reader: Reader) -> None:
        if isinstance(reader.fault, OSError) and not reader.log_text:
            raise SourceError(f"cannot read {self._path}: {reader.fault.strerror}; check the disk")
        if reader.format.startswith("mov"):  # FFmpeg does not report a truncated fragment header
            with suppress(OSError), self._path.open("rb") as file:
                file.seek(reader.damage.reached_byte + 4)
                reader.damage.incomplete |= file.read(4) == b"moof"
        super()._at_end(reader)

    def _open_with(self, options: dict[str, str]) -> Reader:
        name = f"file:{self._path.absolute()}"  # else FFmpeg takes "12:30.mp4" for a URL
        if self._opener:
            return Reader(name, "none", playlist=self._opener)
        if self._path.suffix.lower() == ".ffconcat":  # FFmpeg itself confines this format to its folder
            return Reader(name, "file", FORMATS | {"concat"})
        return Reader(name, "file", options=options)


class _LocalOpener:
    """A `PlaylistOpener` that opens only files in or below the playlist's folder."""

    def __init__(self, playlist: Path) -> None:
        self.faults: list[Exception] = []
        self._playlist = playlist.resolve()
        self._folder = playlist.parent.resolve()

    def open(self, url: str, flags: int, options: dict[str, str]) -> BinaryIO:
        path = Path(os.path.realpath(url.removeprefix("file:")))
        try:
            if url.startswith("file:") and (path == self._playlist or path.is_relative_to(self._folder)):
                return path.open("rb", buffering=0)
            self.faults.append(OSError("it names something outside its folder, which is not read"))
        except OSError as error:
            self.faults.append(OSError(f"{path.name}: {error.strerror}"))
        return io.BytesIO()
