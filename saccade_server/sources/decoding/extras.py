"""Lists what a video holds besides its pictures, for an output that keeps it or says that it cannot."""

import math
import struct
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TYPE_CHECKING

import av
from av.stream import Disposition

if TYPE_CHECKING:
    from av.container.core import Chapter

_KEPT_METADATA = ("title", "creation_time")  # not the location, which nobody expects a clip to reveal
_KINDS = {"audio": "sound track", "subtitle": "subtitle track", "video": "video track"}
_LOST_SIDE_DATA = {
    "A53_CC": "the closed captions",
    "DOVI_METADATA": "the Dolby Vision metadata",
    "DYNAMIC_HDR_PLUS": "the HDR10+ metadata",
}


@dataclass
class Extras:
    """`tracks` are the sound and the subtitles, whose packets come from `Source.take_tracks`."""

    tracks: list[av.stream.Stream]
    attachments: list[av.stream.Stream]
    chapters: list["Chapter"]  # in milliseconds on the frames' clock
    metadata: dict[str, str]
    left_out: list[str] = field(default_factory=list)  # phrases that name what no output can have
    # HDR's mastering display: x and y of red, green, blue and white, then the least and the most cd/m².
    mastering: list[float] | None = None
    light_levels: tuple[int, int] | None = None  # MaxCLL and MaxFALL
    until_s: float | None = None

    def cut_at(self, until_s: float | None) -> "Extras":
        if not until_s:
            return self
        last_ms = math.ceil(until_s * 1000)
        chapters = [each.copy() for each in self.chapters if each["start"] < last_ms]
        for chapter in chapters:
            chapter["end"] = min(chapter["end"], last_ms)
        return replace(self, chapters=chapters, until_s=until_s)


def describe(stream: av.stream.Stream) -> str:
    """Such as "subtitle track 2 (fra, dvd_subtitle)"."""
    if stream.disposition & Disposition.attached_pic:
        return "the cover picture"
    number = sum(each.type == stream.type and each.index <= stream.index for each in stream.container.streams)
    language = stream.language if stream.language != "und" else None
    codec = stream.codec_context.codec.canonical_name if stream.codec_context else "no decoder"
    return f"{_KINDS[stream.type]} {number} ({', '.join(filter(None, (language, codec)))})"


def tracks_of(container: av.container.InputContainer, main: av.AudioStream | None) -> list[av.stream.Stream]:
    """The sound and subtitles that can be read. A playlist repeats its sound at each bit rate."""
    sound = container.streams.audio
    if main and container.format.name == "hls":
        sound = tuple({each.language: each for each in (*sound, main)}.values())
    return [each for each in (*sound, *container.streams.subtitles) if each.codec_context is not None]


def extras_of(
    video: av.VideoStream, tracks: list[av.stream.Stream], first: av.VideoFrame | None, first_stamp: float
) -> Extras:
    """`first` is the first frame, unless that is kept as a JPEG."""
    container = video.container
    extras = Extras(
        tracks,
        [stream for stream in container.streams if stream.type == "attachment"],
        _chapters(container, first_stamp),
        {key: text for key, text in container.metadata.items() if key in _KEPT_METADATA},
    )
    kept = {video.index, *(track.index for track in tracks)}
    for stream in container.streams:
        is_variant = container.format.name == "hls" and stream.codec_context is not None
        if stream.type in _KINDS and stream.index not in kept and not is_variant:
            extras.left_out.append(describe(stream))
    if first:
        _add_side_data(extras, first)
    return extras


def _chapters(container: av.container.Container, first_stamp: float) -> list["Chapter"]:
    chapters: list[Chapter] = []
    for chapter in container.chapters():
        time_base = float(chapter["time_base"] or 0)
        start = max(0, round(1000 * (chapter["start"] * time_base - first_stamp)))
        end = round(1000 * (chapter["end"] * time_base - first_stamp))
        if start <= end:
            timed = {"id": len(chapters) + 1, "start": start, "end": end, "time_base": Fraction(1, 1000)}
            chapters.append(chapter | timed)  # type: ignore[arg-type]
    return chapters


def _add_side_data(extras: Extras, frame: av.VideoFrame) -> None:
    extras.left_out += [phrase for name, phrase in _LOST_SIDE_DATA.items() if frame.side_data.get(name)]
    if data := frame.side_data.get("MASTERING_DISPLAY_METADATA"):  # an AVMasteringDisplayMetadata
        *ratios, has_primaries, has_luminance = struct.unpack_from("22i", bytes(data))
        if has_primaries and has_luminance and all(ratios[1::2]):
            extras.mastering = [above / below for above, below in zip(ratios[::2], ratios[1::2], strict=True)]
    if data := frame.side_data.get("CONTENT_LIGHT_LEVEL"):
        extras.light_levels = struct.unpack_from("2I", bytes(data))
