"""Where some people speak and some do not: is the gaze on a speaker, and is one whole in a 9:16 crop?

`--fit` holds out only the two weights of `speaking`. The other constants were chosen on all the clips.
"""

import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.common import Result, fps_of, jumps_per_s, options, report, rows
from benchmarks.framing.crops import crops_in, reframed
from benchmarks.subjects.people import gaze_path
from saccade_server import Eye
from saccade_server.eye import Glance
from saccade_server.sources import make_source
from saccade_server.tracking import mouth_motion

WHOLE = 0.9  # the share of a face that must be in the crop
CUT_PX = 100  # a move of the crop this long between two frames is a cut
LABEL_NOISE = 0.01  # the share of labels that the fit takes to be wrong, so that no one frame can rule it
EVEN_RATES = np.arange(0.04, 0.2, 0.005)
STEEPNESSES = np.arange(1, 3, 0.1)

Labels = dict[int, np.ndarray]  # by frame, rows of left, top, width, height, and 1 for a face that speaks


def clips_in(data: Path) -> dict[Path, Labels]:
    """Each video that has a `speakers.csv` beside it, with those labels."""
    clips = {}
    for path in sorted(data.glob("*/*/speakers.csv")):
        faces = defaultdict(list)
        for row in rows(path):
            faces[int(row["frame"])].append([float(row[key]) for key in (*"xywh", "speaking")])
        clips[path.with_name("video.mp4")] = {frame: np.array(seen) for frame, seen in faces.items()}
    if not clips:
        raise SystemExit(f"no clip in {data} has a speakers.csv")
    return clips


def contested(labels: Labels) -> Labels:
    """The frames in which some speak and some do not."""
    return {frame: faces for frame, faces in labels.items() if faces[:, 4].any() and not faces[:, 4].all()}


def speaks_at(point: np.ndarray, faces: np.ndarray) -> bool | None:
    """Whether the nearest face speaks. None if even that one is more than its own size away."""
    away = np.hypot(*(faces[:, :2] + faces[:, 2:4] / 2 - point).T)
    nearest = faces[away.argmin()]
    return bool(nearest[4]) if away.min() < nearest[2:4].max() else None


def on_speaker(path: np.ndarray, labels: Labels) -> float:
    return float(np.mean([bool(speaks_at(path[frame], faces)) for frame, faces in contested(labels).items()]))


def shows_speaker(crop: np.ndarray, faces: np.ndarray) -> bool:
    corners, sizes = np.hsplit(faces[faces[:, 4] > 0, :4], 2)
    sides = np.minimum(corners + sizes, crop[:2] + crop[2:]) - np.maximum(corners, crop[:2])
    return bool((sides.clip(0).prod(axis=1) >= WHOLE * sizes.prod(axis=1)).any())


def speaker(data: Path) -> Iterator[Result]:
    results = []
    for video, labels in clips_in(data).items():
        fps = fps_of(video)
        path = gaze_path(video, data, None, [])
        with tempfile.TemporaryDirectory() as folder:
            crops = crops_in(reframed(video, Path(folder) / "tall.mp4", "--aspect", "9:16"))
        gaze = on_speaker(path, labels)
        shown = np.mean([shows_speaker(crops[frame], faces) for frame, faces in contested(labels).items()])
        cuts = np.mean(abs(np.diff(crops, axis=0)).max(axis=1) > CUT_PX) * fps
        results.append((gaze, shown, jumps_per_s(path, fps), cuts))
        yield f"{video.parent.name}: gaze on a speaker (in the crop {shown:.2f})", gaze, True
    gaze, shown, jumps, cuts = np.mean(results, axis=0)
    yield "gaze on a speaker", gaze, gaze >= 0.85
    yield "jumps/s", jumps, jumps <= 0.6
    yield "a speaker in the crop", shown, shown >= 0.9
    yield "cuts/s", cuts, cuts <= 0.35


def glances(video: Path) -> Iterator[Glance]:
    eye = Eye()
    with make_source(str(video)) as source:
        for timed in source:
            yield eye.step(timed.frame, timed.t)


def samples_of(video: Path, labels: Labels) -> np.ndarray:
    """For each tracked face on each frame, a row of its `speaking` and its label."""
    samples = []
    for frame, glance in enumerate(glances(video)):
        for face in glance.subjects if frame in labels else ():
            speaks = speaks_at(np.array([face.x, face.y]), labels[frame])
            if speaks is not None:
                samples.append((face.speech, speaks))
    return np.array(samples)


def fit(samples: np.ndarray) -> dict[str, float]:
    """The weights of `mouth_motion` under which the labels are most likely, by grid search."""
    levels, speaks = samples.T
    rates = mouth_motion.EVEN_RATE * (levels / (1 - levels)) ** (1 / mouth_motion.STEEPNESS)

    def log_likelihood(weights: tuple[float, float]) -> float:
        odds = (rates / weights[0]) ** weights[1]
        right = np.where(speaks, odds, 1) / (1 + odds)
        return float(np.log(LABEL_NOISE + (1 - 2 * LABEL_NOISE) * right).sum())

    even_rate, steepness = max(product(EVEN_RATES, STEEPNESSES), key=log_likelihood)
    return {"EVEN_RATE": round(float(even_rate), 3), "STEEPNESS": round(float(steepness), 1)}


def leave_one_out(data: Path) -> Iterator[Result]:
    clips = clips_in(data)
    samples = {video: samples_of(video, labels) for video, labels in clips.items()}
    results = []
    for video, labels in clips.items():
        weights = fit(np.vstack([each for other, each in samples.items() if other != video]))
        with mock.patch.multiple(mouth_motion, **weights):
            path = np.array([(glance.x, glance.y) for glance in glances(video)])
        results.append((on_speaker(path, labels), jumps_per_s(path, fps_of(video))))
        yield f"{video.parent.name}, with {weights}", results[-1][0], True
    gaze, jumps = np.mean(results, axis=0)
    yield "gaze on a speaker, with weights fitted on the other clips", gaze, gaze >= 0.85
    yield "jumps/s", jumps, jumps <= 0.6
    pooled = np.vstack(list(samples.values()))
    for name, weight in fit(pooled).items():
        yield f"{name}, fitted on all clips", weight, True
    levels, speaks = pooled.T
    yield "`speaking` is above one half: share of speech", np.mean(levels[speaks > 0] > 0.5), True
    yield "`speaking` is above one half: share of silence", np.mean(levels[speaks == 0] > 0.5), True


if __name__ == "__main__":
    parser = options(__doc__)
    parser.add_argument("--fit", action="store_true", help="score each clip with weights fitted on the rest")
    args = parser.parse_args()
    sys.exit(report((leave_one_out if args.fit else speaker)(args.data)))
