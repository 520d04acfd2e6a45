"""How well the camera's motion is measured, on photos filmed along known paths. The tests run these too."""

import sys
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from pathlib import Path

import cv2
import numpy as np

from benchmarks.attention.stage import HEIGHT, WIDTH, pose
from benchmarks.common import Result, options, report
from saccade_server import Config, Eye
from saccade_server.vision import CameraMotion

FRAMES = 16
PLACES = (320, 240), (160, 120), (480, 360)
_JITTER = np.random.default_rng(0).normal(0, 4, (FRAMES, 2))

# Each gives the pose on a frame.
PATHS: dict[str, Callable[[int], np.ndarray]] = {
    "still": lambda i: pose(0, 0),
    "creep, 0.2 px a frame": lambda i: pose(0.2 * i, 0),
    "pan, 10 px a frame": lambda i: pose(10.3 * i, -2 * i),
    "pan, from rest to 70 px a frame": lambda i: pose(70.3 * min(max(i - 5, 0), 8), 0),
    "shake, 4 px": lambda i: pose(*_JITTER[i]),
    "zoom, 2% a frame": lambda i: pose(0, 0, 1.02**i),
    "roll, 1.5 degrees a frame": lambda i: pose(0, 0, 1, 1.5 * i),
}


def filmed(photo: np.ndarray, poses: Iterable[np.ndarray], mover: bool = False) -> Iterator[np.ndarray]:
    """With sensor noise. The mover covers a sixth of the frame."""
    rng, photo = np.random.default_rng(0), cv2.resize(photo, (WIDTH, HEIGHT), interpolation=cv2.INTER_AREA)
    grain = (4 * rng.standard_normal((HEIGHT + 64, WIDTH, 3), np.float32)).astype(np.int8)
    for i, matrix in enumerate(poses):
        frame = cv2.warpAffine(photo, matrix[:2], (WIDTH, HEIGHT), borderMode=cv2.BORDER_REFLECT)
        if mover:
            frame[120:420, 200 + 3 * i : 370 + 3 * i] = photo[400:100:-1, 300:470]
        yield cv2.add(frame, grain[rng.integers(64) :][:HEIGHT], dtype=cv2.CV_8U)


def motions(frames: Iterable[np.ndarray], fps: float) -> list[CameraMotion]:
    """Of every frame but the first."""
    eye = Eye(Config(faces=False, when_still="rest"))
    return [eye.step(frame, i / fps).camera for i, frame in enumerate(frames)][1:]


def errors_px(photo: np.ndarray, path: str, fps: float, mover: bool) -> tuple[np.ndarray, float]:
    """The error of each step, infinite where it was not trusted; and that of all the steps together."""
    poses = [PATHS[path](i) for i in range(FRAMES)]
    misses = []
    for camera, (before, after) in zip(
        motions(filmed(photo, poses, mover), fps), pairwise(poses), strict=True
    ):
        step = after @ np.linalg.inv(before)
        miss = np.array([np.subtract(camera.warp_point(*place), step[:2] @ (*place, 1)) for place in PLACES])
        misses.append(miss if camera.trusted else np.full_like(miss, np.inf))
    return np.linalg.norm(misses, axis=2).mean(axis=1), float(np.linalg.norm(np.sum(misses, axis=0)[0]))


def accuracy(data: Path) -> Iterator[Result]:
    photos = [cv2.imread(str(file)) for file in sorted((data / "stills").glob("*.jpg"))[2::6]]
    for path in PATHS:
        for mover in (False, True):
            errors = np.concatenate([errors_px(photo, path, 15, mover)[0] for photo in photos])
            error = float(np.quantile(errors, 0.9, method="higher"))
            yield f"{path}{', past a mover' * mover}: px of error, 90th centile", error, error <= 1
    still = [pose(0, 0)] * 9
    found = [motions([*filmed(a, still), *filmed(b, still[:1])], 30)[-1].cut for a, b in pairwise(photos)]
    yield "cuts found on their first frame", float(np.mean(found)), all(found)


if __name__ == "__main__":
    cv2.setNumThreads(1)
    sys.exit(report(accuracy(options(__doc__).parse_args().data)))
