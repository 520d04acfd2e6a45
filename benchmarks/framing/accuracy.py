"""9:16 crops of people talking and of locked subjects: what they hold, and how still they keep."""

import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from benchmarks.common import Result, fps_of, frames_of, options, report
from benchmarks.framing.crops import crops_in, first_lock, framed_live, labelled_boxes, reframed
from benchmarks.subjects.peers import face_finder
from benchmarks.subjects.people import viewers

Run = Callable[..., list[dict[str, Any]]]  # a video and more flags in, events out


def with_look_ahead(video: Path, *flags: object) -> list[dict[str, Any]]:
    """Also checks that the video shows the crops that its events claim."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "tall.mp4"
        events = reframed(video, out, "--aspect", "9:16", *flags)
        crops = crops_in(events).round().astype(int)
        for (x, y, w, h), frame, shown in zip(crops, frames_of(video), frames_of(out), strict=True):
            pair = frame[y : y + h, x : x + w], shown
            small = [cv2.resize(picture, (18, 32), interpolation=cv2.INTER_AREA) for picture in pair]
            if min(x, y) < 0 or abs(w / h - 9 / 16) > 0.01 or cv2.absdiff(*small).mean() > 8:
                raise RuntimeError(f"{video}: the video does not show the crop {x},{y},{w},{h}")
    return events


def live(video: Path, *flags: object) -> list[dict[str, Any]]:
    return framed_live(video, "9:16", *flags)


def centre(video: Path, *flags: object) -> list[dict[str, Any]]:
    sizes = [frame.shape[:2] for frame in frames_of(video)]
    return [{"type": "gaze", "crop": ((w - h * 9 / 16) / 2, 0, h * 9 / 16, h)} for h, w in sizes]


def people(data: Path, run: Run) -> Iterator[Result]:
    """Faces are YuNet's, on every tenth frame."""
    find, results = face_finder(data), []
    for folder in sorted((data / "people").iterdir()):
        video = folder / "video.mp4"
        fps, crops = fps_of(video), crops_in(run(video))
        kept, whole = [], []
        for index, (crop, crowd, frame) in enumerate(
            zip(crops, viewers(folder, len(crops)), frames_of(video), strict=True)
        ):
            low, high = crop[:2], crop[:2] + crop[2:]
            if len(crowd):
                kept.append(np.mean(((crowd >= low) & (crowd <= high)).all(axis=1)))
            if index % 10 == 0:
                faces = find(frame)
                sides = np.minimum(faces[:, :2] + faces[:, 2:], high) - np.maximum(faces[:, :2], low)
                whole.append((sides.clip(0).prod(axis=1) >= 0.9 * faces[:, 2:].prod(axis=1)).any())
        steps = abs(np.diff(crops, axis=0)).max(axis=1)
        results.append((np.mean(kept), np.mean(whole), np.mean(steps < 0.25), np.mean(steps > 100) * fps))
        yield f"{folder.name}: viewers in the crop", results[-1][0], True
    kept, whole, still, cuts = np.mean(results, axis=0)
    yield "viewers in the crop", kept, kept >= 0.65
    yield "frames with a whole face", whole, whole >= 0.97
    yield "frames in which the crop is still", still, still >= 0.8
    yield "cuts/s", cuts, cuts <= 0.35


def locks(data: Path, run: Run) -> Iterator[Result]:
    """Of the frames in which the subject is locked and would fit, those in which the crop holds all of it."""
    held = []
    for folder in sorted((data / "lock").iterdir()):
        events, truth = run(folder / "video.mp4", *first_lock(folder)), labelled_boxes(folder)
        crops, size = crops_in(events), (events[0]["width"], events[0]["height"])
        locked = np.array([event["state"] == "locked" for event in events if event["type"] == "lock"])
        low, high = truth[:, :2].clip(0), np.minimum(truth[:, :2] + truth[:, 2:], size)  # as far as it shows
        inside = ((low >= crops[:, :2]) & (high <= crops[:, :2] + crops[:, 2:])).all(axis=1)
        held.append(inside[locked & (truth[:, 2] > 0) & (high - low <= crops[:, 2:]).all(axis=1)])
        yield f"{folder.name}: subject wholly in the crop", held[-1].mean(), True
    yield "mean of the clips", (mean := np.mean([clip.mean() for clip in held])), mean >= 0.95
    yield "of all frames", (share := np.concatenate(held).mean()), share >= 0.95


def main() -> int:
    parser = options(__doc__)
    parser.add_argument("clips", choices=("people", "locks"))
    parser.add_argument("--operator", choices=("ahead", "live", "centre"), default="ahead")
    args = parser.parse_args()
    if (args.clips, args.operator) == ("locks", "centre"):
        parser.error("a fixed crop has no lock")
    run = {"ahead": with_look_ahead, "live": live, "centre": centre}[args.operator]
    return report({"people": people, "locks": locks}[args.clips](args.data, run))


if __name__ == "__main__":
    sys.exit(main())
