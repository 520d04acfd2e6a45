"""What faces add to a step, beside YuNet on every frame and beside frame differencing."""

import sys
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import cv2
import numpy as np

from benchmarks.attention.peers import differencer, eye
from benchmarks.common import Result, frames_of, options, race, report
from benchmarks.subjects.peers import face_finder

LAPS = 6  # to a round: long enough that each holds its share of the rare, costly looks


def looped(folder: Path, size: tuple[int, int] | None = None) -> list[np.ndarray]:
    frames = [cv2.resize(f, size) if size else f for f in islice(frames_of(next(folder.glob("video.*"))), 40)]
    return (frames + frames[-2:0:-1]) * LAPS


def speed(data: Path) -> Iterator[Result]:
    for size in ((640, 480), (1920, 1080)):
        lookers = {"bare": eye(faces=False), "eye": eye(), "diff": differencer()}
        us = race(looped(data / "motion/pets", size), lookers, rounds=4)
        added = us["eye"] - us["bare"]
        yield f"distant walkers at {size[1]}p, {added:.0f} us added, over diff", added / us["diff"], True
    room = looped(data / "motion/office", (1280, 720))[0]
    noisy = [
        cv2.add(room, np.random.default_rng(seed).integers(0, 5, room.shape, np.uint8)) for seed in range(8)
    ]
    us = race(noisy * 100, {"bare": eye(faces=False), "eye": eye(), "diff": differencer()}, rounds=4)
    added = us["eye"] - us["bare"]
    yield f"an empty room at 720p, {added:.0f} us added, over diff", added / us["diff"], True
    us = race(looped(data / "people/find_025"), {"eye": eye(), "face": face_finder(data)}, rounds=4)
    ratio = us["eye"] / us["face"]
    yield f"three faces at 720p, {us['eye']:.0f} us, over YuNet on every frame", ratio, ratio <= 0.2


if __name__ == "__main__":
    sys.exit(report(speed(options(__doc__).parse_args().data)))
