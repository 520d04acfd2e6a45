"""Tells a whole video from a damaged or cut one, by what FFmpeg meets while it reads.

The frame count cannot tell: edit lists, longer sound tracks and guessed rates all make it too high.
"""

import re

import av

from saccade_server.sources.decoding.log import LogMessage

_LOSS_MESSAGE = re.compile(
    r"ends? prematurely|ended prematurely|partial file|truncat|reached eof|invalid as first byte"
    r"|exceeds containing master|failed to open segment|failed to reload playlist|packet mismatch",
    re.IGNORECASE,
)
_FORMATS_WITH_DURATION = ("asf", "avi", "flv", "matroska,webm")  # others guess it
_SEGMENTED_FORMATS = ("mpegts", "hls")  # made of pieces, and FFmpeg marks a packet as corrupt at each joint
_TS_PACKET_BYTES = (188, 192, 204)
_TAIL_PACKETS = 4  # trouble this near the end is a cut


class DamageDetector:
    """Is told of each packet and each complaint, in one pass through a container."""

    def __init__(self, container: av.container.InputContainer, video: av.VideoStream | None) -> None:
        self._container, self._video, self._format = container, video, container.format.name
        self.frames = 0  # decoded so far
        self.frames_lost = False
        self.incomplete = False  # known for sure, whatever follows
        self.reached_byte = 0
        self._ticks_s = [float(stream.time_base or 0) for stream in container.streams]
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
            end_s = (ticks + (packet.duration or 0)) * self._ticks_s[packet.stream_index]
            self._reached_s = max(self._reached_s, end_s)
        self.reached_byte = max(self.reached_byte, (packet.pos or 0) + packet.size)
        self.packets += is_video
        self._packets_since_error += is_video
        if packet.is_corrupt:
            self.note_suspect()

    def note_suspect(self) -> None:
        """Something that matters only if the end follows."""
        self._packets_since_error = 0

    def note_loss(self) -> None:
        self.note_suspect()
        self.frames_lost |= self.frames > 0  # a stream that is joined between key frames starts with errors

    def ended_early(self) -> bool:
        container, video = self._container, self._video
        if self.incomplete or self._packets_since_error < _TAIL_PACKETS:
            return True
        if self._format == "mpegts":
            return all((container.size or 0) % size for size in _TS_PACKET_BYTES)
        if video and self._format.startswith("mov"):
            return self.packets < len(video.index_entries)
        if self._format == "asf" and container.size and not container.duration:
            return True  # FFmpeg drops the duration when the size is not the stated one
        if not video or self._format not in _FORMATS_WITH_DURATION:
            return False
        stated_s = (container.duration or 0) / av.time_base
        if self._format == "avi":  # FFmpeg shortens the duration to fit the file, but not the count
            stated_s = video.frames * self._ticks_s[video.index]
        return self._reached_s + max(0.25, 4 * self._reached_s / max(1, self.frames)) < stated_s
