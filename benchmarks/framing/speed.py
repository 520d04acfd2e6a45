"""`reframe` at 1080p beside FFmpeg making a fixed crop with the same encoder settings, and its memory."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import SACCADE, Result, options, report
from benchmarks.files.clips import cost_of
from saccade_server.outputs.pictures.encoder import H264, THREADS

FFMPEG = "ffmpeg", "-v", "error", "-y"


def measure(data: Path, folder: Path, repeats: int, rounds: int) -> Iterator[Result]:
    """Whole commands, start-up included, taking turns. The clip is 20 s of two people talking, with sound."""
    clip, talk, out = folder / "clip.mp4", folder / "talk.mp4", folder / "tall.mp4"
    enlarged = "-vf", "scale=1920:1080", "-preset", "veryfast", "-crf", 20, "-c:a", "copy", "-shortest"
    cost_of(*FFMPEG, "-i", data / "people/find_021/video.mp4", *enlarged, clip)
    cost_of(*FFMPEG, "-stream_loop", repeats - 1, "-i", clip, "-c", "copy", talk)
    settings = [word for name, value in H264[1].items() for word in (f"-{name}", value)]
    fixed = "-vf", "crop=608:1080:350:0", "-c:v", H264[0], *settings, "-threads", THREADS, "-c:a", "copy"
    reframe = *SACCADE, "reframe", "--aspect", "9:16", "--out", out
    short = cost_of(*reframe, clip)  # also compiles
    costs = [
        (cost_of(*reframe, talk), cost_of(*FFMPEG, "-i", talk, *fixed, "-movflags", "+faststart", out))
        for _ in range(rounds)
    ]
    ours, theirs = np.median(costs, axis=0)
    for index, name in enumerate(("wall clock", "processor time")):
        ratio = ours[index] / theirs[index]
        yield f"{name}, {ours[index]:.1f} s, over FFmpeg's {theirs[index]:.1f} s", ratio, ratio <= 1.3
    growth = ours[2] / short.peak_mb
    yield f"peak memory, {ours[2]:.0f} MB, over that for 1/{repeats} of the video", growth, growth <= 1.1


def main() -> int:
    parser = options(__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="how many times over the clip is played")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        return report(measure(args.data, Path(folder), args.repeats, args.rounds))


if __name__ == "__main__":
    sys.exit(main())
