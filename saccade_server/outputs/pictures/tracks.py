"""Puts all that a source holds besides its pictures into a new video, and names what does not fit."""

from collections.abc import Sequence
from typing import Any

from av.stream import Disposition

from saccade_server.outputs.pictures.sound import AudioPacket, Soundtrack, Transcoder, sound_writer
from saccade_server.outputs.pictures.subtitles import SubtitlePacket, subtitle_writer
from saccade_server.sources.decoding.extras import Extras, describe

TrackPacket = AudioPacket | SubtitlePacket

# Some languages have two ISO 639-2 codes, and FFmpeg knows only one of them in a QuickTime file.
_QUICKTIME_LANGUAGES = {"deu": "ger", "fre": "fra", "nld": "dut", "zho": "chi", "ell": "gre", "cze": "ces"}


class TrackWriter:
    """Create it before the container's first packet. `left_out` holds a phrase for each loss."""

    def __init__(self, container: Any, extras: Extras) -> None:
        self.left_out = list(extras.left_out)
        self.fits_matroska = False  # whether a .mkv file would lose less
        self._writers: dict[int, Any] = {}
        container.metadata.update(extras.metadata)
        container.set_chapters(extras.chapters)
        for track in extras.tracks:
            self._add_track(container, track, extras.until_s)
        if container.format.name == "matroska":
            for attachment in extras.attachments:
                container.add_stream_from_template(attachment)
        elif count := len(extras.attachments):
            self.left_out.append(f"{count} attached file{'s' * (count > 1)}")
            self.fits_matroska = True

    def write(self, packets: Sequence[TrackPacket]) -> None:
        for packet in packets:
            if writer := self._writers.get(packet.stream.index):
                writer.write(packet)

    def _add_track(self, container: Any, track: Any, until_s: float | None) -> None:
        writer: Any
        if track.type == "audio":
            writer = sound_writer(container, Soundtrack(track, until_s), surround=True)
            channels = track.codec_context.channels
            if isinstance(writer, Transcoder) and writer.stream.codec_context.channels < channels:
                self.left_out.append(f"{channels} channels in {describe(track)}, which is now stereo")
        else:
            writer = subtitle_writer(container, track, until_s)
        if writer is None:
            self.left_out.append(describe(track))
            self.fits_matroska |= container.format.name != "matroska" and track.codec_context.codec.bitmap_sub
            return
        self._writers[track.index] = writer
        _copy_labels(track, writer.stream)


def _copy_labels(source: Any, stream: Any) -> None:
    labels = {key.lower(): text for key, text in source.metadata.items()}
    title = labels.get("title") or labels.get("name")
    handler = labels.get("handler_name")
    if stream.container.format.name in ("mp4", "mov"):
        handler = title or handler  # which is the name that most players show
    language = labels.get("language", "")
    if stream.container.format.name == "mov":
        language = _QUICKTIME_LANGUAGES.get(language, language)
    named = {"language": language, "title": title, "handler_name": handler}
    stream.metadata.update({key: text for key, text in named.items() if text})
    stream.disposition = Disposition(source.disposition).value
