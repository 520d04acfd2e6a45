"""From labelled pictures to a trained target, with an honest figure for how well it does."""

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

_WORKING_SIZE_PX = 128  # larger targets are shrunk to this for their lessons
_REACH_PX = 256  # of each example is kept on each side of the target, at the working size
_VIEWS, _CLUTTER, _SEARCHED_CLUTTER = 1000, 300, 80  # pictures made for a full train_first
_CLUTTER_MARGIN, _MIN_THRESHOLD, _MAX_THRESHOLD = 0.35, 0.2, 0.8  # of evidence
_HOLDOUT_MARGIN = 0.8  # below the least evidence in a picture left out
_MAX_HOLDOUT = 50
_STAGES = 2 * FIELDS + 3  # of one train_first of lessons, for the progress bar


class HoldoutResult(NamedTuple):
    """How a target that had not seen a picture did on it."""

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
    """Try a shorter train_first without the last fifth of the pictures, then learn from them all."""
    rng, count, stages = np.random.default_rng(seed), len(examples), itertools.count(1)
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

    def train_first(used: int, effort: float) -> TrainedTarget:
        target = _train_target(aligned[:used], size_px, rules, effort, rng, advance)
        if rules.paper:
            for number in range(used):
                learning.train_as_paper(target.fields, rules, examples[number])
                advance()
        return target

    trials, evidences = [], []
    if holdout:
        candidate = train_first(count - holdout, 0.4)
        for number in range(count - holdout, count):
            image, x, y = examples[number]
            gaze, evidence = candidate.search(image)
            trials.append(HoldoutResult(math.hypot(gaze.x - x, gaze.y - y), evidence >= candidate.threshold))
            evidences.append(evidence)
    target = train_first(count, 1)
    # A thing that always looks the same can afford to be strict.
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
    """The examples are at the working size; the target that comes of them is at `size_px`."""
    size = min(size_px, _WORKING_SIZE_PX)
    spacings = nested_spacings(size)
    origins = np.arange(max(round(_VIEWS * effort), len(examples))) % len(examples)
    patches = [augmentation.view(examples[origin], size, rng) for origin in origins.tolist()]
    advance()
    fields, usual = [], replace(rules, paper=False)  # the paper has no threshold; these fields lend it one
    for field in learning.train_cascade([*map(IntegralImage, patches)], origins, spacings, usual, rng):
        fields.append(field)
        advance()
    views = [IntegralImage(augmentation.occluded(patch, size, rng)) for patch in patches]
    clutter = [*map(IntegralImage, augmentation.clutter(examples, size, round(_CLUTTER * effort), rng))]
    advance()
    verifiers = []
    for spacing in spacings:
        verifiers.append(train_verifier(views, clutter, spacing, spacings[0], rng))
        advance()
    threshold = _threshold(TrainedTarget(usual, fields, verifiers, size, 0), examples, effort, rng)
    advance()
    if rules.paper:
        return TrainedTarget(rules, learning.paper_fields(), verifiers, size_px, threshold)
    fields = [replace(field, spacing=field.spacing * size_px / size) for field in fields]
    return TrainedTarget(rules, fields, verifiers, size_px, threshold)


def _threshold(
    target: TrainedTarget, examples: Sequence[Example], effort: float, rng: np.random.Generator
) -> float:
    """Well above what searches find in fresh clutter: a plain target, such as a disc, needs more evidence."""
    clutter = augmentation.clutter(examples, target.size_px, round(_SEARCHED_CLUTTER * effort), rng)
    usual = np.percentile([target.search(picture)[1] for picture in clutter], 90)
    return clamp(float(usual) + _CLUTTER_MARGIN, _MIN_THRESHOLD, _MAX_THRESHOLD)
