"""Every pedestrian's box and id in every frame, from a fifth of the calls of YOLOX-nano.

F1 scores the boxes of the first 400 frames. IDF1 (Ristani et al. 2016) scores boxes and ids in all of them.
"""

import sys
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks.common import Box, Result, boxes_of, fps_of, frames_of, options, overlap, report
from benchmarks.subjects.peers import person_finder
from saccade_server import Config, Eye
from saccade_server.tracking.costs import best_pairs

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


def identity(folder: Path, data: Path) -> tuple[float, int, int]:
    """IDF1, the number of ids, and the number of labelled tracks."""
    video, truth = next(folder.glob("video.*")), boxes_of(folder / "boxes.csv")
    fps, shared, boxes, ids = fps_of(video), Counter(), 0, set()
    eye = Eye(Config(faces=False, detections_per_s=fps / 5))
    eye.use_detector(person_finder(data))
    for i, frame in enumerate(frames_of(video)):
        known = eye.step(frame, i / fps).events[-1].subjects or ()
        ours = [[s.x - s.width / 2, s.y - s.height / 2, s.width, s.height] for s in known]
        fits = overlap(np.reshape(ours, (-1, 1, 4)), np.reshape(list(truth[i].values()), (1, -1, 4)))
        shared.update((known[row].id, list(truth[i])[column]) for row, column in np.argwhere(fits >= 0.5))
        boxes += len(known) + len(truth[i])
        ids |= {subject.id for subject in known}
    people = {person for labelled in truth.values() for person in labelled}
    gains = np.array([[shared[each, person] for each in ids] for person in people], float)
    return 2 * sum(gains[pair] for pair in best_pairs(-gains).items()) / boxes, len(ids), len(people)


def detector(data: Path, every: int | None) -> Iterator[Result]:
    results, idf1s = [], []
    for folder in sorted(p.parent for p in data.glob("*/*/boxes.csv") if p.parent.name.startswith(CLIPS)):
        results.append(clip_score(folder, data, every))
        yield f"{folder.name}: F1 at half overlap", results[-1][0], True
        if not every:
            idf1, ids, people = identity(folder, data)
            idf1s.append(idf1)
            yield f"{folder.name}: IDF1, with {ids} ids for {people} labelled tracks", idf1, True
    f1, rate = np.mean(results, axis=0)
    yield "mean F1", f1, f1 >= 0.74
    if idf1s:
        yield "mean IDF1", np.mean(idf1s), np.mean(idf1s) >= 0.72
    yield "detector calls a frame", rate, rate <= 0.21


if __name__ == "__main__":
    parser = options(__doc__)
    parser.add_argument("--every", type=int, metavar="N", help="the peer: every Nth frame whole, with no eye")
    args = parser.parse_args()
    sys.exit(report(detector(args.data, args.every)))
