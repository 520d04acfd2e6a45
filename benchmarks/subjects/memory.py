"""Whether memory stays flat while thousands of people pass a webcam. Each is a real face in another tint."""

import sys
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
import psutil

from benchmarks.common import Result, options, report
from benchmarks.subjects.visitors import cast, silhouette
from saccade_server import Eye

FPS = 2.5
VISIT = (True, True, False, False)  # whether the visitor is in each frame
WARM_UP = 0.1  # of the visitors, by when the memory of lost tracks is full


def memory(data: Path, visitors: int, seed: int) -> Iterator[Result]:
    rng = np.random.default_rng(seed)
    busts = [cv2.resize(person[0], None, fx=0.4, fy=0.4) for person in cast(data)]
    mask = cv2.resize(silhouette()[0], None, fx=0.4, fy=0.4)[..., None]
    room = cv2.resize(rng.integers(90, 160, (6, 8, 3), np.uint8), (192, len(mask)))
    eye, ticks, last_id, listed, before = Eye(), 0, 0, 0, 0
    for count in range(visitors):
        bust = (busts[rng.integers(len(busts))] * rng.uniform(0.6, 1.4, 3)).clip(0, 255)
        frame = room.copy()
        part = frame[:, rng.integers(96) :][:, : mask.shape[1]]
        part[:] = part * (1 - mask) + bust * mask
        ids = set()
        for is_there in VISIT:
            ids |= {subject.id for subject in eye.step(frame if is_there else room, ticks / FPS).subjects}
            ticks += 1
        listed += bool(ids)
        last_id = max([last_id, *ids])
        if count == round(WARM_UP * visitors):
            before = psutil.Process().memory_info().rss
    yield f"visitors who were listed, of {visitors}", listed, listed > visitors / 2
    yield "ids given", last_id, True
    growth = (psutil.Process().memory_info().rss - before) / 1e6
    yield "growth of resident memory after the first tenth, MB", growth, growth < 2


if __name__ == "__main__":
    parser = options(__doc__)
    parser.add_argument("--visitors", type=int, default=10_000)
    args = parser.parse_args()
    cv2.setNumThreads(1)
    sys.exit(report(memory(args.data, args.visitors, args.seed)))
