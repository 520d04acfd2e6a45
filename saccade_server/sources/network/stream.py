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
KEY_FRAME_TIMEOUT_S = 30  # for a stream that keeps sending data but yields no frame
PLAYLIST_TIMEOUT_S = 20  # a live playlist sends nothing until its next segment is complete
SNAPSHOT_FPS = 5.0  # the polling rate for a snapshot URL, which returns a single picture
SNAPSHOT_S = 4.0  # the default duration for analysing a snapshot URL, as for a picture on disk

# FFmpeg's message for a response that is shorter than its Content-Length.
_TRUNCATED_DOWNLOAD = re.compile(r"ends prematurely at \d+, should be \d{1,12}\b")


class StreamSource(DecodedSource):
    """Frames from a URL. A finite video or a playlist keeps its own timestamps, and is not `live`.

    `certificates` is a file of TLS certificates to trust in addition to the system's.
    """

    live = True

    def __init__(self, url: str, options: DecodeOptions, certificates: Path | None) -> None:
        self._address = StreamAddress(url)
        super().__init__(self._address.shown, options)
        self._trust = TrustStore(certificates)
        self._is_playlist = self._address.is_web and urlsplit(url).path.lower().endswith(".m3u8")
        self._next_snapshot: float | None = None  # when to poll next; None unless this is a snapshot URL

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
        snapshot &= not isinstance(reader.fault, av.ExitError)  # a stream that stalled after one frame
        self.live |= snapshot
        super()._prepare(reader)
        if snapshot:
            self.fps = self._options.fps or SNAPSHOT_FPS
            self.usual_duration_s = SNAPSHOT_S
            self._next_snapshot = time.perf_counter() + 1 / self.fps
            self._clock = ArrivalClock()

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
        """Open the URL with FFmpeg. If that fails, fall back to the SRT relay, HLS or a full download."""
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
        """Read a temporary copy of a truncated download, or of an index-last MP4 served without ranges."""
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
            error = None
            log_text = self._relay.log_text()
        if reason := explain(self._address, error, log_text, self._trust):
            return SourceError(reason)
        if "moov atom not found" in log_text and "low score" not in log_text:
            return self._no_video_error(log_text)
        return SourceError(f"{self._name} answers but gives no video; check the path: it may be a web page")


def _is_live(reader: Reader, address: StreamAddress) -> bool:
    """Even a growing playlist is not live: its frames come in bursts, and must be paced by their times."""
    if reader.format == "hls":
        return False
    if reader.format == "mpjpeg":
        return True
    has_duration = reader.duration_s and not reader.untimed
    return not (has_duration or (address.is_web and reader.container.size))
