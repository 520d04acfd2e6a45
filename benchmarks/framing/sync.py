"""How far the sound is from the picture at the end of a long video with an uneven frame rate."""

import sys
import tempfile
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from benchmarks.common import Result, options, report, saccade

MOST_ERROR_S = 0.04
# The source's container, codec and rate, and the result's container.
CASES = [
    (".mp4", "aac", 44_100, ".mp4"),
    (".mkv", "pcm_s16le", 22_050, ".mp4"),
    (".mkv", "libopus", 48_000, ".mp4"),
    (".mp4", "aac", 44_100, ".webm"),
]
_CLAP_S, _TICK = 0.2, Fraction(1, 1000)


def write_claps(
    path: Path,
    seconds: float,
    claps: Sequence[float],
    codec: str = "aac",
    rate: int = 44_100,
    layout: str = "mono",
    heard: Sequence[tuple[float, float]] = (),
) -> Path:
    """At each clap the picture flashes and a tone starts. There is sound only in the `heard` stretches."""
    steps = np.random.default_rng(0).uniform(0.03, 0.25, round(seconds * 34))
    times = np.unique(np.round([0, *np.cumsum(steps), *claps, *np.add(claps, _CLAP_S)], 3))
    with av.open(path, "w") as video:
        picture = video.add_stream("libx264", 25, {"bf": "0"}, width=64, height=48, time_base=_TICK)
        sound = video.add_stream(codec, rate, layout=layout)
        sounds = _tones(claps, rate, heard or [(0, seconds)])
        next_sound = next(sounds, None)
        for t in (*times[times < seconds], np.inf):
            while next_sound is not None and next_sound.time <= t:
                video.mux(sound.encode(next_sound))
                next_sound = next(sounds, None)
            if t < seconds:
                lit = any(0 <= round(t - clap, 3) < _CLAP_S for clap in claps)
                frame = av.VideoFrame.from_ndarray(np.full((48, 64, 3), 220 if lit else 60, np.uint8))
                frame.pts, frame.time_base = round(t / _TICK), _TICK
                video.mux(picture.encode(frame))
        video.mux([*picture.encode(), *sound.encode()])
    return path


def _tones(
    claps: Sequence[float], rate: int, heard: Sequence[tuple[float, float]]
) -> Iterator[av.AudioFrame]:
    for start_s, end_s in heard:
        for first in range(round(start_s * rate), round(end_s * rate), 1024):
            t = (first + np.arange(1024)) / rate
            wave = np.sin(2 * np.pi * 440 * t) * sum((clap <= t) & (t < clap + _CLAP_S) for clap in claps)
            frame = av.AudioFrame.from_ndarray(0.6 * wave.astype(np.float32)[None], "flt", "mono")
            frame.sample_rate, frame.pts, frame.time_base = rate, first, Fraction(1, rate)
            yield frame


def claps_in(path: Path, by_stamps: bool = False) -> tuple[list[float], list[float], float]:
    """When the flashes and the tones start, and when the sound ends.

    Unless told to go `by_stamps`, it plays the samples end to end, as the simplest players do.
    """
    with av.open(path) as video:
        lit = [(frame.time, frame.to_ndarray(format="gray").mean() > 140) for frame in video.decode(video=0)]
    flashes = [t for (t, now), (_, before) in zip(lit[1:], lit, strict=False) if now and not before]
    tones, t, loud_t, to_float = [], None, -1.0, av.AudioResampler("flt", "mono")
    with av.open(path) as video:
        for frame in (mono for each in video.decode(audio=0) for mono in to_float.resample(each)):
            t = frame.time if t is None or by_stamps else t
            loud = t + np.flatnonzero(abs(frame.to_ndarray()[0]) > 0.15) / frame.sample_rate
            if len(loud):
                tones += [loud[0]] if loud[0] - loud_t > _CLAP_S else []
                loud_t = loud[-1]
            t += frame.samples / frame.sample_rate
    return flashes, tones, t or 0.0


def measure(folder: Path, seconds: float) -> Iterator[Result]:
    for suffix, codec, rate, result in CASES:
        source = write_claps(folder / f"in{suffix}", seconds, [seconds - 1], codec, rate)
        saccade("reframe", source, "--aspect", "9:16", "--out", folder / f"out{result}")
        (flash,), (tone,), _ = claps_in(folder / f"out{result}")
        yield (
            f"{codec} in {suffix} to {result}: ms of lag",
            1000 * (tone - flash),
            abs(tone - flash) <= MOST_ERROR_S,
        )


if __name__ == "__main__":
    parser = options(__doc__, needs_data=False)
    parser.add_argument("--seconds", type=float, default=600)
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(report(measure(Path(scratch), parser.parse_args().seconds)))
