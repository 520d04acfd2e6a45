"""Trains a target from labelled pictures, and measures its error on pictures that were held out."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from saccade_server.errors import InputError
from saccade_server.numeric import clamp
from saccade_server.targets.population import augmentation, learning, sizing
from saccade_server.targets.population.augmentation import Example
from saccade_server.targets.population.features import IntegralImage
from saccade_server.targets.population.pooled import train_verifier
from saccade_server.targets.population.search import CodingRules
from saccade_server.targets.population.target import FIELDS, TrainedTarget, nested_spacings

_WORKING_SIZE_PX = 128  # larger targets are shrunk to this for training
_REACH_PX = 256  # examples are cropped to this on each side of the target, at the working size
_VIEWS = 1000  # augmented positives
_CLUTTER = 300  # negative pictures for the verifiers
_SEARCHED_CLUTTER = 80  # negative pictures for the threshold
_CLUTTER_MARGIN = 0.35  # the threshold is this far above the evidence found in clutter
_HOLDOUT_MARGIN = 0.8  # or this far below the lowest evidence on a held-out picture, if that is higher
_MIN_THRESHOLD = 0.2
_MAX_THRESHOLD = 0.8
_MAX_HOLDOUT = 50
_STAGES = 2 * FIELDS + 3  # progress reports in one call of `_train_target`


class HoldoutResult(NamedTuple):
    """The result of a search in a picture that was held out of training."""

    error_px: float
    found: bool


class TrainingResult(NamedTuple):
    target: TrainedTarget
    trials: list[HoldoutResult]  # empty if there was only one picture


def train(
    examples: Sequence[Example],
    rules: CodingRules,
    *,
    size_px: float | None = None,
    seed: int = 0,
    report: Callable[[int, int], None] = lambda done, total: None,
) -> TrainingResult:
    """Train briefly without the last fifth of the pictures and test on those, then train on all of them."""
    rng = np.random.default_rng(seed)
    count = len(examples)
    stages = itertools.count(1)
    holdout = min(math.ceil(count / 5), _MAX_HOLDOUT) if count > 1 else 0
    total = 2 + (2 if holdout else 1) * _STAGES + (2 * count - holdout if rules.paper else 0)

    def advance() -> None:
        report(next(stages), total)

    size_px = sizing.target_size(examples, size_px, rng)
    advance()
    zooms = min(1, _WORKING_SIZE_PX / size_px) / sizing.relative_scales(examples, size_px)
    aligned = [augmentation.resized(*pair, _REACH_PX) for pair in zip(examples, zooms, strict=True)]
    if all(_is_blank(example, min(size_px, _WORKING_SIZE_PX)) for example in aligned):
        raise InputError("the pictures are blank around every labelled point; check x and y, or raise --size")
    advance()

    def train_on_first(used: int, effort: float) -> TrainedTarget:
        target = _train_target(aligned[:used], size_px, rules, effort, rng, advance)
        if rules.paper:
            for number in range(used):
                learning.train_as_paper(target.fields, rules, examples[number])
                advance()
        return target

    trials = []
    evidences = []
    if holdout:
        candidate = train_on_first(count - holdout, 0.4)
        for number in range(count - holdout, count):
            image, x, y = examples[number]
            gaze, evidence = candidate.search(image)
            trials.append(HoldoutResult(math.hypot(gaze.x - x, gaze.y - y), evidence >= candidate.threshold))
            evidences.append(evidence)
    target = train_on_first(count, 1)
    # A target whose appearance varies little can have a stricter threshold.
    target.threshold = max(target.threshold, min(min(evidences, default=0) - _HOLDOUT_MARGIN, _MAX_THRESHOLD))
    return TrainingResult(target, trials)


def _is_blank(example: Example, size: float) -> bool:
    return bool(np.ptp(augmentation.resized(example, 1, size / 2).image) < 3)


def _train_target(
    examples: Sequence[Example],
    size_px: float,
    rules: CodingRules,
    effort: float,
    rng: np.random.Generator,
    advance: Callable[[], None],
) -> TrainedTarget:
    """Train on examples at the working size. `effort` scales the number of pictures that are generated."""
    size = min(size_px, _WORKING_SIZE_PX)
    spacings = nested_spacings(size)
    origins = np.arange(max(round(_VIEWS * effort), len(examples))) % len(examples)
    patches = [augmentation.view(examples[origin], size, rng) for origin in origins.tolist()]
    advance()
    default = replace(rules, paper=False)  # the paper has no threshold, so default fields are used to set one
    fields = []
    for field in learning.train_cascade([*map(IntegralImage, patches)], origins, spacings, default, rng):
        fields.append(field)
        advance()
    views = [IntegralImage(augmentation.occluded(patch, size, rng)) for patch in patches]
    clutter = [*map(IntegralImage, augmentation.clutter(examples, size, round(_CLUTTER * effort), rng))]
    advance()
    verifiers = []
    for spacing in spacings:
        verifiers.append(train_verifier(views, clutter, spacing, spacings[0], rng))
        advance()
    threshold = _threshold(TrainedTarget(default, fields, verifiers, size, 0), examples, effort, rng)
    advance()
    if rules.paper:
        return TrainedTarget(rules, learning.paper_fields(), verifiers, size_px, threshold)
    fields = [replace(field, spacing=field.spacing * size_px / size) for field in fields]
    return TrainedTarget(rules, fields, verifiers, size_px, threshold)


def _threshold(
    target: TrainedTarget, examples: Sequence[Example], effort: float, rng: np.random.Generator
) -> float:
    """Set well above the evidence in new clutter, so a plain target such as a disc needs more evidence."""
    clutter = augmentation.clutter(examples, target.size_px, round(_SEARCHED_CLUTTER * effort), rng)
    baseline = np.percentile([target.search(picture)[1] for picture in clutter], 90)
    return clamp(float(baseline) + _CLUTTER_MARGIN, _MIN_THRESHOLD, _MAX_THRESHOLD)
