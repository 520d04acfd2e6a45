"""One pass through one container: its frames, their stamps, and what was wrong with it."""

import math
import re
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Protocol

import av
from av.container import Flags
from av.stream import Discard, Disposition

from saccade_server.sources.decoding.damage import Damage
from saccade_server.sources.decoding.log import Message, listening
from saccade_server.sources.decoding.sound import Sound

# The first kind opens whatever its content names. The second makes a video of text, or of any bytes.
_REFERRING = {"concat", "dash", "hls", "image2", "imf", "mlv", "rtp", "rtsp", "sap", "sdp", "vobsub"}
_NOT_VIDEO = {"adf", "bin", "idf", "tty", "xbin"}
FORMATS = frozenset(av.formats_available - _REFERRING - _NOT_VIDEO)

_MOST_BAD_READS = 100
# Before PyAV 19, a title that is not UTF-8 stops the opening.
_ANY_TITLE: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__.startswith("18.") else {}


class OpenError(Exception):
    """FFmpeg's refusal and what it said. Both may hold a password, so this is never shown or chained."""

    def __init__(self, error: Exception, heard: list[Message]) -> None:
        super().__init__()
        self.error = error
        self.said = _text_of(heard)


class Parts(Protocol):
    """Opens a playlist and what it names. It must not raise: what cannot be had is empty, and a fault."""

    faults: list[Exception]

    def open(self, url: str, flags: int, options: dict[str, str]) -> Any: ...


