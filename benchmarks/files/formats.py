"""Ordinary video files: upright size, frame count and time span against FFmpeg's."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import Result, options, report, rows, saccade


def faults(folder: Path, expected: dict[str, str]) -> list[str]:
    try:
        events = saccade("analyze", folder / expected["file"])
    except RuntimeError as error:
        return [str(error)]
    hello = events[0]
    times = [event["t"] for event in events if event["type"] == "gaze"]
    count = int(expected["frames"])
    span = float(expected["span_s"])
    checks = {
        "size": (hello["width"], hello["height"]) == (int(expected["width"]), int(expected["height"])),
        "frames": abs(len(times) - count) <= 1 and len(times) > 0,
        "time starts at 0 and rises": times[:1] == [0] and bool(np.all(np.diff(times) > 0)),
        "span": bool(times) and abs(times[-1] - span) <= 0.02 + 2 * span / max(1, count - 1),
    }
    return [check for check, holds in checks.items() if not holds]


def measure(folder: Path) -> Iterator[Result]:
    files = rows(folder / "expected.csv")
    right = 0
    for expected in files:
        if wrong := faults(folder, expected):
            print(f"  {expected['file']}: wrong: {', '.join(wrong)}")
        right += not wrong
    yield f"right of {len(files)}", right, right == len(files)


if __name__ == "__main__":
    sys.exit(report(measure(options(__doc__).parse_args().data / "formats")))
