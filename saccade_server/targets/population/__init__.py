"""The coding paper: a population of neurons votes on where a trained target is.

Finding: `features`, `neurons`, `search`, then `target`, which proposes starts and checks the result
with `pooled` neurons.
Training: `labels`, `augmentation`, `sizing`, `learning`, then `training`, which runs them.
"""

from saccade_server.targets.population.features import encode
from saccade_server.targets.population.pooled import SCALES
from saccade_server.targets.population.target import Location, TrainedTarget

__all__ = ["SCALES", "Location", "TrainedTarget", "encode"]
