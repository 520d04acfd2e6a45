"""The live lock beside OpenCV's CSRT: precision, time per frame, teaching, and finding a hidden target."""

import itertools
import json
import math
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import cv2
import numpy as np

from benchmarks.common import Box, Result, boxes_of, frames_of, options, report
from benchmarks.lock.scenes import Sprite, chequer, film

PRECISION_PX = 20
WALK_FRAMES = 80  # of each pedestrian, from the first in which the whole box is in the picture

Trial = tuple[str, list[np.ndarray], np.ndarray, float]  # a name, frames, a box for each, and the frame rate
Tracker = Callable[[list[np.ndarray], Box, float], Iterator[tuple[float, float]]]


def clips(data: Path) -> Iterator[Trial]:
    for folder in sorted((data / "lock").iterdir()):
        boxes = np.array([box["0"] for box in boxes_of(folder / "boxes.csv").values()])
        yield folder.name, list(frames_of(folder / "video.mp4")), boxes, 25


def pedestrians(data: Path) -> Iterator[Trial]:
    frames, truth = list(frames_of(data / "motion/pets/video.avi")), boxes_of(data / "motion/pets/boxes.csv")
    size = frames[0].shape[1::-1]
    for name in sorted({name for boxes in truth.values() for name in boxes}, key=int):
        walk = [(frames[i], np.array(boxes[name])) for i, boxes in sorted(truth.items()) if name in boxes]
        first = next(i for i, (_, box) in enumerate(walk) if min(*box[:2], *(size - box[:2] - box[2:])) >= 0)
        shown, boxes = zip(*walk[first : first + WALK_FRAMES], strict=True)
        yield name, list(shown), np.array(boxes), 10


def eye(frames: list[np.ndarray], box: Box, fps: float) -> Iterator[tuple[float, float]]:
    from saccade_server.eye import Recipe

    model = Recipe(box=tuple(box)).build("lock")
    for tick, frame in enumerate(frames):
        glance = model.step(frame, tick / fps)
        yield glance.x, glance.y


def csrt(frames: list[np.ndarray], box: Box, fps: float) -> Iterator[tuple[float, float]]:
    tracker = cv2.TrackerCSRT_create()
    tracker.init(frames[0], box)
    for tick, frame in enumerate(frames):
        found, guess = tracker.update(frame) if tick else (True, box)
        box = guess if found else box
        yield box[0] + box[2] / 2, box[1] + box[3] / 2


def measure(track: Tracker, trials: Iterator[Trial]) -> dict[str, tuple[float, float, int]]:
    """Each trial's share of frames within 20 px, its seconds of one core, and its frames."""
    results = {}
    for name, frames, boxes, fps in trials:
        start = time.thread_time()
        path = np.array(list(track(frames, [max(0, round(value)) for value in boxes[0]], fps)))
        spent = time.thread_time() - start
        errors = np.hypot(*(path - boxes[:, :2] - boxes[:, 2:] / 2).T)
        results[name] = float(np.mean(errors[1:] < PRECISION_PX)), spent, len(frames)
    return results


def summary(results: dict[str, tuple[float, float, int]]) -> tuple[float, float]:
    """Mean precision, and milliseconds per frame."""
    precisions, seconds, frames = zip(*results.values(), strict=True)
    return float(np.mean(precisions)), 1e3 * sum(seconds) / sum(frames)


def following(data: Path, python: str | None) -> Iterator[Result]:
    for trials in (clips, pedestrians):
        kind, ours = trials.__name__, measure(eye, trials(data))
        precision, ms = summary(ours)
        if trials is clips:
            yield from ((f"{name}: precision", result[0], True) for name, result in ours.items())
        yield f"{kind}: mean precision", precision, trials is not clips or precision >= 0.85
        yield f"{kind}: ms per frame, the whole Eye.step", ms, True
        if python:
            command = [python, "-m", "benchmarks.lock.accuracy", "--data", str(data), "--as-peer", kind]
            peer_precision, peer_ms = summary(json.loads(subprocess.check_output(command)))
            yield f"{kind}: CSRT's mean precision", peer_precision, True
            yield f"{kind}: CSRT's ms per frame", peer_ms, True
            yield f"{kind}: time over CSRT's", ms / peer_ms, ms / peer_ms <= 0.1


def teaching(photo: np.ndarray) -> Iterator[Result]:
    from saccade_server import Eye

    frame, model, times = cv2.resize(photo, (1920, 1080)), Eye(), []
    model.step(frame, 0)
    for tick, size in enumerate([(None, None), (12, 12), (200, 300), (1900, 1060)], 1):
        model.lock(960, 540, *size)
        start = time.thread_time()
        model.step(frame, tick / 30)
        times.append(1e3 * (time.thread_time() - start))
    yield "slowest teaching step at 1080p, ms", max(times), max(times) <= 100


def hide_and_seek(photo: np.ndarray, size: tuple[int, int], fps: int, speed: int, seed: int) -> list[float]:
    """Seconds until the lock stays lost after the target vanishes, and stays on it once it is back."""
    from saccade_server import Eye

    target, model, late = chequer(seed, 40, colour=seed % 2 == 0), Eye(), [0.0, 0.0]

    def script(t: float) -> list[Sprite]:
        place = (80 + 60 * t, 90) if t < 1 else (size[0] - 70 - speed * (t - 3), size[1] - 60)
        return [] if 1 <= t < 3 else [Sprite(target, *place)]

    model.lock(80, 90, 40, 40)
    for frame, t in film(cv2.resize(photo, size), script, 3.8, fps):
        lock = next(event for event in model.step(frame, t).events if event.type == "lock")
        if 1 <= t < 3 and lock.state != "lost":
            late[0] = t + 1 / fps - 1
        if t >= 3 and (lock.state != "locked" or math.dist((lock.x, lock.y), script(t)[0][1:3]) > 10):
            late[1] = t + 1 / fps - 3
    return late


def hiding(photos: list[Path], seed: int) -> Iterator[Result]:
    rng = np.random.default_rng(seed)
    for size in ((640, 480), (1920, 1080)):
        delays = [
            hide_and_seek(cv2.imread(str(rng.choice(photos))), size, fps, speed, int(rng.integers(1000)))
            for fps, speed in itertools.product((10, 30, 60), (0, 90))
        ]
        for what, slowest in zip(("lost", "locked again"), np.max(delays, axis=0), strict=True):
            yield f"hidden for 2 s at {size[1]}p: longest time to be {what}, s", slowest, slowest <= 0.5


def main() -> int:
    parser = options(__doc__)
    parser.add_argument("--csrt", metavar="PYTHON", help="a Python that has opencv-contrib-python-headless")
    parser.add_argument("--as-peer", choices=["clips", "pedestrians"], help="what that Python is run with")
    args = parser.parse_args()
    cv2.setNumThreads(1)
    if args.as_peer:
        print(json.dumps(measure(csrt, (clips if args.as_peer == "clips" else pedestrians)(args.data))))
        return 0
    photos = sorted((args.data / "stills").glob("*.jpg"))
    photo = cv2.imread(str(photos[0]))
    list(eye([photo] * 30, [300, 200, 100, 100], 10))  # compiles the kernels
    return report(
        itertools.chain(following(args.data, args.csrt), teaching(photo), hiding(photos, args.seed))
    )


if __name__ == "__main__":
    sys.exit(main())
