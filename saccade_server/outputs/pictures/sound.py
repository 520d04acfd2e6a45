"""The source's sound in a new video: copied where players expect that codec, and otherwise encoded again."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import av

from saccade_server.sources.decoding.spool import new_packet

RATE_HZ = 48_000
BITS_PER_S = 96_000  # for each channel
PRIMING_S = 0.1  # the most sound from before the start that a decoder needs
MAX_FILLED_S = 600  # a longer gap is left as a gap in the timestamps, as silence takes time to encode
_FILL_STEP_S = 5
_MIN_MP3_HZ = 16_000  # MP4 cannot hold MP3 at a lower sample rate

# For each container, the codecs that it takes as they are, and the encoder for all others.
_CODECS = {
    "mp4": ({"aac", "mp3"}, "aac"),
    "mov": ({"aac", "alac", "pcm_s16le", "pcm_s24le", "pcm_s16be", "pcm_s24be"}, "aac"),
    "matroska": ({"aac", "mp3", "ac3", "eac3", "flac", "opus", "vorbis", "pcm_s16le", "pcm_s24le"}, "aac"),
    "webm": ({"opus", "vorbis"}, "libopus"),
}


class Soundtrack(NamedTuple):
    stream: av.AudioStream
    until_s: float | None = None


@dataclass
class AudioPacket:
    """A packet timed on the frames' clock, or None at the end. Several videos share it, and one decoding."""

    stream: av.AudioStream
    packet: Any

    @cached_property
    def decoded(self) -> list[av.AudioFrame]:
        with suppress(av.FFmpegError):  # what is damaged becomes silence
            frames = self.stream.codec_context.decode(self.packet)
            for frame in frames:
                frame.time_base = self.stream.time_base
            return frames
        return []


def sound_writer(container: Any, track: Soundtrack, surround: bool = False) -> "Copier | Transcoder":
    copied, encoder = _CODECS[container.format.name]
    context = track.stream.codec_context
    name = context.codec.canonical_name
    can_copy = name in copied and context.sample_rate >= (_MIN_MP3_HZ if name == "mp3" else 1)
    if can_copy:
        return Copier(container, track)
    stream = container.add_stream(encoder, RATE_HZ, layout=_layout_for(context.layout, encoder, surround))
    stream.codec_context.bit_rate = stream.channels * BITS_PER_S
    return Transcoder(stream, container.mux, track.until_s)


def _layout_for(source: av.AudioLayout, encoder: str, surround: bool) -> str:
    """The smallest of the layouts that players know which has room for every channel."""
    channels = source.nb_channels
    if not (surround and 2 < channels <= 8):
        return "mono" if channels == 1 else "stereo"
    name = source.name.removesuffix("(side)")
    if name in ("3.0", "5.0", "4.0" if encoder == "aac" else "quad"):
        return name
    return "5.1" if channels <= 6 else "7.1"


class Copier:
    def __init__(self, container: Any, track: Soundtrack) -> None:
        self.stream = container.add_stream_from_template(track.stream)
        self._until_s = track.until_s or math.inf
        # MP4 can hide sound from before the start, but Matroska would delay the picture for it.
        self._earliest_s = -PRIMING_S if container.format.name in ("mp4", "mov") else -0.025
        self._last_pts = -math.inf

    def write(self, audio: AudioPacket) -> None:
        packet = audio.packet
        if packet is None or packet.pts is None or packet.pts <= self._last_pts:
            return
        if self._earliest_s <= packet.pts * packet.time_base < self._until_s:
            self._last_pts = packet.pts
            # Muxing changes a packet's timestamps, and other videos share this one.
            copy = new_packet(packet, self.stream, packet.time_base, packet.pts, packet.duration)
            self.stream.container.mux(copy)


class Transcoder:
    """Gaps are filled and overlaps dropped, so that each sample keeps its time.

    It encodes with `stream`, whose rate is RATE_HZ, and hands the packets to `mux`.
    """

    def __init__(self, stream: Any, mux: Callable[[list[Any]], None], until_s: float | None = None) -> None:
        self.stream = stream
        self._mux = mux
        self._until_s = until_s or math.inf
        self._resampler: av.AudioResampler | None = None
        self._input_format: tuple[str, str, int] | None = None
        self._samples = 0

    def write(self, audio: AudioPacket) -> None:
        self.write_frames(audio.decoded)
        if audio.packet is None:
            self._encode(None)
            self._mux(self.stream.encode())

    def write_frames(self, frames: list[av.AudioFrame]) -> None:
        for frame in frames:
            input_format = frame.format.name, frame.layout.name, frame.sample_rate
            start_s = min(frame.time or 0, self._until_s)
            has_gap = start_s - self._samples / RATE_HZ > _FILL_STEP_S
            # A broadcast may change between stereo and surround.
            if has_gap or input_format != self._input_format:
                self._encode(None)
                if has_gap:
                    self._bridge_gap(round(start_s * RATE_HZ))
                self._input_format = input_format
                first_pts = self._samples * frame.sample_rate // RATE_HZ
                options = {"async": "1", "min_hard_comp": "0.02", "first_pts": str(first_pts)}
                context = self.stream.codec_context
                # Without a frame size, PyAV would bypass the resampler when the formats already match.
                self._resampler = av.AudioResampler(context.format, context.layout, RATE_HZ, 256, options)
            if start_s < self._until_s:
                self._encode(frame)

    def _bridge_gap(self, end: int) -> None:
        """Go on to sample `end`. The resampler would fill the gap too, but hold all of it in memory."""
        context = self.stream.codec_context
        if end - self._samples > MAX_FILLED_S * RATE_HZ:
            # Complete the encoder's frame, or the sound that shares it would take the time before the gap.
            frame_size = context.frame_size or 1024
            self._write_silence(frame_size - self._samples % frame_size)
            self._samples = end - end % frame_size
        while self._samples < end:
            self._write_silence(min(end - self._samples, RATE_HZ))

    def _write_silence(self, samples: int) -> None:
        context = self.stream.codec_context
        silence = av.AudioFrame(context.format, context.layout, samples)
        silence.sample_rate = RATE_HZ
        for plane in silence.planes:
            plane.update(bytes(plane.buffer_size))
        self._append(silence)

    def _encode(self, frame: av.AudioFrame | None) -> None:
        """Resample, encode and mux a frame. None flushes the resampler."""
        for resampled in self._resampler.resample(frame) if self._resampler else ():
            if self._samples >= self._until_s * RATE_HZ:
                return
            self._append(resampled)

    def _append(self, frame: av.AudioFrame) -> None:
        frame.pts = self._samples
        frame.time_base = Fraction(1, RATE_HZ)
        self._samples += frame.samples
        self._mux(self.stream.encode(frame))
