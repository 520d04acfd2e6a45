"""The Hopfield recogniser on ten 16x16 digits, beside OpenCV's matchTemplate.

The rejection test was fitted on the same photos, and on ten fonts that include these, with other seeds.
"""

import math
import sys
from collections.abc import Callable, Iterator
from typing import NamedTuple

import cv2
import numpy as np

from benchmarks.common import Result, options, race, report
from benchmarks.hopfield import scenes
from saccade_server.targets.hopfield import REACH_PX, Recognizer

CENTRED_PX = 1.0
BARS = {"24 bits flipped": 0.99, "on a card": 0.95, "bare strokes": 0.95, "far and resized": 0.0}
PEER_THRESHOLDS = (0.6, 0.7, 0.8)


class Case(NamedTuple):
    picture: np.ndarray
    label: str | None
    offset: tuple[float, float]  # from the middle


Answer = tuple[str | None, float, float, float]  # a label, its offset from the middle, and a score


def cases(
    kind: str, digits: dict[str, np.ndarray], photos: list[np.ndarray], count: int, rng: np.random.Generator
) -> Iterator[Case]:
    for i in range(count):
        label, (dx, dy), size = str(i % 10), rng.integers(-4, 5, 2), 1.0
        patch = scenes.patch_of(photos[rng.integers(len(photos))], rng)
        if kind == "no pattern":
            yield Case(patch if i % 2 else scenes.photographed(patch, rng), None, (0, 0))
        elif kind == "24 bits flipped":
            yield Case(scenes.flipped(digits[label], dx, dy, 24, rng), label, (dx, dy))
        else:
            if kind == "far and resized":
                (dx, dy), size = rng.uniform(-20, 20, 2), math.exp(rng.uniform(math.log(0.8), math.log(1.3)))
            drawn = scenes.drawn(patch, digits[label], dx, dy, rng, size, card=kind != "bare strokes")
            yield Case(scenes.photographed(drawn, rng), label, (dx, dy))


def is_right(case: Case, answer: Answer, threshold: float = 0.0) -> bool:
    label = answer[0] if answer[3] >= threshold else None
    return label == case.label and (label is None or math.dist(answer[1:3], case.offset) <= CENTRED_PX)


def hopfield(digits: dict[str, np.ndarray], reach_px: float = REACH_PX) -> Callable[[np.ndarray], Answer]:
    recognizer = Recognizer(digits)

    def answer(picture: np.ndarray) -> Answer:
        middle = (len(picture) - 1) / 2
        match = recognizer.recognize(picture, middle, middle, reach_px)
        return match.label, match.x - middle, match.y - middle, match.confidence

    return answer


def match_template(
    digits: dict[str, np.ndarray], reach_px: int = int(REACH_PX)
) -> Callable[[np.ndarray], Answer]:
    """The best normalised correlation within the same reach, at the templates' own size."""

    def answer(picture: np.ndarray) -> Answer:
        cut = max((len(picture) - scenes.SIDE) // 2 - reach_px, 0)
        near = picture[cut : len(picture) - cut, cut : len(picture) - cut]
        peaks = {
            name: cv2.minMaxLoc(cv2.matchTemplate(near, digit, cv2.TM_CCOEFF_NORMED))
            for name, digit in digits.items()
        }
        label = max(peaks, key=lambda name: peaks[name][1])
        x, y = np.subtract(peaks[label][3], (len(near) - scenes.SIDE) / 2)
        return label, x, y, peaks[label][1]

    return answer


def results(
    fonts: list[str], photos: list[np.ndarray], count: int, rng: np.random.Generator
) -> Iterator[Result]:
    sets = [scenes.digits(font) for font in fonts]
    for kind in (*BARS, "no pattern"):
        right = []
        for digits in sets:
            ours, alone, peer = hopfield(digits), hopfield(digits, 0), match_template(digits)
            for case in cases(kind, digits, photos, count * (1 if kind in BARS else 3), rng):
                peers = peer(case.picture)
                row = [is_right(case, ours(case.picture)), is_right(case, alone(case.picture))]
                right.append(row + [is_right(case, peers, threshold) for threshold in PEER_THRESHOLDS])
        shares = np.mean(right, axis=0) if kind in BARS else 1 - np.mean(right, axis=0)
        what = "named and centred" if kind in BARS else "false labels"
        yield (
            f"{kind}, {len(right)} pictures: {what}",
            shares[0],
            shares[0] >= BARS[kind] if kind in BARS else shares[0] <= 0.01,
        )
        yield "  without the glimpse (--reach 0)", shares[1], True
        for threshold, share in zip(PEER_THRESHOLDS, shares[2:], strict=True):
            yield f"  matchTemplate, at least {threshold}", share, True
    for kind in ("24 bits flipped", "on a card", "no pattern"):
        pictures = [case.picture for case in cases(kind, sets[0], photos, 100, rng)]
        us = race(pictures, {"ours": hopfield(sets[0]), "peer": match_template(sets[0])})
        yield f"{kind}: ms a recognition", us["ours"] / 1000, us["ours"] <= 2000
        yield f"  over matchTemplate's {us['peer'] / 1000:.2f} ms", us["ours"] / us["peer"], True


def main() -> int:
    parser = options(__doc__)
    parser.add_argument("--font", action="append", help="a font file to draw the digits in; may be repeated")
    parser.add_argument("--count", type=int, default=500, help="pictures of each kind, for each font")
    args = parser.parse_args()
    cv2.setNumThreads(1)
    photos = [
        cv2.imread(str(path), cv2.IMREAD_GRAYSCALE) for path in sorted((args.data / "stills").glob("*.jpg"))
    ]
    return report(
        results(args.font or ["dots", "sans"], photos, args.count, np.random.default_rng(args.seed))
    )


if __name__ == "__main__":
    sys.exit(main())
