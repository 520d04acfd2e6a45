"""The coding paper: a population of neurons votes on where a trained target is.

Finding: `features`, `neurons`, `search`, then `target`, which proposes starts and checks the result
with `pooled` neurons.
Training: `labels`, `augmentation`, `sizing`, `learning`, then `training`, which runs them.
"""

from saccade_server.targets.population.features import encode
from saccade_server.targets.population.labels import LabelledPictures, read_labels
from saccade_server.targets.population.pooled import SCALES
from saccade_server.targets.population.search import CodingRules
from saccade_server.targets.population.target import Location, TrainedTarget
from saccade_server.targets.population.training import HoldoutResult, TrainingResult, train

__all__ = [
    "SCALES",
    "CodingRules",
    "HoldoutResult",
    "LabelledPictures",
    "Location",
    "TrainedTarget",
    "TrainingResult",
    "encode",
    "read_labels",
    "train",
]
