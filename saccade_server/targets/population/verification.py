"""Teaching the pooled neurons to tell the target from everything else."""

import math
from collections.abc import Sequence

import numpy as np

from saccade_server.targets.population.features import Features, Picture, joined
from saccade_server.targets.population.pooled import PooledNeuron, fit
from saccade_server.targets.population.proposals import Proposer

_STEPS = (60, 100, 300)  # of learning; between them the neuron is shown the clutter that fools it most


def teach_verifier(
    views: Sequence[Picture],
    clutter: Sequence[Picture],
    spacing: float,
    widest: float,
    rng: np.random.Generator,
) -> PooledNeuron:
    """The pooled neuron of one field, among nested ones whose greatest spacing is `widest`."""
    centre = (views[0].width - 1) / 2
    # Proposals are whole cells apart. A landing is closer than that, though less so in fine cells.
    slack = 0.5 * spacing if spacing == widest else 0.3 * math.sqrt(widest * spacing)

    def on_target(view: Picture) -> Features:
        points = centre + rng.uniform(-slack, slack, (5, 2))
        return view.features(np.column_stack([points, spacing * 2 ** rng.uniform(-0.18, 0.18, 5)]))

    def beside_target(view: Picture) -> Features:
        shifts = rng.uniform(2.5, 7, 2) * spacing * np.exp(2j * np.pi * rng.random(2))
        return view.features([(centre + shift.real, centre + shift.imag, spacing) for shift in shifts])

    def anywhere(picture: Picture) -> Features:
        points = rng.random((12, 2)) * (picture.width, picture.height)
        return picture.features(np.column_stack([points, spacing * 2 ** rng.uniform(-0.5, 0.5, 12)]))

    def most_misleading(picture: Picture, proposer: Proposer) -> Features:
        scale = 2 ** rng.uniform(-1.2, 0) * math.sqrt(widest / spacing)
        reach = 30 * spacing * scale
        x, y = rng.random(2) * (picture.width, picture.height)
        box = (
            max(x - reach, 0),
            max(y - reach, 0),
            min(x + reach, picture.width),
            min(y + reach, picture.height),
        )
        return picture.features(proposer.peaks(picture, scale, 16, box)[:, :3] * (1, 1, spacing))

    targets = joined(map(on_target, views))
    others = joined([*map(beside_target, views), *map(anywhere, clutter)])
    for steps in _STEPS[:-1]:
        proposer = Proposer(fit(targets, others, steps, rng), spacing)
        others = joined([others, *(most_misleading(picture, proposer) for picture in [*clutter, *clutter])])
    return fit(targets, others, _STEPS[-1], rng)
