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

from saccade_server.sources.decoding.log import Message, listening
from saccade_server.sources.decoding.sound import Sound

# The first kind opens whatever its content names. The second makes a video of text, or of any bytes.
_REFERRING = {"concat", "dash", "hls", "image2", "imf", "mlv", "rtp", "rtsp", "sap", "sdp", "vobsub"}
_NOT_VIDEO = {"adf", "bin", "idf", "tty", "xbin"}
FORMATS = frozenset(av.formats_available - _REFERRING - _NOT_VIDEO)

_STATE_THEIR_LENGTH = ("asf", "avi", "flv", "matroska,webm")  # others guess it, or complain by themselves
_JOINED = ("mpegts", "hls")  # made of pieces, and FFmpeg marks a packet as corrupt at each joint
_TS_PACKET_BYTES = (188, 192, 204)
_MOST_BAD_READS = 100
_LAST_PACKETS = 4  # trouble this near the end is a cut


class OpenError(Exception):
    """FFmpeg's refusal and what it said. Both may hold a password, so this is never shown or chained."""

    def __init__(self, error: Exception, heard: list[Message]) -> None:
        super().__init__()
        self.error = error
        self.said = "".join(f"[{speaker}] {text}" for _, speaker, text in heard)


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
        self._heard: list[Message] = []
        try:
            with listening(self._heard):
                self.container = av.open(
                    target,
                    "r",
                    container_options=allowed | (options or {}),
                    metadata_errors="replace",
                    timeout=timeouts_s,
                    format="hls" if playlist else None,
                    io_open=playlist.open if playlist else None,
                )
        except (av.FFmpegError, OSError) as error:
            late = (
                timeouts_s and time.monotonic() - began >= timeouts_s[0]
            )  # some protocols then blame the data
            raise OpenError(TimeoutError() if late else error, self._heard) from None
        self.container.flags &= ~Flags.gen_pts.value  # it holds packets back, and the decoder knows better
        self.format = self.container.format.name
        self.stream = _main_video(self.container)
        self.sound: Sound | None = None
        self.ahead: deque[av.VideoFrame] = deque()
        self.fault: Exception | None = None  # what ended the reading, if not the end of the data
        self.damaged = self.ended = False
        self.said = "".join(text for _, _, text in self._heard)  # while opening, and at a fault
        self.incomplete = self._complained()  # a short file is read to its end by then
        self._packets: Iterator[av.Packet] = iter(())
        self._decoded = self._video_packets = self._bad_reads = 0
        self._since_trouble = _LAST_PACKETS
        self._reached_s = 0.0
        self.reached_byte = 0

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
        if self.fault or self._since_trouble < _LAST_PACKETS or self.incomplete:
            return True
        if self.format == "mpegts":
            return all((self.container.size or 0) % size for size in _TS_PACKET_BYTES)
        if self.stream and self.format.startswith("mov"):
            return self._video_packets < len(self.stream.index_entries)
        if self.format == "asf" and self.container.size and not self.container.duration:
            return True  # FFmpeg drops the duration when the size is not the stated one
        if self.format not in _STATE_THEIR_LENGTH or not self.stream:
            return False
        stated_s = (self.container.duration or 0) / av.time_base
        if self.format == "avi":  # FFmpeg shortens the duration to fit the file, but not the count
            stated_s = float(self.stream.frames * (self.stream.time_base or 0))
        return self._reached_s + max(0.25, 4 * self._reached_s / max(1, self._decoded)) < stated_s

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
            with listening(self._heard):
                packet = self._next_packet()
            if self._heard and self._complained():
                self._note_damage()
            if self._playlist and self._playlist.faults and self._decoded:
                self._playlist.faults.clear()
                self._note_damage()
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
        while True:
            try:
                packet = next(self._packets, None)
            except (av.FFmpegError, OSError) as error:
                self._bad_reads += 1
                if not isinstance(error, av.InvalidDataError) or self._bad_reads > _MOST_BAD_READS:
                    self.fault = error
                    return None
                self._note_damage()
                self._packets = self.container.demux()
            else:
                self._bad_reads = 0
                return packet

    def _take(self, packet: av.Packet | None) -> None:
        """Decode a packet, or with None what the decoder still holds."""
        assert self.stream
        if packet is None:
            self.ended = True
        else:
            if (ticks := packet.dts if packet.pts is None else packet.pts) is not None:
                end_s = (ticks + (packet.duration or 0)) * float(packet.time_base)
                self._reached_s = max(self._reached_s, end_s)
            self.reached_byte = max(self.reached_byte, (packet.pos or 0) + packet.size)
            if packet.stream_index == self.stream.index:
                self._since_trouble += 1
                self._video_packets += 1
            if packet.is_corrupt:
                self._since_trouble = 0
            if packet.stream_index != self.stream.index:
                if self.sound:
                    self.sound.add(packet)
                return
        try:
            with listening([]):
                frames = self.stream.codec_context.decode(packet)
        except av.FFmpegError:
            self._note_damage()
            return
        if frames and frames[-1].is_corrupt:
            self._since_trouble = 0
        self._decoded += len(frames)
        self.ahead += frames

    def _note_damage(self) -> None:
        self._since_trouble = 0
        self.damaged |= self._decoded > 0  # a stream that is joined between key frames starts with errors

    def _complained(self) -> bool:
        """Whether the demuxer or the transport has reported lost data since the last call."""
        heard, self._heard = self._heard, []
        if self.fault:
            self.said += "".join(text for _, _, text in heard)
        if self.format not in _JOINED and any(text.startswith("Packet corrupt") for _, _, text in heard):
            return True
        return any(_LOSS.search(text) for _, _, text in heard)


_LOSS = re.compile(
    r"ends? prematurely|ended prematurely|partial file|truncat|reached eof|invalid as first byte"
    r"|exceeds containing master|failed to open segment|failed to reload playlist|packet mismatch",
    re.IGNORECASE,
)


def _main_video(container: av.container.InputContainer) -> av.VideoStream | None:
    """The video that a player would show. A song's cover is none."""
    best = container.streams.best("video")
    streams = sorted(container.streams.video, key=lambda stream: stream is not best)
    return next((stream for stream in streams if not stream.disposition & Disposition.attached_pic), None)
