"""Encodes decoded sound so that each sample keeps its time."""

import math
from fractions import Fraction
from typing import Any

import av

MAX_FILLED_S = 600  # a longer gap is left as a gap in the timestamps, as silence takes time to encode
_RESAMPLER_GAP_S = 5  # the resampler fills a gap too, but holds all of it in memory


class SoundEncoder:
    """Takes any sample format. Gaps are filled and overlaps dropped.

    `encoder` is an audio stream, or a codec context.
    """

    def __init__(self, encoder: Any, until_s: float = math.inf, start_s: float = 0.0) -> None:
        self._encoder = encoder
        self._context = getattr(encoder, "codec_context", encoder)
        self._rate_hz = self._context.sample_rate
        self._until_s = until_s
        self._resampler: av.AudioResampler | None = None
        self._input_format: tuple[str, str, int] | None = None
        self._samples = round(start_s * self._rate_hz)

    def encode(self, frame: av.AudioFrame) -> list[Any]:
        packets = []
        input_format = frame.format.name, frame.layout.name, frame.sample_rate
        start_s = min(frame.time or 0, self._until_s)
        has_gap = start_s - self._samples / self._rate_hz > _RESAMPLER_GAP_S
        if has_gap or input_format != self._input_format:  # a broadcast may change from stereo to surround
            packets = self._resample(None)
            if has_gap:
                packets += self._bridge_gap(round(start_s * self._rate_hz))
            self._input_format = input_format
            first_pts = self._samples * frame.sample_rate // self._rate_hz
            options = {"async": "1", "min_hard_comp": "0.02", "first_pts": str(first_pts)}
            context = self._context
            # Without a frame size, PyAV would bypass the resampler when the formats already match.
            self._resampler = av.AudioResampler(context.format, context.layout, self._rate_hz, 256, options)
        return packets + self._resample(frame) if start_s < self._until_s else packets

    def finish(self) -> list[Any]:
        return [*self._resample(None), *self._encoder.encode(None)]

    def _resample(self, frame: av.AudioFrame | None) -> list[Any]:
        """Resample and encode a frame. None flushes the resampler."""
        packets = []
        for resampled in self._resampler.resample(frame) if self._resampler else ():
            if self._samples >= self._until_s * self._rate_hz:
                break
            packets += self._append(resampled)
        return packets

    def _bridge_gap(self, end: int) -> list[Any]:
        """Go on to sample number `end`."""
        packets = []
        if end - self._samples > MAX_FILLED_S * self._rate_hz:
            # The encoder's frames overlap, so those at the gap must hold only silence.
            frame_size = self._context.frame_size or 1024
            packets = self._append_silence(3 * frame_size - self._samples % frame_size)
            self._samples = end - end % frame_size - 2 * frame_size
        while self._samples < end:
            packets += self._append_silence(min(end - self._samples, self._rate_hz))
        return packets

    def _append_silence(self, samples: int) -> list[Any]:
        silence = av.AudioFrame(self._context.format, self._context.layout, samples)
        silence.sample_rate = self._rate_hz
        for plane in silence.planes:
            plane.update(bytes(plane.buffer_size))
        return self._append(silence)

    def _append(self, frame: av.AudioFrame) -> list[Any]:
        frame.pts = self._samples
        frame.time_base = Fraction(1, self._rate_hz)
        self._samples += frame.samples
        return self._encoder.encode(frame)
