"""A network camera, or a video on a web server, decoded by OpenCV's FFmpeg."""

import os
import socket
from urllib.parse import urlsplit

import cv2

from saccade_server.errors import SourceError
from saccade_server.files.redact import redact
from saccade_server.sources.arrival import ArrivalClock
from saccade_server.sources.base import Source, TimedFrame
from saccade_server.sources.ffmpeg import silence
from saccade_server.sources.timeline import Timeline, frame_rate

OPEN_TIMEOUT_S = 10  # a camera may wait several seconds before its next key frame
READ_TIMEOUT_S = 4
SNAPSHOT_FPS = 5.0  # how often an address that gives one picture is asked again
_PORTS = {"rtsp": 554, "rtsps": 322, "http": 80, "https": 443}


class StreamSource(Source):
    """Frames from an address. A finite video or a playlist keeps its own times, and is not `live`."""

    live = True

    def __init__(self, url: str) -> None:
        scheme, _, rest = url.partition("://")
        self._url = f"{scheme.lower()}://{rest}"
        self._shown = redact(self._url)
        try:
            parts = urlsplit(self._url)
            if parts.scheme not in _PORTS:
                raise SourceError(f"cannot read {self._shown}; use an rtsp://, http:// or https:// address")
            self._address = parts.hostname or "", parts.port or _PORTS[parts.scheme]
            self._url.encode()  # OpenCV takes only UTF-8
            if not self._address[0].encode("idna") or "@" in parts.fragment:
                raise ValueError
        except ValueError:
            raise SourceError(
                f"{self._shown} is not a valid address; check its host and port, "
                "and in a password write / ? # as %2F %3F %23"
            ) from None
        self._is_web = parts.scheme.startswith("http")
        self._frames = 0
        self._is_playlist = parts.path.lower().endswith(".m3u8")
        self._capture = cv2.VideoCapture()
        self._clock = ArrivalClock()
        # Without this OpenCV holds one lock for as long as any open waits, and a dead camera stalls the rest.
        os.environ.setdefault("OPENCV_FFMPEG_IS_THREAD_SAFE", "1")

    def open(self) -> None:
        silence()
        settings = {
            cv2.CAP_PROP_OPEN_TIMEOUT_MSEC: OPEN_TIMEOUT_S * 1000,
            cv2.CAP_PROP_READ_TIMEOUT_MSEC: (OPEN_TIMEOUT_S if self._is_playlist else READ_TIMEOUT_S) * 1000,
            cv2.CAP_PROP_N_THREADS: 1,  # each further thread holds back a frame
        }
        capture = self._capture
        if not capture.open(
            self._url, cv2.CAP_FFMPEG, [value for pair in settings.items() for value in pair]
        ):
            raise SourceError(self._why_not())
        capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 1)
        count = capture.get(cv2.CAP_PROP_FRAME_COUNT)
        self.frame_count = round(count) if 0 < count < 1e9 else None
        self.live = self.frame_count is None and not self._is_playlist
        self.fps = None if self.live else frame_rate([], capture.get(cv2.CAP_PROP_FPS))
        self._timeline = Timeline(self.fps) if self.fps else None
        self._frames = 0
        self._clock = ArrivalClock()

    def read(self) -> TimedFrame | None:
        if not self._capture.isOpened():
            return None
        found, image = self._capture.read()
        if not found:
            if self._is_web and self._frames == 1:
                self.live, self.fps = False, SNAPSHOT_FPS
            if self.live:
                raise SourceError(f"{self._shown} stopped sending pictures; check the camera and the network")
            return None
        self._frames += 1
        if self._timeline:
            return TimedFrame(image, self._timeline.time_of(self._capture.get(cv2.CAP_PROP_POS_MSEC) / 1000))
        return TimedFrame(image, self._clock.now())

    def close(self) -> None:
        self._capture.release()

    def _why_not(self) -> str:
        """OpenCV gives no reason, so find out whether the host answers at all."""
        try:
            socket.create_connection(self._address, timeout=1).close()
        except OSError as error:
            return f"cannot reach {self._shown}: {error.strerror or error}; check the address and the camera"
        return f"{self._shown} answers but gives no video; check the path, the user name and the password"
