"""`reframe` at 1080p beside FFmpeg making a fixed crop with the same encoder settings; or its memory.

Memory grows a little with the video's length, most likely for the indexes of the MP4 files.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import SACCADE, Result, options, report
from benchmarks.files.clips import cost_of
from saccade_server.outputs.pictures.encoder import H264, THREADS

FFMPEG = "ffmpeg", "-v", "error", "-y"
CLIP_S = 20


def talk_of(data: Path, folder: Path, size: str, minutes: int) -> Path:
    """A clip of two people talking, with sound, played over and over."""
    clip, talk = folder / "clip.mp4", folder / f"talk{minutes}.mp4"
    scaled = "-vf", f"scale={size}", "-preset", "veryfast", "-crf", 20, "-c:a", "copy", "-shortest"
    cost_of(*FFMPEG, "-i", data / "people/find_021/video.mp4", *scaled, clip)
    cost_of(*FFMPEG, "-stream_loop", minutes * 60 // CLIP_S - 1, "-i", clip, "-c", "copy", talk)
    return talk


def speed(data: Path, folder: Path, rounds: int) -> Iterator[Result]:
    """Whole commands on a minute of video, start-up included, taking turns."""
    talk, plan, out = talk_of(data, folder, "1920:1080", 1), folder / "plan.json", folder / "tall.mp4"
    settings = [word for name, value in H264[1].items() for word in (f"-{name}", value)]
    fixed = "-vf", "crop=608:1080:350:0", "-c:v", H264[0], *settings, "-threads", THREADS, "-c:a", "copy"
    reframe = *SACCADE, "reframe", talk, "--aspect", "9:16"
    cost_of(*reframe, "--plan", plan)  # also compiles
    commands = {
        "both passes": (1.6, (*reframe, "--out", out)),
        "--from-plan": (1.2, (*reframe, "--out", out, "--from-plan", plan)),
        "--layout auto": (np.inf, (*reframe, "--out", out, "--layout", "auto")),
        "FFmpeg": (np.inf, (*FFMPEG, "-i", talk, *fixed, "-movflags", "+faststart", out)),
    }
    costs = np.median([[cost_of(*words) for _, words in commands.values()] for _ in range(rounds)], axis=0)
    for (name, (bar, _)), (wall_s, processor_s, peak_mb) in zip(commands.items(), costs, strict=True):
        ratio = processor_s / costs[-1][1]
        facts = f"{processor_s:.1f} s, {wall_s:.1f} s by the clock, {peak_mb:.0f} MB"
        yield f"{name} ({facts}): processor time over FFmpeg's", ratio, ratio <= bar


def memory(data: Path, folder: Path) -> Iterator[Result]:
    """The frames are small, as what could grow with the length does not depend on their size."""
    outputs = "--out", folder / "tall.mp4", "--plan", folder / "plan.json", "--events", folder / "a.jsonl"
    reframe = *SACCADE, "reframe", "--aspect", "9:16", "--layout", "auto", *outputs
    cost_of(*reframe, talk_of(data, folder, "320:180", 1))  # compiles
    short, long = (cost_of(*reframe, talk_of(data, folder, "320:180", n)).peak_mb for n in (6, 60))
    yield f"MB more for an hour than the {short:.0f} for six minutes", long - short, long - short <= 50


def main() -> int:
    parser = options(__doc__)
    parser.add_argument("--memory", action="store_true", help="compare an hour of video with six minutes")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        return report(
            memory(args.data, Path(folder)) if args.memory else speed(args.data, Path(folder), args.rounds)
        )


if __name__ == "__main__":
    sys.exit(main())
