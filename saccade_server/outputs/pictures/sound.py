"""The source's sound in a new video: copied where players expect that codec, and otherwise encoded again."""

import math
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import av

RATE_HZ = 48_000
BITS_PER_S = 96_000  # for each channel
PRIMING_S = 0.1  # the most sound from before the start that a decoder needs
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


def sound_writer(container: Any, track: Soundtrack) -> "Copier | Transcoder":
    copied, encoder = _CODECS[container.format.name]
    context = track.stream.codec_context
    name = context.codec.canonical_name
    can_copy = name in copied and context.sample_rate >= (_MIN_MP3_HZ if name == "mp3" else 1)
    writer = Copier(container, track) if can_copy else Transcoder(container, track, encoder)
    if track.stream.language:
        writer.stream.metadata["language"] = track.stream.language
    return writer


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
            copy: Any = av.Packet(packet.size)  # muxing changes a packet's timestamps
            copy.update(packet)
            copy.stream = self.stream
            copy.time_base = packet.time_base
            copy.is_keyframe = True
            copy.pts = copy.dts = self._last_pts = packet.pts
            copy.duration = packet.duration or 0
            self.stream.container.mux(copy)


class Transcoder:
    """Encodes to mono or stereo. Gaps are filled and overlaps dropped, so that each sample keeps its time."""

    def __init__(self, container: Any, track: Soundtrack, encoder: str) -> None:
        channels = 1 if track.stream.codec_context.channels == 1 else 2
        self.stream = container.add_stream(encoder, RATE_HZ, layout=("mono", "stereo")[channels - 1])
        self.stream.codec_context.bit_rate = channels * BITS_PER_S
        self._until_s = track.until_s or math.inf
        self._resampler: av.AudioResampler | None = None
        self._input_format: tuple[str, str, int] | None = None
        self._samples = 0

    def write(self, audio: AudioPacket) -> None:
        for frame in audio.decoded:
            input_format = frame.format.name, frame.layout.name, frame.sample_rate
            if input_format != self._input_format:  # a broadcast may change between stereo and surround
                self._encode(None)
                self._input_format = input_format
                first_pts = self._samples * frame.sample_rate // RATE_HZ
                options = {"async": "1", "min_hard_comp": "0.02", "first_pts": str(first_pts)}
                context = self.stream.codec_context
                # Without a frame size, PyAV would bypass the resampler when the formats already match.
                self._resampler = av.AudioResampler(context.format, context.layout, RATE_HZ, 256, options)
            self._encode(frame)
        if audio.packet is None:
            self._encode(None)
            self.stream.container.mux(self.stream.encode())

    def _encode(self, frame: av.AudioFrame | None) -> None:
        """Resample, encode and mux a frame. None flushes the resampler."""
        for resampled in self._resampler.resample(frame) if self._resampler else ():
            if self._samples >= self._until_s * RATE_HZ:
                return
            resampled.pts = self._samples
            resampled.time_base = Fraction(1, RATE_HZ)
            self._samples += resampled.samples
            self.stream.container.mux(self.stream.encode(resampled))
