"""Estimates the target's size, and its relative scale in each picture. The labels give neither."""

from collections.abc import Iterable, Sequence

import numpy as np

from saccade_server.errors import InputError
from saccade_server.targets.population.augmentation import Example
from saccade_server.targets.population.features import SIDE, Features, IntegralImage, joined
from saccade_server.targets.population.neurons import Population
from saccade_server.targets.population.search import CodingRules
from saccade_server.targets.population.target import MAX_SIZE_PX, MIN_SIZE_PX

MAX_COMPARED = 60  # pictures
_RANDOM_PLACES = 16  # in each picture, as a baseline for similarity
_OCTAVES = np.linspace(-1.5, 1.5, 25)  # the relative scales that are tried
_MIN_GAIN = 1.15  # another scale is chosen only if it multiplies the similarity by this


def target_size(examples: Sequence[Example], given_px: float | None, rng: np.random.Generator) -> float:
    """The size given, or else the widest at which the labelled places are much more alike than chance."""
    if given_px is not None:
        if not MIN_SIZE_PX <= given_px <= MAX_SIZE_PX:
            raise InputError(f"--size must be {MIN_SIZE_PX} to {MAX_SIZE_PX} pixels; got {given_px:g}")
        return given_px
    compared = _compared_indices(len(examples))
    shortest_side = np.median([min(examples[k].image.shape) for k in compared])
    sizes = np.clip(shortest_side / 2, MIN_SIZE_PX, MAX_SIZE_PX) * 2 ** -np.arange(0, 8, 0.25)
    sizes = sizes[sizes >= min(sizes[0], 1.5 * MIN_SIZE_PX)]
    read = CodingRules().read
    labelled = []
    random = []
    for image, x, y in (examples[k] for k in compared):
        picture = IntegralImage(image)
        labelled.append(read(picture, [(x, y, size / SIDE) for size in sizes]))
        points = rng.uniform(0, 1, (_RANDOM_PLACES, 2)) * image.shape[::-1]
        random.append(read(picture, [(a, b, size / SIDE) for a, b in points for size in sizes]))
    if len(labelled) == 1:  # there is nothing to compare the picture with
        return max(float(sizes[0]) / 2, MIN_SIZE_PX)
    batches = joined(labelled), joined(random)
    off_diagonal = ~np.eye(len(labelled), dtype=bool)
    scores = np.empty(len(sizes))
    for k in range(len(sizes)):
        own, other = (Features(*(part[k :: len(sizes)] for part in batch)) for batch in batches)
        chance = _similarity(other, own)
        scores[k] = (_similarity(own, own)[off_diagonal].mean() - chance.mean()) / (chance.std() + 0.01)
    return float(sizes[np.argmax(scores >= scores.max() - 0.15 * abs(scores.max()))])


def relative_scales(examples: Iterable[Example], size: float) -> np.ndarray:
    """For each picture, the scale at which its target is most like the others'. Their median is 1."""
    spacings = size / SIDE * 2**_OCTAVES
    read = CodingRules().read
    pyramids = [read(IntegralImage(image), [(x, y, s) for s in spacings]) for image, x, y in examples]
    middle = len(_OCTAVES) // 2
    chosen = [middle] * len(pyramids)
    compared = _compared_indices(len(pyramids))
    # Update one picture at a time. Two pictures that took each other's scale at once would only swap.
    for number in [*compared, *compared, *range(len(pyramids))] if len(pyramids) > 1 else []:
        levels = ((pyramids[other], chosen[other]) for other in compared if other != number)
        others = joined(Features(codes[k : k + 1], responses[k : k + 1]) for (codes, responses), k in levels)
        scores = np.linalg.norm(_similarity(pyramids[number], others), axis=1)
        chosen[number] = int(scores.argmax()) if scores.max() > _MIN_GAIN * scores[middle] else middle
    return 2 ** (_OCTAVES[chosen] - np.median(_OCTAVES[chosen]))


def _compared_indices(count: int) -> list[int]:
    """The indices of the pictures to compare, evenly spaced through the table."""
    return np.linspace(0, count - 1, min(count, MAX_COMPARED)).round().astype(int).tolist()


def _similarity(fields: Features, others: Features) -> np.ndarray:
    """A matrix of cosine similarities, with a row for each field and a column for each of `others`."""
    population = Population(outputs=1)
    population.add(*others, np.zeros(1))
    return np.array([population.respond(*field) for field in zip(*fields, strict=True)])
