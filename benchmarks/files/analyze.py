"""`analyze` against only reading with OpenCV, and against itself on a video ten times as long.

Start-up is taken off each side: the same command on a short video, long enough to load every kernel.
Each time is the best of five, or of `--rounds`.
"""

import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import SACCADE, Result, options, report
from benchmarks.files.clips import Cost, cost_of, encode, repeat

DECODE = [sys.executable, "-c", "import cv2, sys\nv = cv2.VideoCapture(sys.argv[1])\nwhile v.read()[0]: pass"]


def best(commands: dict[str, list[object]], rounds: int) -> dict[str, Cost]:
    costs = defaultdict(list)
    for _ in range(rounds):
        for name, command in commands.items():
            costs[name].append(cost_of(*command))
    return {name: Cost(*map(min, zip(*runs, strict=True))) for name, runs in costs.items()}


def against_decoding(folder: Path, data: Path, rounds: int) -> Iterator[Result]:
    size = (1920, 1080)
    frames = 1000
    short = encode(folder / "hd.mp4", data, size, 100)
    clip = repeat(short, 11)
    ours = [*SACCADE, "analyze", "--out", folder / "events.jsonl"]
    cost = best(
        {"ours": [*ours, clip], "ours0": [*ours, short], "cv": [*DECODE, clip], "cv0": [*DECODE, short]},
        rounds,
    )
    spent, floor = (cost[name].wall_s - cost[name + "0"].wall_s for name in ("ours", "cv"))
    yield "1080p H.264, reading with OpenCV, frames a second", frames / floor, True
    yield "1080p H.264, analyze, frames a second", frames / spent, True
    yield "1080p H.264, analyze over reading with OpenCV, elapsed time", spent / floor, spent / floor <= 1.15
    spent, floor = (cost[name].cpu_s - cost[name + "0"].cpu_s for name in ("ours", "cv"))
    yield "1080p H.264, analyze over reading with OpenCV, processor time", spent / floor, spent / floor < 1


def against_length(folder: Path, data: Path, rounds: int) -> Iterator[Result]:
    size = (640, 480)
    start = encode(folder / "start.mp4", data, size, 250)
    videos = {"start": start, "short": repeat(start, 4), "long": repeat(start, 31)}
    ours = [*SACCADE, "analyze", "--out", folder / "events.csv", "--plot", folder / "plot.png"]
    cost = best({name: [*ours, video] for name, video in videos.items()}, rounds)
    time_ratio = (cost["long"].cpu_s - cost["start"].cpu_s) / (cost["short"].cpu_s - cost["start"].cpu_s)
    yield "7,500 frames more over 750 more, processor time", time_ratio, time_ratio <= 11
    memory_ratio = cost["long"].peak_mb / cost["short"].peak_mb
    yield (
        f"7,750 frames over 1,000, peak memory ({cost['long'].peak_mb:.0f} MB)",
        memory_ratio,
        memory_ratio <= 1.05,
    )


if __name__ == "__main__":
    parser = options(__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        measures = (against_decoding, against_length)
        sys.exit(max(report(measure(Path(name), given.data, given.rounds)) for measure in measures))
