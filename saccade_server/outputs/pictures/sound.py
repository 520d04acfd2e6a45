"""The source's sound in a new video: copied where players expect that codec, and otherwise encoded again."""

from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import av

RATE_HZ = 48_000
BITS_PER_S = 96_000  # for each channel
PRIMING_S = 0.1  # a decoder needs at most this much of what comes before the start
_MIN_MP3_HZ = 16_000  # MP4 has no place for less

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


class AudioPacket:
    """A packet of sound, stamped on the frames' clock, or None for the end. Several videos may share it."""

    def __init__(self, stream: av.AudioStream, packet: Any) -> None:
        self._stream, self.packet = stream, packet

    @cached_property
    def decoded(self) -> list[av.AudioFrame]:
        with suppress(av.FFmpegError):  # what is damaged becomes silence
            frames = self._stream.codec_context.decode(self.packet)
            for frame in frames:
                frame.time_base = self._stream.time_base
            return frames
        return []


def sound_writer(container: Any, track: Soundtrack) -> "Copier | Transcoder":
    copied, encoder = _CODECS[container.format.name]
    context = track.stream.codec_context
    name = context.codec.canonical_name
    if name in copied and context.sample_rate >= (_MIN_MP3_HZ if name == "mp3" else 1):
        return Copier(container, track)
    return Transcoder(container, track, encoder)


class Copier:
    def __init__(self, container: Any, track: Soundtrack) -> None:
        self._container, self._until_s = container, track.until_s
        self._stream = container.add_stream_from_template(track.stream)
        self._stream.metadata.update(_language(track))
        # MP4 can hide the sound before the start. Matroska would delay the picture for it.
        self._earliest_s = -PRIMING_S if container.format.name in ("mp4", "mov") else -0.025
        self._last: int | None = None

    def write(self, piece: AudioPacket) -> None:
        packet = piece.packet
        if packet is None or packet.pts is None or (self._last is not None and packet.pts <= self._last):
            return
        start_s = packet.pts * packet.time_base
        if start_s < self._earliest_s or (self._until_s and start_s >= self._until_s):
            return
        copy: Any = av.Packet(packet.size)  # muxing changes a packet's stamps
        copy.update(packet)
        copy.stream, copy.time_base, copy.is_keyframe = self._stream, packet.time_base, True
        copy.pts = copy.dts = self._last = packet.pts
        copy.duration = packet.duration or 0
        self._container.mux(copy)


class Transcoder:
    """To mono or stereo. Gaps are filled and overlaps dropped, so that each sample keeps its time."""

    def __init__(self, container: Any, track: Soundtrack, encoder: str) -> None:
        channels = 1 if track.stream.codec_context.channels == 1 else 2
        self._container, self._until_s = container, track.until_s
        self._stream = container.add_stream(encoder, RATE_HZ, layout=("mono", "stereo")[channels - 1])
        self._stream.codec_context.bit_rate = channels * BITS_PER_S
        self._stream.metadata.update(_language(track))
        self._resampler: av.AudioResampler | None = None
        self._kind: tuple[str, str, int] | None = None
        self._samples = 0

    def write(self, piece: AudioPacket) -> None:
        for frame in piece.decoded:
            kind = frame.format.name, frame.layout.name, frame.sample_rate
            if kind != self._kind:  # a broadcast changes between stereo and surround
                self._resample(None)
                self._kind, self._resampler = kind, self._resampler_for(frame)
            self._resample(frame)
        if piece.packet is None:
            self._resample(None)
            self._container.mux(self._stream.encode())

    def _resampler_for(self, frame: av.AudioFrame) -> av.AudioResampler:
        context, first = self._stream.codec_context, self._samples * frame.sample_rate // RATE_HZ
        options = {"async": "1", "min_hard_comp": "0.02", "first_pts": str(first)}
        # With a frame size, it never passes frames through as they are.
        return av.AudioResampler(context.format, context.layout, RATE_HZ, 256, options)

    def _resample(self, frame: av.AudioFrame | None) -> None:
        for even in self._resampler.resample(frame) if self._resampler else ():
            if self._until_s and self._samples >= self._until_s * RATE_HZ:
                return
            even.pts, even.time_base = self._samples, Fraction(1, RATE_HZ)
            self._samples += even.samples
            self._container.mux(self._stream.encode(even))


def _language(track: Soundtrack) -> dict[str, str]:
    return {"language": track.stream.language} if track.stream.language else {}
