"""Tells a pause in the picture, through which the sound goes on, from a jump in the timestamps."""

from collections import deque
from dataclasses import dataclass

import av

from saccade_server.sources.clocks import MAX_GAP_S, MAX_SKEW_S


@dataclass
class _Run:
    """The stamps between which the sound does not jump."""

    start: float
    end: float


class PauseDetector:
    """Looks only at packets, so its answers depend neither on the decoder nor on whether sound is kept."""

    def __init__(self, video: av.VideoStream, audio: av.AudioStream | None) -> None:
        self._video_index = video.index
        self._time_bases = {each.index: float(each.time_base or 0) for each in (video, audio) if each}
        self._video_stamp: float | None = None
        self._latest_run: _Run | None = None
        self._run_with_picture: _Run | None = None
        self._gaps = deque[tuple[float, float]](maxlen=64)  # the stamp after each, and the sound within it

    def add_packet(self, packet: av.Packet) -> None:
        ticks = packet.pts if packet.dts is None else packet.dts
        time_base = self._time_bases.get(packet.stream_index)
        if ticks is None or not time_base:
            return
        stamp = ticks * time_base
        run = self._latest_run
        if packet.stream_index == self._video_index:
            self._add_picture(stamp)
        elif run and -MAX_SKEW_S <= stamp - run.end <= MAX_GAP_S:
            run.end = stamp
        else:
            self._latest_run = _Run(stamp, stamp)

    def pause_s(self, stamp: float, gap_s: float) -> float:
        """How much of the gap before the frame with this stamp is a real pause."""
        heard_s = next((heard for after, heard in reversed(self._gaps) if abs(after - stamp) < MAX_GAP_S), 0)
        if heard_s <= MAX_SKEW_S:
            return 0.0
        return gap_s if gap_s - heard_s <= MAX_GAP_S else heard_s

    def _add_picture(self, stamp: float) -> None:
        before, self._video_stamp = self._video_stamp, stamp
        if before is not None and stamp - before > MAX_GAP_S - MAX_SKEW_S:
            run = self._run_with_picture or self._latest_run
            self._gaps.append((stamp, run.end - before if run and run.start <= before + MAX_SKEW_S else 0))
        run = self._latest_run
        if run and run.start - MAX_SKEW_S <= stamp <= run.end + MAX_GAP_S:
            self._run_with_picture = run
        elif (run := self._run_with_picture) and not run.start - MAX_SKEW_S <= stamp <= run.end + MAX_GAP_S:
            self._run_with_picture = None
