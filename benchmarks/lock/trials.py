"""Labelled targets to follow, the trackers that follow them, and how they are scored."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from benchmarks.common import boxes_of, fps_of, frames_of, overlap

PRECISION_PX = 20
WALK_FRAMES = 80  # of each pedestrian, from the first in which the whole box is in the picture


class Trial(NamedTuple):
    name: str
    frames: Iterable[np.ndarray]
    boxes: np.ndarray  # left, top, width and height in each frame; NaN where the target is absent
    fps: float

    @property
    def first_box(self) -> list[int]:
        return [max(0, round(value)) for value in self.boxes[0]]


# A tracker gives a row for each frame: left, top, width, height, whether it is locked, and its confidence.
Tracker = Callable[[Trial], np.ndarray]


def clips(data: Path) -> Iterator[Trial]:
    for folder in sorted((data / "lock").iterdir()):
        boxes = np.array([box["0"] for box in boxes_of(folder / "boxes.csv").values()])
        yield Trial(folder.name, frames_of(folder / "video.mp4"), boxes, fps_of(folder / "video.mp4"))


def pedestrians(data: Path) -> Iterator[Trial]:
    frames, truth = list(frames_of(data / "motion/pets/video.avi")), boxes_of(data / "motion/pets/boxes.csv")
    size = frames[0].shape[1::-1]
    for name in sorted({name for boxes in truth.values() for name in boxes}, key=int):
        walk = [(frames[i], np.array(boxes[name])) for i, boxes in sorted(truth.items()) if name in boxes]
        first = next(i for i, (_, box) in enumerate(walk) if min(*box[:2], *(size - box[:2] - box[2:])) >= 0)
        shown, boxes = zip(*walk[first : first + WALK_FRAMES], strict=True)
        yield Trial(name, shown, np.array(boxes), 10)


def eye_on(boxes: Iterable[Iterable[float]], **settings: Any) -> Any:
    from saccade_server import Config, Eye

    eye = Eye(Config(**settings))
    for left, top, width, height in boxes:
        eye.lock(left + width / 2, top + height / 2, width, height, add=True)
    return eye


def rows_of(glance: Any) -> list[tuple[float, ...]]:
    locks = [event for event in glance.events if event.type == "lock"]
    return [
        (e.x - e.width / 2, e.y - e.height / 2, e.width, e.height, e.state == "locked", e.confidence)
        for e in locks
    ]


def lock(trial: Trial) -> np.ndarray:
    eye = eye_on([trial.first_box])
    return np.array(
        [rows_of(eye.step(frame, tick / trial.fps))[0] for tick, frame in enumerate(trial.frames)]
    )


def opencv_tracker(name: str, data: Path) -> Any:
    if name == "csrt":
        return cv2.TrackerCSRT_create()
    settings = cv2.TrackerNano_Params()
    settings.backbone, settings.neckhead = (
        str(data / f"models/nanotrack_{part}_sim.onnx") for part in ("backbone", "head")
    )
    return cv2.TrackerNano_create(settings)


def peer(name: str, data: Path) -> Tracker:
    def track(trial: Trial) -> np.ndarray:
        tracker, frames, rows = opencv_tracker(name, data), iter(trial.frames), [(*trial.first_box, 1, 1)]
        tracker.init(next(frames), trial.first_box)
        for frame in frames:
            found, box = tracker.update(frame)
            rows.append((*(box if found else rows[-1][:4]), found, found))
        return np.array(rows, float)

    return track


def score(rows: np.ndarray, boxes: np.ndarray) -> tuple[float, float, float]:
    """Precision, overlap, and the share of frames that say `locked` with a box that touches no target."""
    rows, boxes = rows[1:], boxes[1:]
    present, iou = boxes[:, 2] > 0, overlap(rows[:, :4], boxes)
    error = np.hypot(*(rows[:, :2] + rows[:, 2:4] / 2 - boxes[:, :2] - boxes[:, 2:] / 2).T)
    return np.mean(error[present] < PRECISION_PX), iou[present].mean(), np.mean((rows[:, 4] > 0) & (iou == 0))


def on_target(rows: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """Whether each frame's centre lies in the labelled box."""
    inside = rows[:, :2] + rows[:, 2:4] / 2 - boxes[:, :2]
    return ((inside >= 0) & (inside <= boxes[:, 2:])).all(axis=1)
