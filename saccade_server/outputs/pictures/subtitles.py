"""The source's subtitles in a new video: copied into Matroska, and converted for the other containers."""

import math
from contextlib import suppress
from fractions import Fraction
from typing import Any, NamedTuple

import av
from av.subtitles.subtitle import SubtitleSet

from saccade_server.sources.decoding.spool import new_packet

# For each container, the codecs that it takes as they are, and the encoder for all other text.
_CODECS = {
    "mp4": (set(), "mov_text"),
    "mov": (set(), "mov_text"),
    "matroska": ({"subrip", "ass", "webvtt", "dvd_subtitle", "dvb_subtitle", "hdmv_pgs_subtitle"}, "subrip"),
    "webm": ({"webvtt"}, "webvtt"),
}
_MILLISECOND = Fraction(1, 1000)
_FIELDS_BEFORE_TEXT = 8  # in a line of ASS, which is what every text decoder gives
_UNTIMED_CUE_MS = 5000


class SubtitlePacket(NamedTuple):
    """A packet timed on the frames' clock, or None at the end."""

    stream: Any
    packet: Any


class Cue(NamedTuple):
    start_ms: int
    end_ms: int
    line: bytes  # of ASS


def subtitle_writer(
    container: Any, source: Any, until_s: float | None
) -> "SubtitleCopier | TextConverter | None":
    """None for subtitles that are pictures, if the container takes only text."""
    copied, encoder = _CODECS[container.format.name]
    codec = source.codec_context.codec
    if codec.canonical_name in copied:
        return SubtitleCopier(container, source, until_s)
    if codec.text_sub and codec.canonical_name != "eia_608":  # whose packets are keystrokes, and not cues
        with suppress(av.FFmpegError):  # a damaged header
            source.codec_context.open(strict=False)
            return TextConverter(container, source, until_s, encoder)
    return None


def _span_ms(packet: av.Packet, until_s: float | None) -> tuple[int, int] | None:
    """The part of the packet's time that lies within the video."""
    tick_ms = 1000 * float(packet.time_base)
    start = round((packet.pts or 0) * tick_ms)
    end = start + round((packet.duration or 0) * tick_ms)
    last = round(until_s * 1000) if until_s else max(start, end) + 1
    return (max(start, 0), min(end, last)) if start < last and (start >= 0 or end > 0) else None


class SubtitleCopier:
    def __init__(self, container: Any, source: Any, until_s: float | None) -> None:
        self.stream = container.add_stream_from_template(source)
        self._until_s = until_s
        self._last_ms = 0

    def write(self, subtitle: SubtitlePacket) -> None:
        if subtitle.packet is None or not (span := _span_ms(subtitle.packet, self._until_s)):
            return
        start = self._last_ms = max(span[0], self._last_ms)
        copy = new_packet(subtitle.packet, self.stream, _MILLISECOND, start, max(0, span[1] - start))
        for side_data in subtitle.packet.iter_sidedata():  # where WebVTT keeps a cue's position
            copy.set_sidedata(side_data)
        self.stream.container.mux(copy)


class TextConverter:
    """MP4 shows one cue at a time, so cues that overlap are joined for as long as they do."""

    def __init__(self, container: Any, source: Any, until_s: float | None, encoder: str) -> None:
        self.stream = container.add_stream(encoder, time_base=_MILLISECOND)
        self.stream.time_base = _MILLISECOND
        self.stream.codec_context.subtitle_header = source.codec_context.subtitle_header
        self._until_s = until_s
        self._showing: list[Cue] = []
        self._written_ms = 0

    def write(self, subtitle: SubtitlePacket) -> None:
        if subtitle.packet is None:
            self._write_until(math.inf)
        elif span := _span_ms(subtitle.packet, self._until_s):
            start, end = span
            self._write_until(start)
            self._written_ms = max(self._written_ms, start)
            with suppress(av.FFmpegError):  # a damaged cue
                for part in subtitle.stream.codec_context.decode(subtitle.packet):
                    if _text(part.ass):
                        self._showing.append(
                            Cue(start, end if end > start else start + _UNTIMED_CUE_MS, part.ass)
                        )

    def _write_until(self, limit_ms: float) -> None:
        while True:
            self._showing = [cue for cue in self._showing if cue.end_ms > self._written_ms]
            if not self._showing or self._written_ms >= limit_ms:
                return
            start = self._written_ms
            self._written_ms = int(min(limit_ms, *(cue.end_ms for cue in self._showing)))
            first, *others = (cue.line for cue in self._showing)
            line = rb"\N".join([first, *map(_text, others)])
            duration = self._written_ms - start
            encoded = self.stream.codec_context.encode_subtitle(SubtitleSet.create(line, 0, duration))
            self.stream.container.mux(new_packet(encoded, self.stream, _MILLISECOND, start, duration))


def _text(line: bytes) -> bytes:
    return line.split(b",", _FIELDS_BEFORE_TEXT)[-1]
