"""What the benchmarks share: options, labelled footage, timing and the report."""

import argparse
import csv
import json
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import cv2
import numpy as np

Box = list[float]  # left, top, width, height
Result = tuple[str, float, bool]  # a label, its figure, and whether its bar holds

JUMP_PX = 40  # a move this long between two frames is a jump
SACCADE = [sys.executable, "-m", "saccade_server"]


def options(description: str | None, needs_data: bool = True) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--data",
        type=Path,
        required=needs_data,
        help="the labelled footage, laid out as in docs/benchmarks.md",
    )
    parser.add_argument("--seed", type=int, default=0)
    return parser


def saccade(*args: object) -> list[dict[str, Any]]:
    """Run the command line and read the JSON Lines that it prints."""
    done = subprocess.run([*SACCADE, *map(str, args)], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"saccade {args[0]} exited {done.returncode}: {done.stderr.strip()[-300:]}")
    return [json.loads(line) for line in done.stdout.splitlines()]


def rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def boxes_of(path: Path) -> dict[int, dict[str, Box]]:
    """Each frame's labelled boxes, by object."""
    boxes: dict[int, dict[str, Box]] = defaultdict(dict)
    for row in rows(path):
        boxes[int(row["frame"])][row["id"]] = [float(row[key]) for key in "xywh"]
    return boxes


def frames_of(video: Path) -> Iterator[np.ndarray]:
    capture = cv2.VideoCapture(str(video))
    while (frame := capture.read()[1]) is not None:
        yield frame


def fps_of(video: Path) -> float:
    return cv2.VideoCapture(str(video)).get(cv2.CAP_PROP_FPS)


def jumps_per_s(path: np.ndarray, fps: float) -> float:
    return float(np.mean(np.hypot(*np.diff(path, axis=0).T) > JUMP_PX) * fps)


def overlap(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Intersection over union of boxes, along the last axis."""
    sides = np.minimum(a[..., :2] + a[..., 2:], b[..., :2] + b[..., 2:]) - np.maximum(a[..., :2], b[..., :2])
    shared = sides.clip(0).prod(axis=-1)
    return np.nan_to_num(shared / (a[..., 2:].prod(axis=-1) + b[..., 2:].prod(axis=-1) - shared))


def grey(frame: np.ndarray) -> np.ndarray:
    return frame if frame.ndim == 2 else cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY)


def race(inputs: list[Any], runners: dict[str, Callable[[Any], object]], rounds: int = 6) -> dict[str, float]:
    """Mean microseconds per input on one thread: the median round, with runners taking turns."""
    cv2.setNumThreads(1)
    times = defaultdict(list)
    for _ in range(rounds):
        for name, run in runners.items():
            start = time.thread_time()
            for item in inputs:
                run(item)
            times[name].append((time.thread_time() - start) / len(inputs) * 1e6)
    return {name: float(np.median(spent[1:])) for name, spent in times.items()}  # the first round warms up


def report(results: Iterable[Result]) -> int:
    """Print each figure as it comes. The status is 0 only if every bar holds."""
    short = 0
    for label, value, holds in results:
        print(f"{label:68}{value:10.3f}  {'' if holds else 'SHORT'}", flush=True)
        short += not holds
    return int(short > 0)
