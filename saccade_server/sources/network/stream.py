"""A network camera, a playlist, or a video or picture on a web server."""

import re
import shutil
import tempfile
import time
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

import av

from saccade_server.errors import SourceError
from saccade_server.sources.base import DecodeOptions, TimedFrame
from saccade_server.sources.clocks import ArrivalClock
from saccade_server.sources.decoding import FORMATS, NO_RATE_PROBE, DecodedSource, OpenError, Reader
from saccade_server.sources.network.address import StreamAddress
from saccade_server.sources.network.faults import explain
from saccade_server.sources.network.playlist import HttpOpener
from saccade_server.sources.network.srt import SrtRelay
from saccade_server.sources.network.tls import TrustStore

OPEN_TIMEOUT_S = 10  # a camera may wait several seconds before its next key frame
READ_TIMEOUT_S = 4
KEY_FRAME_TIMEOUT_S = 30  # for data that keeps coming and gives no frame
PLAYLIST_TIMEOUT_S = 20  # a live one is silent until its next segment is whole
SNAPSHOT_FPS = 5.0  # how often an address that gives one picture is asked again
SNAPSHOT_S = 4.0  # and for how long it is analysed unless told, as a picture on disk is

_TRUNCATED_DOWNLOAD = re.compile(r"ends prematurely at \d+, should be \d{1,12}\b")  # of a stated length


class StreamSource(DecodedSource):
    """Frames from an address. A finite video or a playlist keeps its own times, and is not `live`.

    `certificates` is a file of those to trust beside the system's.
    """

    live = True

    def __init__(self, url: str, options: DecodeOptions, certificates: Path | None) -> None:
        self._address = StreamAddress(url)
        super().__init__(self._address.shown, options)
        self._trust = TrustStore(certificates)
        self._is_playlist = self._address.is_web and urlsplit(url).path.lower().endswith(".m3u8")
        self._next_snapshot: float | None = None  # when it is due, if this is such an address

    def _connect(self) -> Reader:
        self._next_snapshot = self.usual_duration_s = None
        address = self._address
        self._ffmpeg_options = options = self._resources.enter_context(self._trust.options(address))
        if address.kind.startswith("rtsp"):
            options["rtsp_flags"] = "prefer_tcp"
            options["allowed_media_types"] = "video+audio" if self._options.sound else "video"
        if address.kind == "udp":
            options["overrun_nonfatal"] = "1"
        if not address.is_web:
            options |= NO_RATE_PROBE
        return self._fetch()

    def _prepare(self, reader: Reader) -> None:
        snapshot = self._address.is_web and reader.untimed and not reader.decode_ahead(2)
        snapshot &= not isinstance(reader.fault, av.ExitError)  # a camera that stalled after one frame
        self.live |= snapshot
        super()._prepare(reader)
        if snapshot:
            self.fps, self.usual_duration_s = self._options.fps or SNAPSHOT_FPS, SNAPSHOT_S
            self._next_snapshot, self._clock = time.perf_counter() + 1 / self.fps, ArrivalClock()

    def _read(self) -> TimedFrame | None:
        if self._next_snapshot is not None and self._reader and not self._reader.buffered:
            now = time.perf_counter()
            time.sleep(max(0.0, self._next_snapshot - now))
            self._next_snapshot = max(self._next_snapshot, now) + 1 / (self.fps or SNAPSHOT_FPS)
            self._fetch()
        return super()._read()

    def _fetch(self) -> Reader:
        """Connect, and decode the first frame."""
        self._opener: HttpOpener | None = None
        self._relay: SrtRelay | None = None
        try:
            reader = self._first_frame()
        except OpenError as failure:
            raise self._open_error(failure.error, failure.log_text) from None
        if not reader.buffered:
            raise self._open_error(reader.fault, reader.log_text)
        return reader

    def _first_frame(self) -> Reader:
        """The plain way, or else the one that FFmpeg's refusal points to."""
        address = self._address
        if self._is_playlist:
            self._opener = HttpOpener(address, self._trust, OPEN_TIMEOUT_S)
            timeouts_s = PLAYLIST_TIMEOUT_S, PLAYLIST_TIMEOUT_S
            return self._start(Reader(address.url, "none", timeouts_s=timeouts_s, playlist=self._opener))
        formats = FORMATS.union(address.scheme.formats)
        timeouts_s = OPEN_TIMEOUT_S, READ_TIMEOUT_S
        try:
            reader = Reader(address.url, address.scheme.protocols, formats, self._ffmpeg_options, timeouts_s)
            self._start(reader)
            is_web_mp4 = address.is_web and reader.format.startswith("mov")
            if reader.buffered or not (is_web_mp4 and reader.container.size):
                return reader
        except OpenError as failure:
            if address.kind == "srt" and isinstance(failure.error, av.ProtocolNotFoundError):
                self._relay = SrtRelay(address, self._options.sound, OPEN_TIMEOUT_S, READ_TIMEOUT_S)
                self._resources.callback(self._relay.close)
                return self._start(Reader(self._relay.output, "none", options=NO_RATE_PROBE))
            if address.is_web and re.search(r"\[hls\]|m3u8/hls", failure.log_text):
                self._is_playlist = True
                return self._first_frame()
            truncated = address.is_web and _TRUNCATED_DOWNLOAD.search(failure.log_text)
            if not truncated or self._next_snapshot is not None:
                raise
        return self._start(self._downloaded())

    def _downloaded(self) -> Reader:
        """For what FFmpeg cannot read as it comes.

        A download that breaks off early, or an MP4 whose index comes last if the server sends no ranges.
        """
        self._opener = HttpOpener(self._address, self._trust, OPEN_TIMEOUT_S)
        copy = self._resources.enter_context(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
        try:
            with closing(self._opener.open(self._address.url, 0, {})) as download:
                shutil.copyfileobj(download, copy)
        except OSError as error:
            raise SourceError(f"cannot keep a temporary copy of {self._name}: {error.strerror}") from None
        copy.seek(0)
        reader = Reader(copy, "none")
        reader.damage.incomplete |= bool(self._opener.faults)
        return reader

    def _start(self, reader: Reader) -> Reader:
        self.live = self._next_snapshot is not None or _is_live(reader, self._address)
        return super()._start(reader)

    def _frame_timeout_s(self) -> float:
        return KEY_FRAME_TIMEOUT_S if self.live else super()._frame_timeout_s()

    def _at_end(self, reader: Reader) -> None:
        if self.live:
            raise SourceError(f"{self._name} stopped sending pictures; check the camera and the network")
        super()._at_end(reader)

    def _open_error(self, error: Exception | None, log_text: str) -> SourceError:
        if self._opener and self._opener.faults:
            error = self._opener.faults[0]
        if self._relay:
            error, log_text = None, self._relay.log_text()
        if reason := explain(self._address, error, log_text, self._trust):
            return SourceError(reason)
        if "moov atom not found" in log_text and "low score" not in log_text:
            return self._no_video_error(log_text)
        return SourceError(f"{self._name} answers but gives no video; check the path: it may be a web page")


def _is_live(reader: Reader, address: StreamAddress) -> bool:
    """A playlist is not, even one that grows: its frames come in bursts, and must be played at their pace."""
    if reader.format == "hls":
        return False
    if reader.format == "mpjpeg":
        return True
    return not (reader.duration_s and not reader.untimed) and not (address.is_web and reader.container.size)
