"""Snapshots: who is in one, how many pixels they take, how many an empty room gives, and what they cost."""

import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import cv2
import numpy as np

from benchmarks.common import Result, boxes_of, fps_of, frames_of, options, report
from saccade_server import Eye
from saccade_server.geometry import Box
from saccade_server.snapshot import Snapshot

EMPTY_S = 300
EMPTY_FPS = 15
CROWDS = ("motion/pets", "motion/tud_campus", "wild/eth_sunnyday")


def snapshots_of(frames: Iterable[np.ndarray], fps: float) -> tuple[list[Snapshot], float, float]:
    """Also the seconds of video, and the processor time of the steps over that of steps without snapshots."""
    eyes = Eye(), Eye()
    eyes[1].use_snapshots()
    found = []
    spent_s = [0.0, 0.0]
    for index, frame in enumerate(frames):
        for which in (0, 1) if index % 2 else (1, 0):  # the second finds the frame in the cache
            began = time.thread_time()
            found += eyes[which].step(frame, index / fps).snapshots
            spent_s[which] += time.thread_time() - began
    return found, (index + 1) / fps, spent_s[1] / spent_s[0]


def crowd(clip: Path) -> Iterator[Result]:
    video = next(clip.glob("video.*"))
    height, width = next(frames_of(video)).shape[:2]
    found, seconds, cost = snapshots_of(frames_of(video), fps_of(video))
    labels = boxes_of(clip / "boxes.csv")
    everyone = {who for boxes in labels.values() for who in boxes}
    shown = {
        who
        for snapshot in found
        for who, box in labels[snapshot.frame].items()
        if Box.from_xywh(*snapshot.box).holds(Box.from_xywh(*box))
    }
    pixels = sum(snapshot.box[2] * snapshot.box[3] for snapshot in found) / (seconds * width * height)
    has_bars = clip.name == "pets"
    yield (
        f"{clip.name}: people whole in a snapshot, of {len(everyone)}",
        len(shown),
        len(shown) >= 17 * has_bars,
    )
    yield f"  pixels of all {len(found)}, over a whole frame a second", pixels, pixels <= 0.1 or not has_bars
    yield "  time for a step, over one without snapshots", cost, True


def talkers(data: Path) -> Iterator[Result]:
    count = 0
    minutes = 0.0
    for video in sorted([*data.glob("people/*/video.mp4"), *data.glob("talk/*/video.mp4")]):
        found, seconds, _ = snapshots_of(frames_of(video), fps_of(video))
        count += len(found)
        minutes += len({snapshot.subject for snapshot in found} - {None}) * seconds / 60
    yield "people talking: snapshots a minute for each subject", count / minutes, True


def empty_room(data: Path, seed: int) -> Iterator[Result]:
    room = cv2.resize(next(frames_of(data / "motion/office/video.mp4")), (640, 480)).astype(np.float32)
    random = np.random.default_rng(seed)
    grain = random.normal(0, 1, (544, 704, 3)).astype(np.float32)

    def filmed(noise: float, hunting: float, shake_px: float) -> Iterator[np.ndarray]:
        for tick in range(EMPTY_S * EMPTY_FPS):
            top, left = random.integers(64, size=2)
            shaken = cv2.getRectSubPix(room, (640, 480), tuple(random.normal((319.5, 239.5), shake_px)))
            gain = 1 + hunting * np.sin(tick / 9)
            yield cv2.addWeighted(
                shaken, gain, grain[top : top + 480, left : left + 640], noise, 0, dtype=cv2.CV_8U
            )

    conditions = {
        "noise of 4": (4, 0, 0),
        "noise of 15": (15, 0, 0),
        "a hunting exposure and shake": (4, 0.15, 1),
    }
    for name, condition in conditions.items():
        count = len(snapshots_of(filmed(*condition), EMPTY_FPS)[0])
        yield f"five minutes of an empty room, with {name}", count, count <= 1


if __name__ == "__main__":
    args = options(__doc__).parse_args()
    cv2.setNumThreads(1)
    parts = [
        *(crowd(args.data / clip) for clip in CROWDS),
        talkers(args.data),
        empty_room(args.data, args.seed),
    ]
    sys.exit(report(result for part in parts for result in part))
