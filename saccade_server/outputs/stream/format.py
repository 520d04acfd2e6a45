"""What a stream consists of: H.264 at one size and rate, and stereo AAC. The sender imports this too."""

from fractions import Fraction
from typing import Any, NamedTuple

KEY_FRAME_INTERVAL_S = 2
SOUND_RATE_HZ = 48_000
SOUND_BITS_PER_S = 128_000
VIDEO = 0  # the streams' indices
SOUND = 1

MAX_SIDES_PX = 1920, 1080  # the longer and the shorter
BITS_PER_PIXEL = 0.1
MIN_BITS_PER_S = 500_000
MAX_BITS_PER_S = 6_000_000  # Twitch's limit
USUAL_RATE = Fraction(30)
_RATES = [*map(Fraction, (24, 25, 30, 50, 60)), *(Fraction(1000 * rate, 1001) for rate in (24, 30, 60))]
_MIN_FPS = 22  # a slower source has its frames repeated, as services expect a usual rate
_LIMITED_RANGE = 1


class StreamFormat(NamedTuple):
    width: int
    height: int
    rate: Fraction
    colours: tuple[int, int, int]  # as in `Colours`, which would make the sender load OpenCV

    @property
    def max_bits_per_s(self) -> int:
        wanted = round(BITS_PER_PIXEL * self.width * self.height * self.rate)
        return min(max(wanted, MIN_BITS_PER_S), MAX_BITS_PER_S)


class EncodedPacket(NamedTuple):
    stream: int  # VIDEO or SOUND
    t: float
    is_key_frame: bool  # never true of sound
    data: bytes

    @classmethod
    def of(cls, packet: Any) -> "EncodedPacket":
        is_key_frame = packet.is_keyframe and packet.stream_index == VIDEO
        return cls(packet.stream_index, float(packet.pts * packet.time_base), is_key_frame, bytes(packet))


def stream_rate(fps: float) -> Fraction:
    """The usual rate that is nearest to the source's."""
    return min(_RATES, key=lambda rate: abs(rate - fps)) if fps >= _MIN_FPS else USUAL_RATE


def stream_size(width: float, height: float) -> tuple[int, int]:
    """That of the picture, reduced to fit 1080p either way up."""
    scale = min(1, MAX_SIDES_PX[0] / max(width, height), MAX_SIDES_PX[1] / min(width, height))
    return even(width * scale), even(height * scale)


def even(side: float) -> int:
    """Colour is stored for each 2x2 pixels."""
    return max(2, 2 * round(side / 2))


def add_streams(container: Any, form: StreamFormat) -> tuple[Any, Any]:
    """Equal formats give equal headers, so one container can take the packets of another's encoders."""
    options = {
        "preset": "veryfast",
        "tune": "zerolatency",  # no frame is held back, and so there are no B-frames
        "crf": "21",
        "maxrate": str(form.max_bits_per_s),
        "bufsize": str(form.max_bits_per_s),
        "forced-idr": "1",
        "x264-params": "keyint=infinite:scenecut=0",  # key frames are asked for by time
    }
    video = container.add_stream("libx264", form.rate, options, width=form.width, height=form.height)
    context = video.codec_context
    context.pix_fmt = "yuv420p"
    context.time_base = 1 / form.rate
    context.sample_aspect_ratio = Fraction(1)
    context.bit_rate = form.max_bits_per_s  # only for the header, as `crf` decides
    context.colorspace, context.color_primaries, context.color_trc = form.colours
    context.color_range = _LIMITED_RANGE
    context.thread_type = "SLICE"  # threads that work on several frames would each add one of latency
    sound = container.add_stream("aac", SOUND_RATE_HZ, layout="stereo")
    sound.codec_context.bit_rate = SOUND_BITS_PER_S
    return video, sound
