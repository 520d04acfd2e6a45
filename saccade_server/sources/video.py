"""A video file."""

import os
import re
from pathlib import Path
from typing import BinaryIO

from saccade_server.errors import SourceError
from saccade_server.sources.decoding import FORMATS, DecodedSource, OpenError, Reader

_SUFFIX = re.compile(
    r"\.(3g[2p]|asf|avi|dav|divx|dv|f[4l]v|h?26[45]|hevc|ivf|m2ts?|m[24k]v|mjpe?g|mov|mp4|mpe?g|m?ts|mxf|nut"
    r"|ogv|vob|webm|wmv|y4m)",
    re.IGNORECASE,
)


def is_video_name(path: Path) -> bool:
    return bool(_SUFFIX.fullmatch(path.suffix))


class VideoSource(DecodedSource):
    """Reads this file and no other. Only a playlist, named as one, may read others, from its own folder."""

    def __init__(self, path: Path, threads: int = 0, fps: float | None = None, sound: bool = False) -> None:
        super().__init__(str(path), fps, threads, sound)
        self._path = path

    def _connect(self) -> Reader:
        try:
            with self._path.open("rb") as file:
                if not file.read(1):
                    raise SourceError(f"{self._path} is empty; record or copy it again")
        except OSError as error:
            raise SourceError(f"cannot read {self._path}: {error.strerror}; check the path") from error
        said = ""
        # FFmpeg refuses a whole recording for its unfinished last fragment, unless it cannot look that far.
        for options in ({}, {"seekable": "0"}):
            try:
                reader = self._start(self._open_with(options))
            except OpenError as refusal:
                said += refusal.said
                continue
            reader.incomplete |= bool(options)
            # FFmpeg makes one frame of one tile of a HEIC photo.
            if reader.look_ahead(1 if is_video_name(self._path) else 2):
                return reader
            break
        raise self._no_video(said)

    def _end(self, reader: Reader) -> None:
        if isinstance(reader.fault, OSError) and not reader.said:
            raise SourceError(f"cannot read {self._path}: {reader.fault.strerror}; check the disk")
        super()._end(reader)

    def _open_with(self, options: dict[str, str]) -> Reader:
        name = f"file:{self._path.absolute()}"  # or FFmpeg takes "12:30.mp4" for an address
        match self._path.suffix.lower():
            case ".m3u8" | ".m3u":
                return Reader(name, "none", FORMATS | {"hls"}, io_open=self._open_beside)
            case ".ffconcat":  # FFmpeg itself keeps this kind within its folder
                return Reader(name, "file", FORMATS | {"concat"})
        return Reader(name, "file", options=options)

    def _open_beside(self, url: str, flags: int, options: dict[str, str]) -> BinaryIO:
        path = Path(os.path.realpath(url.removeprefix("file:")))
        itself = Path(os.path.realpath(self._path))
        if not url.startswith("file:") or not (
            path == itself or path.is_relative_to(self._path.parent.resolve())
        ):
            raise SourceError(
                f"the playlist {self._path} names something outside its folder, which is not read"
            )
        return path.open("rb", buffering=0)
