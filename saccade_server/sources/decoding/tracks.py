"""Collects the encoded packets of sound and subtitles, for an output that copies them."""

from collections.abc import Iterator

import av

from saccade_server.sources.decoding.spool import PacketQueue
from saccade_server.sources.timeline import Timeline, TrackClock


def main_sound(container: av.container.InputContainer) -> av.AudioStream | None:
    """The sound track that a player would choose, among those that can be decoded."""
    best = container.streams.best("audio")
    streams = sorted(container.streams.audio, key=lambda stream: stream is not best)
    return next((stream for stream in streams if stream.codec_context is not None), None)


def start_of(packet: av.Packet) -> float:
    """In seconds."""
    return (packet.pts or 0) * float(packet.time_base)


class TrackBuffer:
    """One track's packets, from when they are read until they are taken."""

    def __init__(self, stream: av.stream.Stream) -> None:
        self.stream = stream
        self._is_sound = stream.type == "audio"
        self._time_base = float(stream.time_base or 1)
        self._clock: TrackClock | None = None
        self._waiting = PacketQueue(stream)
        self._timed = PacketQueue(stream)

    def add(self, packet: av.Packet) -> None:
        self._waiting.append(packet)

    def follow(self, timeline: Timeline) -> None:
        """Move to the frames' clock every packet whose time is known by now."""
        clock = self._clock = self._clock or TrackClock(timeline)
        while (packet := self._waiting.first()) is not None:
            stamp = None if packet.pts is None else packet.pts * self._time_base
            if not clock.is_ready(stamp):
                return
            self._waiting.remove_first()
            duration_s = (packet.duration or 0) * self._time_base if self._is_sound else 0  # cues may overlap
            t = clock.time_of(stamp, duration_s)
            if t is not None:
                packet.pts = packet.dts = round(t / self._time_base)
                self._timed.append(packet)

    def take(self) -> Iterator[av.Packet]:
        while (packet := self._timed.first()) is not None:
            self._timed.remove_first()
            yield packet

    def close(self) -> None:
        self._waiting.close()
        self._timed.close()
