"""The coarse-to-fine search: each field's population moves the gaze, and hands it to a narrower field."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from saccade_server.numeric import clamp
from saccade_server.targets.population.features import Features, IntegralImage, encode
from saccade_server.targets.population.neurons import Population, Vote

OUTPUTS = 3  # a move: right and down in cells, and growth in octaves
_ARRIVED_CELLS = 0.5  # a shorter move rounds to zero cells, which is where the paper stops


@dataclass(frozen=True)
class CodingRules:
    """How fields are read, and how their populations vote."""

    paper: bool = False  # sample single pixels, keep raw responses, and move by whole cells
    single: bool = False  # single-cell coding: only the strongest neuron votes

    @property
    def max_moves(self) -> int:
        """The limit for each field. Without one, two neurons can send the gaze to and fro for ever."""
        return 6 if self.paper else 2

    def read(self, picture: IntegralImage, places: np.ndarray | list[tuple[float, float, float]]) -> Features:
        features = encode(picture.sample(places, sparse=self.paper))
        if not self.paper:
            np.sqrt(features.responses, out=features.responses)
        return features

    def vote(self, population: Population, activity: np.ndarray) -> Vote:
        if self.single:
            return population.vote(activity, share=0)
        # In a small population the paper's 1% is a single neuron, so set a minimum.
        return population.vote(activity, fewest=1 if self.paper else 24)


@dataclass(frozen=True)
class VisualField:
    """One of the nested fields, with its trained population."""

    spacing: float  # pixels between cells, at the trained size
    population: Population
    gain: np.ndarray  # multiplies each component of the voted move


@dataclass
class SearchState:
    """The gaze's position and scale, with the path and the votes that led there."""

    SCALE_RANGE: ClassVar = (0.4, 2.5)  # a little beyond the sizes that are searched

    x: float
    y: float
    scale: float = 1.0
    path: list[tuple[float, float]] = field(default_factory=list)
    # Each field's last vote, with the x, y and spacing at which the field was read.
    polls: list[tuple[VisualField, float, float, float, Vote]] = field(default_factory=list)

    def votes(self) -> list[tuple[float, float, float]]:
        """Where each field's strongest voters last put the target, with weights in 0..1."""
        votes: list[tuple[float, float, float]] = []
        for voting, x, y, spacing, vote in self.polls:
            best = np.argsort(-vote.responses)[: 200 // len(self.polls)]
            xs, ys = (voting.population.offsets[vote.voters[best], :2] * spacing + (x, y)).T.tolist()
            votes += zip(xs, ys, (vote.responses[best] / vote.strongest).clip(0, 1).tolist(), strict=True)
        return votes


def descend(
    picture: IntegralImage, fields: Sequence[VisualField], rules: CodingRules, gaze: SearchState
) -> SearchState:
    """Move the gaze by each field in turn, widest first, until that field's move is zero."""
    gaze.path = gaze.path or [(gaze.x, gaze.y)]
    for current in fields:
        for _ in range(rules.max_moves):
            x, y = gaze.x, gaze.y
            spacing = current.spacing * gaze.scale
            activity = current.population.respond(*rules.read(picture, [(x, y, spacing)]))
            vote = rules.vote(current.population, activity)
            right, down, growth = (np.rint(vote.move) if rules.paper else vote.move * current.gain).tolist()
            gaze.x = clamp(x + right * spacing, 0.0, picture.width - 1.0)
            gaze.y = clamp(y + down * spacing, 0.0, picture.height - 1.0)
            gaze.scale = clamp(gaze.scale * 2 ** min(growth, 1), *gaze.SCALE_RANGE)
            if (gaze.x, gaze.y) != (x, y):
                gaze.path.append((gaze.x, gaze.y))
            if max(abs(right), abs(down)) < _ARRIVED_CELLS:
                break
        gaze.polls.append((current, x, y, spacing, vote))
    return gaze
