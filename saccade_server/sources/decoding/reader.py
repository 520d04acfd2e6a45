"""Demuxes and decodes one container from start to end, continuing past damage."""

import math
import re
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, Protocol

import av
from av.container import Flags
from av.stream import Discard, Disposition

from saccade_server.files.frame import MAX_VIDEO_PIXELS
from saccade_server.sources.base import DecodeOptions
from saccade_server.sources.decoding.damage import DamageDetector
from saccade_server.sources.decoding.extras import tracks_of
from saccade_server.sources.decoding.gaps import PauseDetector
from saccade_server.sources.decoding.log import LogMessage, capture_log
from saccade_server.sources.decoding.motion_jpeg import Decoded, MotionJpegDecoder, TimedJpeg
from saccade_server.sources.decoding.tracks import TrackBuffer, main_sound

# Indirect formats open any file or URL that their content names. Text formats accept any bytes as video.
_INDIRECT_FORMATS = {"concat", "dash", "hls", "image2", "imf", "mlv", "rtp", "rtsp", "sap", "sdp", "vobsub"}
_TEXT_FORMATS = {"adf", "bin", "idf", "tty", "xbin"}
FORMATS = frozenset(av.formats_available - _INDIRECT_FORMATS - _TEXT_FORMATS)
NO_RATE_PROBE = {"fpsprobesize": "0"}  # measuring the frame rate would delay the first frame

