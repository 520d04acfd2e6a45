"""The source's sound in a new video: copied where players expect that codec, and otherwise encoded again."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import av

from saccade_server.outputs.pictures.adts import AdtsEncoder, adts_format
from saccade_server.outputs.pictures.sound_encoder import SoundEncoder
from saccade_server.sources.decoding.spool import new_packet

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


def sound_writer(container: Any, track: Soundtrack, surround: bool = False) -> "Copier | Transcoder":
    copied, encoder = _CODECS[container.format.name]
    context = track.stream.codec_context
    name = context.codec.canonical_name
    can_copy = name in copied and context.sample_rate >= (_MIN_MP3_HZ if name == "mp3" else 1)
    return Copier(container, track) if can_copy else Transcoder(container, track, encoder, surround)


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
        self._last_s = -math.inf
        self._end_s = 0.0
        self._is_aac = track.stream.codec_context.codec.canonical_name == "aac"
        self._first_adts: Any = None
        self._stand_in: AdtsEncoder | None = None  # while the sound's format differs from the first packet's

    def write(self, audio: AudioPacket) -> None:
        packet = audio.packet
        form = adts_format(packet) if self._is_aac and packet is not None else None
        if form and self._first_adts is not None and form != adts_format(self._first_adts):
            self._stand_in = self._stand_in or AdtsEncoder(self._first_adts, self._end_s, BITS_PER_S)
            for encoded in self._stand_in.encode(audio.decoded):
                self._copy(encoded)
            return
        if self._stand_in:
            resumes_s = math.inf if packet is None else _seconds(packet, packet.pts)
            for encoded in self._stand_in.finish():
                if _seconds(encoded, (encoded.pts or 0) + (encoded.duration or 0) / 2) < resumes_s:
                    self._copy(encoded)
            self._stand_in = None
        if packet is not None and self._copy(packet) and form and self._first_adts is None:
            self._first_adts = packet

    def _copy(self, packet: Any) -> bool:
        """Returns whether the packet was in time to be written."""
        start_s = -math.inf if packet.pts is None else _seconds(packet, packet.pts)
        if start_s <= self._last_s or not self._earliest_s <= start_s < self._until_s:
            return False
        self._last_s = start_s
        self._end_s = start_s + _seconds(packet, packet.duration or 0)
        # Muxing changes a packet's timestamps, and other videos share this one.
        self.stream.container.mux(
            new_packet(packet, self.stream, packet.time_base, packet.pts, packet.duration)
        )
        return True


class Transcoder:
    """Encodes a track again, as mono or stereo, or with `surround` in as many as 8 channels."""

    def __init__(self, container: Any, track: Soundtrack, encoder: str, surround: bool = False) -> None:
        layout = _layout_for(track.stream.codec_context.layout, encoder, surround)
        self.stream = container.add_stream(encoder, RATE_HZ, layout=layout)
        self.stream.codec_context.bit_rate = self.stream.codec_context.channels * BITS_PER_S
        self._encoder = SoundEncoder(self.stream, track.until_s or math.inf)

    def write(self, audio: AudioPacket) -> None:
        for frame in audio.decoded:
            self.stream.container.mux(self._encoder.encode(frame))
        if audio.packet is None:
            self.stream.container.mux(self._encoder.finish())


def _seconds(packet: Any, ticks: float) -> float:
    return ticks * float(packet.time_base)
