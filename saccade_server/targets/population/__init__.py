"""The coding paper: a population of neurons votes on where a trained target is.

Finding: `features`, `neurons`, `search`, then `target`, which starts from `proposals` and checks the result
with `pooled` neurons.
Training: `labels`, `augmentation`, `sizing`, `learning`, `verification`, then `training`, which runs them.
"""

from saccade_server.targets.population.features import encode
from saccade_server.targets.population.labels import LabelledPictures, read_labels
from saccade_server.targets.population.proposals import SCALES
from saccade_server.targets.population.search import Rules
from saccade_server.targets.population.target import Location, TrainedTarget
from saccade_server.targets.population.training import Outcome, Trial, train

__all__ = [
    "SCALES",
    "LabelledPictures",
    "Location",
    "Outcome",
    "Rules",
    "TrainedTarget",
    "Trial",
    "encode",
    "read_labels",
    "train",
]
