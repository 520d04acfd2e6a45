"""The three walkers in the first frame of PETS, locked at once, who then meet behind a sign."""

import itertools
import sys
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from benchmarks.common import Result, boxes_of, frames_of, options, report
from benchmarks.lock.trials import eye_on, on_target, rows_of

FPS = 10
FRAMES = 6 * FPS


def walkers(data: Path) -> Iterator[Result]:
    """A lock is on its own walker if its centre lies in that walker's labelled box, hidden or not."""
    truth = boxes_of(data / "motion/pets/boxes.csv")
    frames = itertools.islice(frames_of(data / "motion/pets/video.avi"), FRAMES)
    eye = eye_on(truth[0].values())
    rows = np.array([rows_of(eye.step(frame, tick / FPS)) for tick, frame in enumerate(frames)])
    own = []
    for k, name in enumerate(truth[0]):
        own.append(on_target(rows[:, k], np.array([truth[tick][name] for tick in range(FRAMES)])))
        yield f"walker {name}", own[-1].mean(), True
    yield "on their own walkers", np.mean(own), np.mean(own) >= 0.95
    yield "locked, and off their own walkers", np.mean((rows[..., 4].T > 0) & ~np.array(own)), True


if __name__ == "__main__":
    cv2.setNumThreads(1)
    sys.exit(report(walkers(options(__doc__).parse_args().data)))
