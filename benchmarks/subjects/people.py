"""People talking: the share of viewers whose gaze lies in the fovea, beside a fovea at one viewer's gaze."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import Result, fps_of, frames_of, jumps_per_s, options, report, rows, saccade
from benchmarks.subjects.peers import face_finder

FOVEA_PX = 256
LEAST_VIEWERS, SETTLING_S = 10, 0.5


def viewers(folder: Path, frames: int) -> Iterator[np.ndarray]:
    """For each frame, where the viewers look. Empty in the first half second, and where too few do."""
    columns = ("t", "duration_s", "x", "y")
    table = np.array([[float(row[key]) for key in columns] for row in rows(folder / "fixations.csv")])
    for t in np.arange(frames) / fps_of(folder / "video.mp4"):
        now = table[(table[:, 0] <= t) & (t < table[:, 0] + table[:, 1]), 2:]
        yield now if len(now) >= LEAST_VIEWERS and t >= SETTLING_S else now[:0]


def gaze_path(video: Path, data: Path, peer: str | None, flags: list[str]) -> np.ndarray:
    if not peer:
        return np.array([(e["x"], e["y"]) for e in saccade("analyze", video, *flags) if e["type"] == "gaze"])
    find, path = face_finder(data), []
    for frame in frames_of(video):
        point = path[-1] if path else np.divide(frame.shape[1::-1], 2)
        if peer == "face" and len(found := find(frame)):
            box = found[found[:, 2:].prod(axis=1).argmax()]
            point = box[:2] + box[2:] / 2
        path.append(point)
    return np.array(path)


def people(data: Path, peer: str | None, flags: list[str]) -> Iterator[Result]:
    results = []
    for folder in sorted((data / "people").iterdir()):
        path, shares = gaze_path(folder / "video.mp4", data, peer, flags), []
        for gaze, crowd in zip(path, viewers(folder, len(path)), strict=True):
            if n := len(crowd):
                pairs = (abs(crowd[:, None] - crowd).max(axis=2) <= FOVEA_PX / 2).sum() - n
                shares.append((np.mean(abs(crowd - gaze).max(axis=1) <= FOVEA_PX / 2), pairs / n / (n - 1)))
        share, person = np.mean(shares, axis=0)
        results.append((share, person, jumps_per_s(path, fps_of(folder / "video.mp4"))))
        yield f"{folder.name}: viewers in the fovea (a person: {person:.2f})", share, True
    share, person, jumps = np.mean(results, axis=0)
    yield f"mean (a person: {person:.2f})", share, True
    yield "over a person", share / person, share >= 1.1 * person
    yield "jumps/s", jumps, jumps <= 1


if __name__ == "__main__":
    parser = options(__doc__)
    parser.add_argument("--peer", choices=("centre", "face"), help="the frame's centre, or the largest face")
    parser.add_argument("--flags", default="", help="more flags for analyze, as --flags='--profile paper'")
    args = parser.parse_args()
    sys.exit(report(people(args.data, args.peer, args.flags.split())))
