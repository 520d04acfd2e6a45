"""A network camera, a playlist, or a video or picture on a web server."""

import time
from contextlib import ExitStack
from pathlib import Path

from saccade_server.errors import SourceError
from saccade_server.sources.arrival import ArrivalClock
from saccade_server.sources.base import TimedFrame
from saccade_server.sources.decoding import FORMATS, DecodedSource, OpenError, Reader
from saccade_server.sources.network.address import Address
from saccade_server.sources.network.faults import explain
from saccade_server.sources.network.tls import Trust

OPEN_TIMEOUT_S = 10  # a camera may wait several seconds before its next key frame
READ_TIMEOUT_S = 4
KEY_FRAME_TIMEOUT_S = 30  # for data that keeps coming and gives no frame
PLAYLIST_TIMEOUT_S = 20  # a live one is silent until its next segment is whole
SNAPSHOT_FPS = 5.0  # how often an address that gives one picture is asked again
SNAPSHOT_S = 4.0  # and for how long it is analysed unless told, as a picture on disk is


class StreamSource(DecodedSource):
    """Frames from an address. A finite video or a playlist keeps its own times, and is not `live`.

    `certificates` is a file of those to trust beside the system's.
    """

    live = True

    def __init__(
        self,
        url: str,
        fps: float | None = None,
        threads: int = 0,
        sound: bool = False,
        certificates: Path | None = None,
    ) -> None:
        self._address = Address(url)
        super().__init__(self._address.shown, fps, threads, sound)
        self._trust = Trust(certificates)
        self._is_playlist = ".m3u8" in url.lower()
        self._held = ExitStack()
        self._options: dict[str, str] = {}
        self._next_snapshot: float | None = None  # when it is due, if this is such an address

    def read(self) -> TimedFrame | None:
        if self._next_snapshot is not None and self._reader and not self._reader.ahead:
            time.sleep(max(0.0, self._next_snapshot - time.perf_counter()))
            self._next_snapshot = time.perf_counter() + 1 / (self.fps or SNAPSHOT_FPS)
            self._fetch()
        return super().read()

    def close(self) -> None:
        super().close()
        self._held.close()

    def _connect(self) -> Reader:
        self._options = self._held.enter_context(self._trust.options(self._address))
        if self._address.kind.startswith("rtsp"):
            self._options["rtsp_flags"] = "prefer_tcp"
            self._options["allowed_media_types"] = "video+audio" if self._wants_sound else "video"
        if not self._address.is_web:
            self._options["fpsprobesize"] = "0"  # measuring the rate would delay the first frame
        return self._fetch()

    def _begin(self, reader: Reader) -> None:
        pictures = reader.bare and self._address.is_web
        snapshot = pictures and not reader.look_ahead(2) and not reader.fault
        self.live |= snapshot
        super()._begin(reader)
        self._next_snapshot = self.usual_duration_s = None
        if snapshot:
            self.fps, self.usual_duration_s = self._given_fps or SNAPSHOT_FPS, SNAPSHOT_S
            self._next_snapshot, self._clock = time.perf_counter() + 1 / self.fps, ArrivalClock()

    def _fetch(self) -> Reader:
        """Connect, and decode the first frame."""
        try:
            reader = self._start_at(self._address.url)
            if not reader.ahead and reader.format.startswith("mov") and self._address.is_web:
                # Its index comes last, and the server sends no ranges: keep the download in a temporary file.
                reader = self._start_at(f"cache:{self._address.url}")
        except OpenError as refusal:
            reason = explain(self._address, refusal.error, refusal.said, self._trust)
            raise (SourceError(reason) if reason else self._no_video(refusal.said)) from None
        if not reader.ahead:
            reason = explain(self._address, reader.fault, reader.said, self._trust)
            raise SourceError(reason) if reason else self._no_video()
        return reader

    def _start_at(self, url: str) -> Reader:
        scheme, options = self._address.scheme, self._options
        protocols = scheme.protocols
        if url.startswith("cache:"):
            protocols, options = f"cache,{protocols}", options | {"read_ahead_limit": "-1"}
        timeouts_s = OPEN_TIMEOUT_S, PLAYLIST_TIMEOUT_S if self._is_playlist else READ_TIMEOUT_S
        reader = Reader(url, protocols, FORMATS.union(scheme.formats), options, timeouts_s)
        if reader.format == "hls" and not self._is_playlist:  # a timeout cannot be changed afterwards
            reader.close()
            self._is_playlist = True
            return self._start_at(url)
        if self._next_snapshot is None or self._reader is None:
            self.live = _is_live(reader, self._address)
        return self._start(reader)

    def _patience_s(self) -> float:
        return KEY_FRAME_TIMEOUT_S if self.live else super()._patience_s()

    def _end(self, reader: Reader) -> None:
        if self.live:
            raise SourceError(f"{self._name} stopped sending pictures; check the camera and the network")
        super()._end(reader)

    def _no_video(self, said: str = "") -> SourceError:
        if "moov atom" in said:
            return super()._no_video(said)
        return SourceError(f"{self._name} answers but gives no video; check the path: it may be a web page")


def _is_live(reader: Reader, address: Address) -> bool:
    """A playlist is not, even one that grows: its frames come in bursts, and must be played at their pace."""
    if reader.format == "hls":
        return False
    if reader.format == "mpjpeg":
        return True
    return not (reader.duration_s and not reader.bare) and not (address.is_web and reader.container.size)
