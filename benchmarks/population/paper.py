"""Experiments 1 and 2 of Miao, Qing, Duan and Zou (IJCNN 2009), with the paper's settings.

The faces differ: the paper used the Bern set at 320x214, and these are MUCT's, halved to 240x320.
"""

import argparse
import math
import sys
from collections.abc import Iterator, Sequence

import cv2
import numpy as np

from benchmarks.common import Result, report
from benchmarks.population.faces import face, face_options, subjects
from saccade_server.targets.population.augmentation import Example
from saccade_server.targets.population.features import IntegralImage
from saccade_server.targets.population.learning import paper_fields, train_as_paper
from saccade_server.targets.population.search import CodingRules, SearchState, descend

# The paper's table I: mean error, its standard deviation, and coding neurons.
PAPER = {
    (1, "single cell"): (4.65, 7.09, 25_614),
    (1, "population"): (2.97, 4.66, 32_961),
    (2, "single cell"): (4.82, 5.67, 77_208),
    (2, "population"): (2.30, 2.21, 99_549),
}


def run(
    rules: CodingRules, train: Sequence[Example], test: Sequence[Example], starts: int, seed: int
) -> tuple[np.ndarray, int]:
    """The error of every search from random starts, and the number of coding neurons."""
    fields, rng, errors = paper_fields(), np.random.default_rng(seed), []
    for example in train:
        train_as_paper(fields, rules, example)
    for image, x, y in test:
        picture = IntegralImage(image)
        for start in rng.integers(image.shape[::-1], size=(starts, 2)).astype(float).tolist():
            gaze = descend(picture, fields, rules, SearchState(*start))
            errors.append(math.hypot(gaze.x - x, gaze.y - y))
    return np.array(errors), sum(len(field.population) for field in fields)


def measure(args: argparse.Namespace) -> Iterator[Result]:
    # Ten pictures of each of 30 people: five cameras under two lights. The first is the frontal one.
    people = [
        [face(args.muct, row) for row in person[:10]] for person in subjects(args) if len(person) >= 10
    ][:30]
    splits = {
        1: ([person[0] for person in people], [other for person in people for other in person[1:]]),
        2: (
            [one for person in people[:9] for one in person],
            [one for person in people[9:] for one in person],
        ),
    }
    print(
        f"{'':26}{'MUCT: error px':>18}{'median':>8}{'neurons':>9}{'paper, Bern: error px':>24}{'neurons':>9}"
    )
    for experiment, (train, test) in splits.items():
        means = []
        for coding in ("single cell", "population"):
            errors, neurons = run(
                CodingRules(paper=True, single=coding != "population"), train, test, args.starts, args.seed
            )
            mean, deviation, paper_neurons = PAPER[experiment, coding]
            ours, theirs = f"{errors.mean():.2f} +/- {errors.std():.2f}", f"{mean:.2f} +/- {deviation:.2f}"
            print(
                f"experiment {experiment}, {coding:12}{ours:>18}{np.median(errors):8.2f}{neurons:9,}"
                f"{theirs:>24}{paper_neurons:9,}",
                flush=True,
            )
            means.append(errors.mean())
        saved = 1 - means[1] / means[0]
        paper_saved = 1 - PAPER[experiment, "population"][0] / PAPER[experiment, "single cell"][0]
        yield (
            f"experiment {experiment}: share of error that population saves (paper: {paper_saved:.2f})",
            saved,
            saved >= 0.2,
        )


if __name__ == "__main__":
    parser = face_options(__doc__)
    parser.add_argument("--starts", type=int, default=48, help="on each test picture")
    arguments = parser.parse_args()
    cv2.setNumThreads(1)
    print(__doc__)
    sys.exit(report(measure(arguments)))