_MAX_BAD_READS = 100
# FFmpeg decodes while it probes, so it needs the limit too. The margin allows for its padding of rows.
_SIZE_LIMIT = {"max_pixels": str(MAX_VIDEO_PIXELS * 9 // 8)}
_REFUSED_SIZE = re.compile(r"Picture size (\d+)x(\d+) (?:exceeds|is invalid)")
# Before PyAV 19, opening fails on metadata that is not UTF-8.
_LENIENT_METADATA: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__.startswith("18.") else {}


class OpenError(Exception):
    """FFmpeg could not open the input. The error and log may hold a password: never show or chain this."""

    def __init__(self, error: Exception, messages: list[LogMessage]) -> None:
        super().__init__()
        self.error = error
        self.log_text = _as_text(messages)


class PlaylistOpener(Protocol):
    """Opens a playlist and its segments. On failure, `open` adds to `faults` and returns an empty file."""

    faults: list[Exception]

    def open(self, url: str, flags: int, options: dict[str, str]) -> Any: ...


class Reader:
    """An open container. FFmpeg may use only these `protocols` and `formats`, whatever the data refers to.

    `timeouts_s` holds the timeouts for opening and for each read.
    """

    def __init__(
        self,
        target: Any,
        protocols: str,
        formats: frozenset[str] = FORMATS,
        options: dict[str, str] | None = None,
        timeouts_s: tuple[float, float] | None = None,
        playlist: PlaylistOpener | None = None,
    ) -> None:
        allowed = {"protocol_whitelist": protocols, "format_whitelist": ",".join(formats)}
        if playlist:  # connection reuse needs FFmpeg's own I/O, and `playlist` decides what may be read
            allowed |= {"http_persistent": "0", "http_multiple": "0", "extension_picky": "0"}
            allowed["format_whitelist"] += ",hls"
        self._playlist = playlist
        began = time.monotonic()
        try:
            with capture_log() as messages:
                self.container = av.open(
                    target,
                    "r",
                    container_options=allowed | (options or {}),
                    options=_SIZE_LIMIT,
                    timeout=timeouts_s,
                    format="hls" if playlist else None,
                    io_open=playlist.open if playlist else None,
                    **_LENIENT_METADATA,
                )
        except (av.FFmpegError, OSError) as error:
            # Some protocols report a timeout as bad data.
            timed_out = timeouts_s and time.monotonic() - began >= timeouts_s[0]
            raise OpenError(TimeoutError() if timed_out else error, messages) from None
        self.container.flags &= ~Flags.gen_pts.value  # gen_pts delays packets; the decoder's times are better
        self.format = self.container.format.name
        self.stream = _main_video(self.container)
        time_base = (self.stream and self.stream.time_base) or 0  # since PyAV 19, not a Fraction
        self._time_base = time_base.numerator, time_base.denominator
        self.sound: TrackBuffer | None = None
        self.tracks: dict[int, TrackBuffer] = {}  # all that are kept, by their streams' indices
        self.pauses: PauseDetector | None = None  # set if the format's timestamps may jump
        self.field_order = 0  # as the container states it
        self.buffered: deque[Decoded] = deque()
        self.fault: Exception | None = None  # the error that ended the reading, if any
        self.ended = False
        self.log_text = _as_text(messages)  # logged while opening, and at a fault
        self.damage = DamageDetector(self.container, self.stream)
        self.damage.incomplete = self.damage.reports_loss(messages)  # probing may have read it all
        self._packets: Iterator[av.Packet] = iter(())
        self._motion_jpeg: MotionJpegDecoder | None = None

    @property
    def untimed(self) -> bool:
        """Whether the format has no timestamps, so that those FFmpeg gives are made up."""
        flagged = self.container.format.flags & av.format.Flags.no_timestamps.value
        return (bool(flagged) and self.format != "mxf") or self.format.endswith(("_pipe", "image2"))

    @property
    def unknown_codec(self) -> str | None:
        """The name of the video's codec, if there is no decoder for it."""
        if self.stream is None or self.stream.codec_context is not None:
            return None
        found = re.search(r"Video: (?:none \()?(\w+)", self.log_text)
        return found[1] if found and found[1] != "none" else "unknown"

    @property
    def stated_size(self) -> tuple[int, int]:
        """The width and height in the header, or zeros. FFmpeg only logs a size that it has refused."""
        if self.stream and (codec := self.stream.codec_context) and codec.width:
            return codec.width, codec.height
        found = _REFUSED_SIZE.search(self.log_text)
        return (int(found[1]), int(found[2])) if found else (0, 0)

    @property
    def duration_s(self) -> float | None:
        """The duration that the container states, or FFmpeg's estimate."""
        if self.stream and self.stream.duration and self.stream.time_base:
            return float(self.stream.duration * self.stream.time_base)
        return (self.container.duration or 0) / av.time_base or None

    @property
    def cut_off(self) -> bool:
        """Whether the input ended too soon. Valid once `ended` is set."""
        if self.format == "mpjpeg":  # FFmpeg reports an error even at this format's proper end
            return False
        return self.fault is not None or self.damage.ended_early()

    def start(self, options: DecodeOptions, on_broken: Callable[[], None]) -> None:
        """Set up decoding. `on_broken` is called for each frame that cannot be decoded."""
        self._on_broken = on_broken
        if self.stream is None or self.unknown_codec:
            self.ended = True
            return
        codec = self.stream.codec_context
        codec.options = dict(_SIZE_LIMIT)
        codec.thread_type = "AUTO"
        codec.thread_count = options.threads
        if codec.name == "mjpeg":
            self._motion_jpeg = MotionJpegDecoder(self._decode_video, self._note_broken_jpeg, options.lazy)
        audio = main_sound(self.container)
        if options.extras:
            self.tracks = {track.index: TrackBuffer(track) for track in tracks_of(self.container, audio)}
        if audio and (options.sound or options.extras):
            self.sound = self.tracks.setdefault(audio.index, TrackBuffer(audio))
        needed = {self.stream.index, *self.tracks}
        if self.container.format.flags & av.format.Flags.ts_discont.value:
            if audio and self.format == "hls" and audio.id != self.stream.id:
                audio = None  # it is in another playlist, which is not always downloaded
            self.pauses = PauseDetector(self.stream, audio)
            needed.add((audio or self.stream).index)
        else:  # broadcast formats state none, and FFmpeg fills in that of some early frame
            self.field_order = codec.field_order
        # Else unwanted sound is read too, and every other variant of a playlist is downloaded. Where the
        # stated duration is the longest stream's, all are needed to tell whether the file is whole.
        if self.format == "hls" or self.format.startswith("mov"):
            for stream in self.container.streams:
                if stream.index not in needed:
                    stream.discard = Discard.all
        self._packets = self.container.demux()

    def decode_ahead(self, count: int, timeout_s: float = math.inf) -> bool:
        """Decode until `buffered` holds `count` frames. Returns False if the input ended first.

        `timeout_s` guards against a camera that keeps sending only audio or undecodable data.
        """
        deadline = time.monotonic() + timeout_s
        while len(self.buffered) < count and not self.ended:
            if time.monotonic() > deadline:
                self.fault = TimeoutError()
                self.ended = True
                break
            with capture_log() as messages:
                packet = self._next_packet()
            if self.fault:
                self.log_text += _as_text(messages)
            if messages and self.damage.reports_loss(messages):
                self.damage.note_loss()
            if self._playlist and self._playlist.faults and self.damage.frames:
                self._playlist.faults.clear()
                self.damage.note_loss()
            if packet is None or packet.size:
                self._decode(packet)
        return len(self.buffered) >= count

    def stamp_of(self, frame: Decoded) -> float | None:
        """The frame's time in seconds, if it has one."""
        ticks = frame.ticks if isinstance(frame, TimedJpeg) else frame.best_effort_timestamp
        numerator, denominator = self._time_base
        return None if ticks is None or not numerator else ticks * numerator / denominator

    def close(self) -> None:
        self.buffered.clear()
        for track in self.tracks.values():
            track.close()
        self._packets = iter(())
        self.ended = True
        self.stream = None
        self._motion_jpeg = None  # a reference cycle, which would keep the decoder's buffers
        with capture_log(), suppress(av.FFmpegError, OSError):
            self.container.close()

    def _next_packet(self) -> av.Packet | None:
        for _ in range(_MAX_BAD_READS):
            try:
                return next(self._packets, None)
            except av.InvalidDataError:
                self.damage.note_loss()
                self._packets = self.container.demux()
            except (av.FFmpegError, OSError) as error:
                self.fault = error
                break
        return None

    def _decode(self, packet: av.Packet | None) -> None:
        """Decode a packet, or flush the decoder if it is None."""
        assert self.stream
        self.ended = packet is None
        if packet is not None:
            is_video = packet.stream_index == self.stream.index
            self.damage.add_packet(packet, is_video)
            if self.pauses:
                self.pauses.add_packet(packet)
            if not is_video:
                if track := self.tracks.get(packet.stream_index):
                    track.add(packet)
                return
        frames = self._motion_jpeg.decode(packet) if self._motion_jpeg else self._decode_video(packet)
        self.damage.frames += len(frames)
        self.buffered += frames

    def _decode_video(self, packet: av.Packet | None) -> list[av.VideoFrame]:
        assert self.stream
        try:
            with capture_log():
                frames = self.stream.codec_context.decode(packet)
        except av.FFmpegError:
            self.damage.note_loss()
            if self.damage.frames:  # errors before the first key frame are normal
                self._on_broken()
            return []
        if frames and frames[-1].is_corrupt:
            self.damage.note_suspect()
        return frames

    def _note_broken_jpeg(self) -> None:
        self.damage.note_loss()
        self.damage.frames_lost = True  # every JPEG is a key frame, so even the first is a loss
        self._on_broken()


def _as_text(messages: list[LogMessage]) -> str:
    return "".join(f"[{component}] {text}" for _, component, text in messages)


def _main_video(container: av.container.InputContainer) -> av.VideoStream | None:
    """The video stream that a player would show. Cover art does not count."""
    best = container.streams.best("video")
    streams = sorted(container.streams.video, key=lambda stream: stream is not best)
    return next((stream for stream in streams if not stream.disposition & Disposition.attached_pic), None)
