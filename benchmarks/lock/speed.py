"""What locks cost: a step beside NanoTrack's, eight at once beside each alone, and teaching."""

import itertools
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from benchmarks.common import Result, boxes_of, frames_of, options, report
from benchmarks.lock.trials import Trial, clips, eye_on, opencv_tracker, rows_of, score

STEPS = 300  # of each clip
CROWD, CROWD_FRAMES = 8, 60


def locked_steps(trial: Trial, frames: list[np.ndarray], faces: bool) -> Iterator[float]:
    eye = eye_on([trial.first_box], faces=faces)
    for tick, frame in enumerate(frames):
        start = time.thread_time()
        glance = eye.step(frame, tick / trial.fps)
        spent = time.thread_time() - start
        if tick and rows_of(glance)[0][4]:
            yield spent


def beside_nanotrack(data: Path) -> Iterator[Result]:
    """The whole `Eye.step` while it is locked, on every third clip. The trackers take turns."""
    ours, theirs = {True: [], False: []}, []
    for trial in itertools.islice(clips(data), 1, None, 3):
        frames, nano = list(itertools.islice(trial.frames, STEPS)), opencv_tracker("nano", data)
        for faces, times in ours.items():
            times += locked_steps(trial, frames, faces)
        nano.init(frames[0], trial.first_box)
        nano.update(frames[1])
        start = time.thread_time()
        for frame in frames[2:22]:
            nano.update(frame)
        theirs.append((time.thread_time() - start) / 20)
    yield "NanoTrack's step, ms", 1e3 * np.mean(theirs), True
    for faces, times in ours.items():
        ratio = np.mean(times) / np.mean(theirs)
        yield (
            f"a locked step over NanoTrack's, faces={faces} ({1e3 * np.mean(times):.1f} ms)",
            ratio,
            ratio <= 0.25,
        )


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
