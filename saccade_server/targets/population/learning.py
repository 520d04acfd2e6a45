"""Teaching the fields' populations: a coding neuron is added only where the vote is wrong."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from saccade_server.targets.population.augmentation import Example
from saccade_server.targets.population.features import SIDE, Features, IntegralImage, joined
from saccade_server.targets.population.neurons import MAX_NEURONS, Population
from saccade_server.targets.population.search import OUTPUTS, CodingRules, VisualField

PAPER_SPACINGS = (16.0, 8.0, 4.0, 2.0, 1.0)
_PAPER_GRID = (16, 23)  # the 368 starts, along a picture's shorter and longer side
_SAMPLES_PER_VIEW = 4
_TOLERANCE = (0.45, 0.45, 0.15)  # of a move that counts as right, in cells and octaves
_START_ERROR = (0.6, 0.6, 0.15)  # the standard deviation of a start, in the widest field's cells and octaves
_MIN_SPREAD, _MAX_SPREAD = (0.35, 0.35, 0.05), (1.2, 1.2, 0.2)


def learn(
    population: Population, rules: CodingRules, fields: Features, moves: np.ndarray, order: np.ndarray
) -> list[int]:
    """Show these fields in this order, and give the numbers of those that each gained a neuron."""
    added = []
    for index in order.tolist():
        seen, move = (fields.codes[index], fields.responses[index]), moves[index]
        if len(population) == MAX_NEURONS or not seen[1].any():  # a blank field could excite no neuron
            continue
        vote = rules.vote(population, population.respond(*seen))
        if rules.paper:
            right = np.array_equal(np.rint(vote.move), move)
        else:
            right = math.hypot(*(vote.move - move) / _TOLERANCE) <= 1
        if not (right and vote.strongest):
            population.add(*seen, move)
            added.append(index)
    return added


def paper_fields() -> list[VisualField]:
    """Five fields of 256 to 16 pixels that have learnt nothing yet."""
    return [VisualField(spacing, Population(outputs=OUTPUTS), np.ones(OUTPUTS)) for spacing in PAPER_SPACINGS]


def train_as_paper(fields: Sequence[VisualField], rules: CodingRules, example: Example) -> None:
    """Teach each field the move to the target from an even grid of starts.

    The widest field's grid covers the picture. A narrower one's covers all the moves that it can code,
    or it could never mend a wider field's mistake.
    """
    picture, target = IntegralImage(example.image), np.array([example.x, example.y])
    size = np.array([picture.width, picture.height])
    across, down = _PAPER_GRID if picture.width < picture.height else _PAPER_GRID[::-1]
    grid = (np.mgrid[:across, :down].T.reshape(-1, 2) + 0.5) / (across, down)
    for field in fields:
        starts = grid * size if field is fields[0] else target + (grid - 0.5) * SIDE * field.spacing
        starts = np.rint(starts).clip(0, size - 1)
        moves = np.rint((target - starts) / field.spacing).clip(-SIDE // 2, SIDE // 2 - 1)
        seen = rules.read(picture, np.insert(starts, 2, field.spacing, axis=1))
        learn(field.population, rules, seen, np.insert(moves, 2, 0, axis=1), np.arange(len(moves)))


def train_cascade(
    views: Sequence[IntegralImage],
    origins: np.ndarray,
    spacings: Sequence[float],
    rules: CodingRules,
    rng: np.random.Generator,
) -> Iterator[VisualField]:
    """Teach each field the errors that the wider ones leave. `origins` numbers each view's example."""
    errors = rng.normal(0, _START_ERROR, (len(views), OUTPUTS)) * (spacings[0], spacings[0], 1)
    for spacing in spacings:
        cell = np.array([spacing, spacing, 1])
        spread = np.clip(2.2 * np.median(abs(errors), axis=0) / cell, _MIN_SPREAD, _MAX_SPREAD)
        moves = rng.normal(0, spread, (len(views), _SAMPLES_PER_VIEW, OUTPUTS))
        places = [_places_before(view, spacing, own) for view, own in zip(views, moves, strict=True)]
        seen = joined(map(rules.read, views, places))
        population, order = Population(outputs=OUTPUTS), rng.permutation(len(seen.codes))
        added = learn(population, rules, seen, moves.reshape(-1, OUTPUTS), order)
        population.reindex()

        # What the field is worth on a new picture shows when each view's own example has no vote.
        neuron_origins = np.repeat(origins, _SAMPLES_PER_VIEW)[added]
        voted = np.empty_like(errors)
        for number, view in enumerate(views):
            place = _places_before(view, spacing, errors[[number]] / cell)
            activity = population.respond(*rules.read(view, place))
            if origins.any():
                activity[neuron_origins == origins[number]] = 0
            voted[number] = rules.vote(population, activity).move * cell
        gain = _best_gain(voted, errors, spacing)
        errors -= voted * gain
        yield VisualField(spacing, population, gain)


def _places_before(view: IntegralImage, spacing: float, moves: np.ndarray) -> np.ndarray:
    """The places from which these moves lead to the target, which is at the view's centre."""
    spacings = spacing * 2 ** -moves[:, 2:]
    return np.hstack([(view.width - 1) / 2 - moves[:, :2] * spacings, spacings])


def _best_gain(voted: np.ndarray, wanted: np.ndarray, spacing: float) -> np.ndarray:
    """Least squares, with wild misses counting less. A field that sees nothing of use gets about 0."""
    weights = np.maximum(np.hypot(*(wanted - voted)[:, :2].T) / spacing, 1) ** -2
    agreed, total = weights @ (voted * wanted), weights @ (voted * voted) + 1e-9
    shift = agreed[:2].sum() / total[:2].sum()
    return np.clip([shift, shift, agreed[2] / total[2]], 0, 1.3)
