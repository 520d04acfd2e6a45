"""What locks cost: a step beside NanoTrack's, eight at once beside each alone, and teaching."""

import itertools
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from benchmarks.common import Result, boxes_of, frames_of, options, report
from benchmarks.lock.trials import clips, eye_on, opencv_tracker, rows_of, score

STEPS = 150  # of each clip
CROWD, CROWD_FRAMES = 8, 60


def beside_nanotrack(data: Path) -> Iterator[Result]:
    """The whole `Eye.step` while it is locked. The two take turns, clip by clip."""
    ours, theirs = [], []
    for trial in clips(data):
        frames, eye, nano = (
            list(itertools.islice(trial.frames, STEPS)),
            eye_on([trial.first_box]),
            opencv_tracker("nano", data),
        )
        for tick, frame in enumerate(frames):
            start = time.thread_time()
            glance = eye.step(frame, tick / trial.fps)
            spent = time.thread_time() - start
            if tick and rows_of(glance)[0][4]:
                ours.append(spent)
        nano.init(frames[0], trial.first_box)
        nano.update(frames[1])
        start = time.thread_time()
        for frame in frames[2:12]:
            nano.update(frame)
        theirs.append((time.thread_time() - start) / 10)
    ratio = np.mean(ours) / np.mean(theirs)
    yield "a locked step, ms", 1e3 * np.mean(ours), True
    yield "NanoTrack's, ms", 1e3 * np.mean(theirs), True
    yield "a locked step over NanoTrack's", ratio, ratio <= 0.25


def crowd(data: Path) -> Iterator[Result]:
    """Each stretch of PETS that starts as an eighth person comes into view."""
    truth, runs = boxes_of(data / "motion/pets/boxes.csv"), []
    for first in [k for k in sorted(truth) if len(truth[k]) >= CROWD > len(truth.get(k - 1, ()))]:
        video, ticks = frames_of(data / "motion/pets/video.avi"), range(first, first + CROWD_FRAMES)
        frames, names = list(itertools.islice(video, first, ticks.stop)), list(truth[first])[:CROWD]
        boxes = np.array([[truth[k].get(name, [np.nan] * 4) for k in ticks] for name in names])
        runs.append([follow(frames, boxes), np.mean([follow(frames, own[None]) for own in boxes], axis=0)])
    (spent, *together), (each_spent, *alone) = np.mean(runs, axis=0)
    yield f"{CROWD} locks' time over one's", spent / each_spent, spent / each_spent <= 6
    for k, (measure, sign) in enumerate((("precision", 1), ("overlap", 1), ("falsely locked", -1))):
        yield f"{measure}, together (alone {alone[k]:.3f})", together[k], sign * (together[k] - alone[k]) >= 0


def follow(frames: list[np.ndarray], people: np.ndarray) -> list[float]:
    """The seconds that one eye takes for all these people, and their mean scores."""
    eye, start = eye_on(people[:, 0]), time.thread_time()
    glances = [eye.step(frame, tick / 10) for tick, frame in enumerate(frames)]
    spent, rows = time.thread_time() - start, np.array([rows_of(glance) for glance in glances])
    return [spent, *np.mean([score(rows[:, k], own) for k, own in enumerate(people)], axis=0)]


def teaching(data: Path) -> Iterator[Result]:
    frame, eye, times = cv2.resize(next(iter(next(clips(data)).frames)), (1920, 1080)), eye_on([]), []
    eye.step(frame, 0)
    for tick, size in enumerate([(None, None), (12, 12), (200, 300), (1900, 1060)], 1):
        eye.lock(770, 660, *size)
        start = time.thread_time()
        eye.step(frame, tick / 30)
        times.append(1e3 * (time.thread_time() - start))
    yield "slowest teaching step at 1080p, ms", max(times), max(times) <= 100


def main() -> int:
    from saccade_server.targets.lock import warm_up

    data = options(__doc__).parse_args().data
    cv2.setNumThreads(1)
    warm_up()
    trial = next(clips(data))
    eye = eye_on([trial.first_box])
    for tick, frame in enumerate(itertools.islice(trial.frames, 30)):  # loads the other kernels
        eye.step(frame, tick / trial.fps)
    return report(itertools.chain(beside_nanotrack(data), crowd(data), teaching(data)))


if __name__ == "__main__":
    sys.exit(main())
