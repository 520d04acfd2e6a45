"""Makes one unbroken sound track from a source that may loop, drop out, or have no sound."""

import threading
from collections import deque
from fractions import Fraction
from typing import Any, NamedTuple

import av
import numpy as np

from saccade_server.outputs.pictures.sound import AudioPacket
from saccade_server.outputs.pictures.sound_encoder import SoundEncoder
from saccade_server.outputs.stream.format import SOUND_RATE_HZ, EncodedPacket
from saccade_server.sources import Source

MAX_WAITING_FRAMES = 2048  # about 40 s, for a file that stores its sound far ahead of its picture
MAX_LAG_S = 1.0  # sound may come this long after its picture; then silence takes its place


class TimedSound(NamedTuple):
    t: float
    frame: av.AudioFrame


class SoundQueue:
    """Holds decoded sound until the picture has reached it. One thread fills it, and another empties it."""

    def __init__(self) -> None:
        self.has_track = False
        self._lock = threading.Lock()
        self._waiting: deque[TimedSound] = deque(maxlen=MAX_WAITING_FRAMES)
        self._origin_t = 0.0

    def take_from(self, source: Source, origin_t: float, wanted: bool) -> None:
        """It decodes here, as the source's decoder is gone once the source closes."""
        packets = source.take_sound()
        self.has_track = source.sound is not None
        sounds = []
        for packet in packets if wanted else ():
            assert source.sound
            frames = AudioPacket(source.sound, packet).decoded
            sounds += [TimedSound(origin_t + each.time, each) for each in frames if each.time is not None]
        with self._lock:
            # Sound that outlasts a file's picture must not cover the start of the next loop.
            while origin_t != self._origin_t and self._waiting and self._waiting[-1].t >= origin_t:
                self._waiting.pop()
            self._origin_t = origin_t
            self._waiting += sounds

    def pop_before(self, t: float) -> list[TimedSound]:
        sounds = []
        with self._lock:
            while self._waiting and self._waiting[0].t < t:
                sounds.append(self._waiting.popleft())
        return sounds


class StreamSound:
    """Times are the stream's, which are the source's plus `offset_s`."""

    def __init__(self, stream: Any, queue: SoundQueue) -> None:
        self._encoder = SoundEncoder(stream)
        self._queue = queue
        self._end_s = 0.0  # of what has been encoded

    def encode_until(self, end_s: float, offset_s: float) -> list[EncodedPacket]:
        packets = []
        for t, frame in self._queue.pop_before(end_s - offset_s):
            packets += self._encode(frame, t + offset_s)
        missing_s = end_s - self._end_s - (MAX_LAG_S if self._queue.has_track else 0)
        if (count := round(missing_s * SOUND_RATE_HZ)) > 0:
            silence = av.AudioFrame.from_ndarray(np.zeros((2, count), np.float32), "fltp", "stereo")
            silence.sample_rate = SOUND_RATE_HZ
            packets += self._encode(silence, self._end_s)
        return [EncodedPacket.of(packet) for packet in packets]

    def _encode(self, frame: av.AudioFrame, start_s: float) -> list[Any]:
        duration_s = frame.samples / frame.sample_rate
        if start_s + duration_s <= self._end_s:
            return []
        self._end_s = start_s + duration_s
        frame.time_base = Fraction(1, frame.sample_rate)
        frame.pts = round(start_s * frame.sample_rate)
        return self._encoder.encode(frame)
