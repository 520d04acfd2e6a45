"""Whose faces are found: MUCT's people by skin tone, glasses, sex and view, in good and dim light, and small.

Skin tone is the lightness of the cheeks in each person's frontal photo, in thirds. It is a measure of the
picture, and so also of its lighting.
"""

import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from benchmarks.common import Result, options, report, rows
from saccade_server import Config, Eye

FRAMES, FPS = 5, 10  # half a second
VIEWS = {
    "a": "from the front",
    "b": "turned a little",
    "c": "turned most",
    "d": "from above",
    "e": "from below",
}
CONDITIONS = {  # the scale, the share of the light, and the noise in grey levels
    "as taken": (0.5, 1.0, 0.0),
    "a tenth of the light": (0.5, 0.1, 2.0),
    "a thirtieth of the light": (0.5, 0.033, 2.0),
    "small": (0.12, 1.0, 2.0),  # about 25 px wide
    "small, in a tenth of the light": (0.12, 0.1, 2.0),
}


def cheek_lightness(photo: np.ndarray, row: dict[str, str]) -> float:
    x, y = round(float(row["x"])), round(float(row["y"]))
    return float(np.median(cv2.cvtColor(photo[y + 30 : y + 55, x - 10 : x + 10], cv2.COLOR_BGR2Lab)[..., 0]))


def is_found(eye: Eye, photo: np.ndarray, row: dict[str, str], condition: str, start: float) -> bool:
    """Whether a face's box holds the labelled pupil, with the photo in a plain 640x360 frame."""
    scale, light, noise = CONDITIONS[condition]
    small = cv2.resize(photo, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    frame = np.full((360, 640, 3), 110, np.uint8)
    frame[20 : 20 + small.shape[0], 100 : 100 + small.shape[1]] = small
    x, y, grain = 100 + scale * float(row["x"]), 20 + scale * float(row["y"]), np.empty(frame.shape, np.int16)
    eye.reset()
    for tick in range(FRAMES):
        cv2.randn(grain, (0, 0, 0), (noise,) * 3)
        seen = cv2.addWeighted(frame, light, grain, 1, 0, dtype=cv2.CV_8U)
        subjects = eye.step(seen, start + tick / FPS).events[-1].subjects or ()
        if any(abs(s.x - x) < s.width / 2 and abs(s.y - y) < s.height / 2 for s in subjects):
            return True
    return False


def faces(data: Path, muct: Path) -> Iterator[Result]:
    people = defaultdict(list)
    for row in rows(data / "faces/muct_eyes.csv"):
        people[row["subject"]].append(row)
    firsts = {name: photos[0] for name, photos in people.items()}
    tones = {name: cheek_lightness(cv2.imread(str(muct / row["image"])), row) for name, row in firsts.items()}
    thirds, eye, t = np.quantile(list(tones.values()), [1 / 3, 2 / 3]), Eye(Config(when_still="rest")), 0.0
    found = defaultdict(list)
    for name, photos in people.items():
        for row in photos[: len(VIEWS)]:
            sex, glasses = row["image"].removesuffix(".jpg")[-2:]
            groups = (
                "all",
                ("darkest third", "middle third", "lightest third")[np.searchsorted(thirds, tones[name])],
                "with glasses" if glasses == "g" else "without glasses",
                "women" if sex == "f" else "men",
                VIEWS[row["view"]],
            )
            photo = cv2.imread(str(muct / row["image"]))
            for condition in CONDITIONS:
                hit = is_found(eye, photo, row, condition, t := t + 1)
                for group in groups:
                    found[condition, group].append(hit)
    for (condition, group), hits in sorted(found.items()):
        yield (
            f"{condition}: {group}, {len(hits)} photos",
            float(np.mean(hits)),
            condition != "as taken" or all(hits),
        )


if __name__ == "__main__":
    parser = options(__doc__)
    parser.add_argument("--muct", type=Path, required=True, help="the folder of MUCT's pictures")
    args = parser.parse_args()
    cv2.setNumThreads(1)
    cv2.setRNGSeed(args.seed)
    sys.exit(report(faces(args.data, args.muct)))
