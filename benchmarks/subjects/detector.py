"""Every pedestrian's box in every frame, from a fifth of the calls of YOLOX-nano."""

import sys
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks.common import Box, Result, boxes_of, fps_of, frames_of, options, overlap, report
from benchmarks.subjects.peers import person_finder
from saccade_server import Config, Eye

CLIPS, FRAMES = ("pets", "tud", "eth"), 400


def matched(boxes: list[Box], truth: list[Box]) -> int:
    """How many pair off at half overlap or more, best first."""
    fits, count = overlap(np.reshape(boxes, (-1, 1, 4)), np.reshape(truth, (1, -1, 4))), 0
    while fits.size and fits.max() >= 0.5:
        row, column = np.unravel_index(fits.argmax(), fits.shape)
        fits[row], fits[:, column], count = 0, 0, count + 1
    return count


def clip_score(folder: Path, data: Path, every: int | None) -> tuple[float, float]:
    """F1, and calls to a frame."""
    video, truth, find = next(folder.glob("video.*")), boxes_of(folder / "boxes.csv"), person_finder(data)
    fps, calls, counts, boxes = fps_of(video), [], [], []

    def counted(image: np.ndarray) -> list[tuple]:
        calls.append(image.shape)
        return find(image)

    eye = Eye(Config(faces=False, detections_per_s=fps / 5))
    eye.use_detector(counted)
    for i, frame in enumerate(islice(frames_of(video), FRAMES)):
        if not every:
            known = eye.step(frame, i / fps).events[-1].subjects or ()
            boxes = [[s.x - s.width / 2, s.y - s.height / 2, s.width, s.height] for s in known]
        elif i % every == 0:
            boxes = [list(found[:4]) for found in counted(frame)]
        counts.append((2 * matched(boxes, list(truth[i].values())), len(boxes) + len(truth[i])))
    right, given = np.sum(counts, axis=0)
    return right / given, len(calls) / len(counts)


def detector(data: Path, every: int | None) -> Iterator[Result]:
    results = []
    for folder in sorted(p.parent for p in data.glob("*/*/boxes.csv") if p.parent.name.startswith(CLIPS)):
        results.append(clip_score(folder, data, every))
        yield f"{folder.name}: F1 at half overlap", results[-1][0], True
    f1, rate = np.mean(results, axis=0)
    yield "mean F1", f1, f1 >= 0.74
    yield "detector calls a frame", rate, rate <= 0.21


if __name__ == "__main__":
    parser = options(__doc__)
    parser.add_argument("--every", type=int, metavar="N", help="the peer: every Nth frame whole, with no eye")
    args = parser.parse_args()
    sys.exit(report(detector(args.data, args.every)))
