"""A video's sound, kept as it is encoded, for whoever writes the video again."""

import av

_RESTART_S = 0.5  # a stamp this far behind belongs to a new clock, as in files that were joined


class Sound:
    """Collects the packets of one stream until they are taken."""

    def __init__(self, stream: av.AudioStream) -> None:
        self.stream = stream
        self._packets: list[av.Packet] = []
        self._shift: int | None = None
        self._end: int | None = None

    def add(self, packet: av.Packet) -> None:
        if packet.stream_index == self.stream.index:
            self._packets.append(packet)

    def take(self, origin_s: float) -> list[av.Packet]:
        """The packets so far, with stamps that count from `origin_s`, the stamp of the first frame."""
        packets, self._packets = self._packets, []
        for packet in packets:
            if self._shift is None:
                self._shift = -round(origin_s / packet.time_base)
            start = (self._end or 0) if packet.pts is None else packet.pts + self._shift
            if self._end is not None and (self._end - start) * packet.time_base > _RESTART_S:
                self._shift += self._end - start
                start = self._end
            packet.pts = packet.dts = start
            self._end = start + (packet.duration or 0)
        return packets
