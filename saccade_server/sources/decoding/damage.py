"""Detects a damaged or truncated video from the packets and messages that FFmpeg gives while reading.

The stated frame count is no guide: edit lists, longer audio tracks and guessed rates all inflate it.
"""

import re

import av

from saccade_server.sources.decoding.log import LogMessage

_LOSS_MESSAGE = re.compile(
    r"ends? prematurely|ended prematurely|partial file|truncat|reached eof|invalid as first byte"
    r"|exceeds containing master|failed to open segment|failed to reload playlist|packet mismatch",
    re.IGNORECASE,
)
_FORMATS_WITH_DURATION = ("asf", "avi", "flv", "matroska,webm")  # for other formats FFmpeg estimates it
_SEGMENTED_FORMATS = ("mpegts", "hls")  # FFmpeg marks a packet as corrupt at each segment boundary
_TS_PACKET_BYTES = (188, 192, 204)
_TAIL_PACKETS = 4  # an error within this many packets of the end means truncation


class DamageDetector:
    """Accumulates the evidence during one pass through a container."""

    def __init__(self, container: av.container.InputContainer, video: av.VideoStream | None) -> None:
        self._container = container
        self._video = video
        self._format = container.format.name
        self.frames = 0  # decoded so far
        self.frames_lost = False
        self.incomplete = False  # True once truncation is certain
        self.reached_byte = 0
        self._time_bases = [float(stream.time_base or 0) for stream in container.streams]
        self._reached_s = 0.0
        self.packets = 0  # of the video
        self._packets_since_error = _TAIL_PACKETS

    def reports_loss(self, messages: list[LogMessage]) -> bool:
        """Whether the demuxer or the transport has reported that data is missing."""
        texts = [text for _, _, text in messages]
        corrupt = any(text.startswith("Packet corrupt") for text in texts)
        return (corrupt and self._format not in _SEGMENTED_FORMATS) or any(map(_LOSS_MESSAGE.search, texts))

    def add_packet(self, packet: av.Packet, is_video: bool) -> None:
        if (ticks := packet.dts if packet.pts is None else packet.pts) is not None:
            end_s = (ticks + (packet.duration or 0)) * self._time_bases[packet.stream_index]
            self._reached_s = max(self._reached_s, end_s)
        self.reached_byte = max(self.reached_byte, (packet.pos or 0) + packet.size)
        self.packets += is_video
        self._packets_since_error += is_video
        if packet.is_corrupt:
            self.note_suspect()

    def note_suspect(self) -> None:
        """Record an error that counts as truncation only if the input ends soon afterwards."""
        self._packets_since_error = 0

    def note_loss(self) -> None:
        self.note_suspect()
        self.frames_lost |= self.frames > 0  # errors before the first key frame are normal in a stream

    def ended_early(self) -> bool:
        container = self._container
        video = self._video
        if self.incomplete or self._packets_since_error < _TAIL_PACKETS:
            return True
        if self._format == "mpegts":  # an intact file holds a whole number of packets
            return all((container.size or 0) % size for size in _TS_PACKET_BYTES)
        if video and self._format.startswith("mov"):
            return self.packets < len(video.index_entries)
        if self._format == "asf" and container.size and not container.duration:
            return True  # FFmpeg drops the duration when the file's size differs from the header's
        if not video or self._format not in _FORMATS_WITH_DURATION:
            return False
        stated_s = (container.duration or 0) / av.time_base
        if self._format == "avi":  # FFmpeg shortens the duration to fit the file, but not the frame count
            stated_s = video.frames * self._time_bases[video.index]
        four_frames_s = 4 * self._reached_s / max(1, self.frames)
        return self._reached_s + max(0.25, four_frames_s) < stated_s
