"""Trains the fields' populations. A coding neuron is added only where the population's vote is wrong."""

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
# Each of these is for a move's x and y, in cells, and its scale, in octaves.
_TOLERANCE = (0.45, 0.45, 0.15)  # a smaller error counts as a correct vote
_START_ERROR = (0.6, 0.6, 0.15)  # the standard deviation of a start, in the widest field
_SPREAD_RANGE = (0.35, 0.35, 0.05), (1.2, 1.2, 0.2)  # limits on the standard deviation of training moves


def learn(
    population: Population, rules: CodingRules, fields: Features, moves: np.ndarray, order: np.ndarray
) -> list[int]:
    """Present the fields in this order. Returns the indices of those for which a neuron was added."""
    added = []
    for index in order.tolist():
        seen = fields.codes[index], fields.responses[index]
        if len(population) == MAX_NEURONS or not seen[1].any():  # a blank field could excite no neuron
            continue
        vote = rules.vote(population, population.respond(*seen))
        if rules.paper:
            correct = np.array_equal(np.rint(vote.move), moves[index])
        else:
            correct = math.hypot(*(vote.move - moves[index]) / _TOLERANCE) <= 1
        if not (correct and vote.strongest):
            population.add(*seen, moves[index])
            added.append(index)
    return added


def paper_fields() -> list[VisualField]:
    """The paper's five fields, 256 to 16 pixels wide, untrained."""
    return [VisualField(spacing, Population(outputs=OUTPUTS), np.ones(OUTPUTS)) for spacing in PAPER_SPACINGS]


def train_as_paper(fields: Sequence[VisualField], rules: CodingRules, example: Example) -> None:
    """Train each field on the moves to the target from a regular grid of starts.

    The widest field's grid covers the picture. A narrower field's grid covers every move that it can code,
    so that it can correct a wider field's mistake.
    """
    picture = IntegralImage(example.image)
    target = np.array([example.x, example.y])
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
    """Cascaded regression: train each field on the errors that the wider fields leave.

    `origins` holds the index of the example that each view was made from.
    """
    errors = rng.normal(0, _START_ERROR, (len(views), OUTPUTS)) * (spacings[0], spacings[0], 1)
    for spacing in spacings:
        cell = np.array([spacing, spacing, 1])
        spread = np.clip(2.2 * np.median(abs(errors), axis=0) / cell, *_SPREAD_RANGE)
        moves = rng.normal(0, spread, (len(views), _SAMPLES_PER_VIEW, OUTPUTS))
        places = [_places_before(view, spacing, own) for view, own in zip(views, moves, strict=True)]
        seen = joined(map(rules.read, views, places))
        population = Population(outputs=OUTPUTS)
        added = learn(population, rules, seen, moves.reshape(-1, OUTPUTS), rng.permutation(len(seen.codes)))
        population.reindex()

        # Leave-one-out: estimate the error on a new picture by silencing the neurons of a view's own example.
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
    """Fit the gain by least squares, with outliers weighted down. An uninformative field gets about 0."""
    weights = np.maximum(np.hypot(*(wanted - voted)[:, :2].T) / spacing, 1) ** -2
    agreed = weights @ (voted * wanted)
    total = weights @ (voted * voted) + 1e-9
    shift = agreed[:2].sum() / total[:2].sum()
    return np.clip([shift, shift, agreed[2] / total[2]], 0, 1.3)
