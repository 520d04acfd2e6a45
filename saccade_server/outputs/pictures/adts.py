"""Makes a broadcast's AAC fit one track, though an advert may change its sample rate or its channels.

In MPEG-TS each packet states its format in an ADTS header. MP4 and Matroska state one for the whole track.
"""

from typing import Any

import av

from saccade_server.outputs.pictures.sound_encoder import SoundEncoder

_HEADER_BYTES = 7
_RATES_HZ = (96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350)
_LAYOUTS = {1: "mono", 2: "stereo", 3: "3.0", 4: "4.0", 5: "5.0", 6: "5.1", 7: "7.1"}

AdtsFormat = tuple[int, str]  # the sample rate and the layout


def adts_format(packet: Any) -> AdtsFormat | None:
    header = int.from_bytes(memoryview(packet)[:4])
    rate_index = header >> 10 & 15
    layout = _LAYOUTS.get(header >> 6 & 7)
    is_valid = header >> 20 == 0xFFF and rate_index < len(_RATES_HZ)
    return (_RATES_HZ[rate_index], layout) if is_valid and layout else None


class AdtsEncoder:
    """Encodes one stretch of sound in the format of the `model` packet."""

    def __init__(self, model: Any, start_s: float, bits_per_s: int) -> None:
        """`bits_per_s` is for each channel."""
        form = adts_format(model)
        assert form
        self._header = int.from_bytes(memoryview(model)[:_HEADER_BYTES])
        context: Any = av.CodecContext.create("aac", "w")
        context.sample_rate, context.layout = form
        context.format = "fltp"
        context.bit_rate = context.channels * bits_per_s
        self._encoder = SoundEncoder(context, start_s=start_s)

    def encode(self, frames: list[av.AudioFrame]) -> list[av.Packet]:
        return [self._with_header(packet) for frame in frames for packet in self._encoder.encode(frame)]

    def finish(self) -> list[av.Packet]:
        return [self._with_header(packet) for packet in self._encoder.finish()]

    def _with_header(self, packet: av.Packet) -> av.Packet:
        no_checksum = 1 << 40
        variable_rate = 0x7FF << 2
        length = (_HEADER_BYTES + packet.size) << 13
        header = self._header >> 26 << 26 | no_checksum | length | variable_rate
        whole: av.Packet = av.Packet(header.to_bytes(_HEADER_BYTES) + bytes(packet))
        whole.time_base = packet.time_base
        whole.pts = packet.pts
        whole.duration = packet.duration
        return whole
