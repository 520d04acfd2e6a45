"""How large the target is, and how its size differs between pictures, since a labels table says neither."""

from collections.abc import Iterable, Sequence

import numpy as np

from saccade_server.errors import InputError
from saccade_server.targets.population.augmentation import Example
from saccade_server.targets.population.features import SIDE, Features, IntegralImage, joined
from saccade_server.targets.population.neurons import Population
from saccade_server.targets.population.search import CodingRules
from saccade_server.targets.population.target import MAX_SIZE_PX, MIN_SIZE_PX

MAX_COMPARED = 60  # pictures
_RANDOM_PLACES = 16  # random places in each
_OCTAVES = np.linspace(-1.5, 1.5, 25)  # by which one picture's target may differ from the rest
_MIN_GAIN = 1.15  # times more alike, before a picture is taken to be at another size


def target_size(examples: Sequence[Example], given_px: float | None, rng: np.random.Generator) -> float:
    """The size given, else the widest field in which the labelled places stand out as being alike."""
    if given_px is not None:
        if not MIN_SIZE_PX <= given_px <= MAX_SIZE_PX:
            raise InputError(f"--size must be {MIN_SIZE_PX} to {MAX_SIZE_PX} pixels; got {given_px:g}")
        return given_px
    compared = _compared_indices(len(examples))
    shortest_side = np.median([min(examples[k].image.shape) for k in compared])
    sizes = np.clip(shortest_side / 2, MIN_SIZE_PX, MAX_SIZE_PX) * 2 ** -np.arange(0, 8, 0.25)
    sizes = sizes[sizes >= min(sizes[0], 1.5 * MIN_SIZE_PX)]
    read, there, elsewhere = CodingRules().read, [], []
    for image, x, y in (examples[k] for k in compared):
        picture = IntegralImage(image)
        there.append(read(picture, [(x, y, size / SIDE) for size in sizes]))
        points = rng.uniform(0, 1, (_RANDOM_PLACES, 2)) * image.shape[::-1]
        elsewhere.append(read(picture, [(a, b, size / SIDE) for a, b in points for size in sizes]))
    if len(there) == 1:  # nothing to compare it with
        return max(float(sizes[0]) / 2, MIN_SIZE_PX)
    targets, others, apart = joined(there), joined(elsewhere), ~np.eye(len(there), dtype=bool)
    scores = np.empty(len(sizes))
    for k in range(len(sizes)):
        own, other = (Features(*(part[k :: len(sizes)] for part in both)) for both in (targets, others))
        chance = _similarity(other, own)
        scores[k] = (_similarity(own, own)[apart].mean() - chance.mean()) / (chance.std() + 0.01)
    return float(sizes[np.argmax(scores >= scores.max() - 0.15 * abs(scores.max()))])


def relative_scales(examples: Iterable[Example], size: float) -> np.ndarray:
    """For each picture, the scale at which its target is most like the others'. Their median is 1."""
    spacings = size / SIDE * 2**_OCTAVES
    read = CodingRules().read
    pyramids = [read(IntegralImage(image), [(x, y, s) for s in spacings]) for image, x, y in examples]
    count, middle = len(pyramids), len(_OCTAVES) // 2
    chosen, compared = [middle] * count, _compared_indices(count)
    # One at a time: two pictures that each took the other's size at once would only swap.
    for number in [*compared, *compared, *range(count)] if count > 1 else []:
        levels = ((pyramids[other], chosen[other]) for other in compared if other != number)
        others = joined(Features(codes[k : k + 1], responses[k : k + 1]) for (codes, responses), k in levels)
        scores = np.linalg.norm(_similarity(pyramids[number], others), axis=1)
        chosen[number] = int(scores.argmax()) if scores.max() > _MIN_GAIN * scores[middle] else middle
    return 2 ** (_OCTAVES[chosen] - np.median(_OCTAVES[chosen]))


def _compared_indices(count: int) -> list[int]:
    """The numbers of the pictures to compare, from all over the table."""
    return np.linspace(0, count - 1, min(count, MAX_COMPARED)).round().astype(int).tolist()


def _similarity(fields: Features, others: Features) -> np.ndarray:
    """The response to each field of a coding neuron for each of the others."""
    population = Population(outputs=1)
    population.add(*others, np.zeros(1))
    return np.array([population.respond(*field) for field in zip(*fields, strict=True)])