class Reader:
    """Decodes past damage. FFmpeg may use only these `protocols` and `formats`, whatever the data asks.

    `timeouts_s` are for opening and for each read.
    """

    def __init__(
        self,
        target: Any,
        protocols: str,
        formats: frozenset[str] = FORMATS,
        options: dict[str, str] | None = None,
        timeouts_s: tuple[float, float] | None = None,
        playlist: Parts | None = None,
    ) -> None:
        allowed = {"protocol_whitelist": protocols, "format_whitelist": ",".join(formats)}
        if playlist:  # FFmpeg's shortcuts need its own connections, and `playlist` decides what may be read
            allowed |= {"http_persistent": "0", "http_multiple": "0", "extension_picky": "0"}
            allowed["format_whitelist"] += ",hls"
        self._playlist, began = playlist, time.monotonic()
        heard: list[Message] = []
        try:
            with listening(heard):
                self.container = av.open(
                    target,
                    "r",
                    container_options=allowed | (options or {}),
                    timeout=timeouts_s,
                    format="hls" if playlist else None,
                    io_open=playlist.open if playlist else None,
                    **_ANY_TITLE,
                )
        except (av.FFmpegError, OSError) as error:
            late = (
                timeouts_s and time.monotonic() - began >= timeouts_s[0]
            )  # some protocols then blame the data
            raise OpenError(TimeoutError() if late else error, heard) from None
        self.container.flags &= ~Flags.gen_pts.value  # it holds packets back, and the decoder knows better
        self.format = self.container.format.name
        self.stream = _main_video(self.container)
        self.sound: Sound | None = None
        self.ahead: deque[av.VideoFrame] = deque()
        self.fault: Exception | None = None  # what ended the reading, if not the end of the data
        self.ended = False
        self.said = _text_of(heard)  # while opening, and at a fault
        self.damage = Damage(self.container, self.stream)
        self.damage.incomplete = self.damage.tells_of_loss(heard)  # a short file is read whole by now
        self._packets: Iterator[av.Packet] = iter(())

    @property
    def bare(self) -> bool:
        """Whether the frames carry no times, so that FFmpeg's stamps are invented."""
        flagged = self.container.format.flags & av.format.Flags.no_timestamps.value
        return (bool(flagged) and self.format != "mxf") or self.format.endswith("_pipe")

    @property
    def unknown_codec(self) -> str | None:
        """The name of the video's codec, if there is no decoder for it."""
        if self.stream is None or self.stream.codec_context is not None:
            return None
        found = re.search(r"Video: (?:none \()?(\w+)", self.said)
        return found[1] if found and found[1] != "none" else "unknown"

    @property
    def duration_s(self) -> float | None:
        """As stated, or as FFmpeg guesses it."""
        if self.stream and self.stream.duration and self.stream.time_base:
            return float(self.stream.duration * self.stream.time_base)
        return (self.container.duration or 0) / av.time_base or None

    @property
    def cut_off(self) -> bool:
        """After the end: whether it came too soon."""
        if self.format == "mpjpeg":  # FFmpeg takes even its proper end for a fault
            return False
        return self.fault is not None or self.damage.ended_early()

    def start(self, threads: int, sound: bool) -> None:
        """Get ready to decode. `threads` is the decoder's; 0 means one for each core."""
        if self.stream is None or self.unknown_codec:
            self.ended = True
            return
        self.stream.codec_context.thread_type = "AUTO"
        self.stream.codec_context.thread_count = threads
        audio = self.container.streams.best("audio") if sound else None
        if isinstance(audio, av.AudioStream) and audio.codec_context is not None:
            self.sound = Sound(audio)
        if self.format == "hls":  # or every other quality is downloaded too
            for stream in self.container.streams:
                if stream is not self.stream and stream is not audio:
                    stream.discard = Discard.all
        self._packets = self.container.demux()

    def look_ahead(self, count: int, patience_s: float = math.inf) -> bool:
        """Decode until `ahead` holds this many frames. False if the end came first.

        `patience_s` is for a camera that goes on sending, but only sound or what cannot be decoded.
        """
        deadline = time.monotonic() + patience_s
        while len(self.ahead) < count and not self.ended:
            if time.monotonic() > deadline:
                self.fault, self.ended = TimeoutError(), True
                break
            heard: list[Message] = []
            with listening(heard):
                packet = self._next_packet()
            if self.fault:
                self.said += _text_of(heard)
            if heard and self.damage.tells_of_loss(heard):
                self.damage.note_loss()
            if self._playlist and self._playlist.faults and self.damage.frames:
                self._playlist.faults.clear()
                self.damage.note_loss()
            if packet is None or packet.size:
                self._take(packet)
        return len(self.ahead) >= count

    def stamp_of(self, frame: av.VideoFrame) -> float | None:
        """The frame's time in seconds, if it has one."""
        ticks, tick = frame.best_effort_timestamp, self.stream and self.stream.time_base
        return None if ticks is None or not tick else ticks * tick.numerator / tick.denominator

    def close(self) -> None:
        self.ahead.clear()
        self._packets, self.ended = iter(()), True
        self.stream = None
        with listening([]), suppress(av.FFmpegError, OSError):
            self.container.close()

    def _next_packet(self) -> av.Packet | None:
        for _ in range(_MOST_BAD_READS):
            try:
                return next(self._packets, None)
            except av.InvalidDataError:
                self.damage.note_loss()
                self._packets = self.container.demux()
            except (av.FFmpegError, OSError) as error:
                self.fault = error
                break
        return None

    def _take(self, packet: av.Packet | None) -> None:
        """Decode a packet, or with None what the decoder still holds."""
        assert self.stream
        self.ended = packet is None
        if packet is not None:
            is_video = packet.stream_index == self.stream.index
            self.damage.see(packet, is_video)
            if not is_video:
                if self.sound:
                    self.sound.add(packet)
                return
        try:
            with listening([]):
                frames = self.stream.codec_context.decode(packet)
        except av.FFmpegError:
            self.damage.note_loss()
            return
        if frames and frames[-1].is_corrupt:
            self.damage.note_doubt()
        self.damage.frames += len(frames)
        self.ahead += frames


def _text_of(heard: list[Message]) -> str:
    return "".join(f"[{speaker}] {text}" for _, speaker, text in heard)


def _main_video(container: av.container.InputContainer) -> av.VideoStream | None:
    """The video that a player would show. A song's cover is none."""
    best = container.streams.best("video")
    streams = sorted(container.streams.video, key=lambda stream: stream is not best)
    return next((stream for stream in streams if not stream.disposition & Disposition.attached_pic), None)
