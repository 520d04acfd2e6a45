"""The coding paper (Miao, Qing, Duan and Zou, 2009): a population of neurons votes on where a target is.

For the search, read `features`, `neurons`, `search`, `pooled` and `target`.
For training, read `labels`, `augmentation`, `sizing`, `learning` and `training`.
"""

from saccade_server.targets.population.features import encode
from saccade_server.targets.population.pooled import SCALES
from saccade_server.targets.population.target import Location, TrainedTarget

__all__ = ["SCALES", "Location", "TrainedTarget", "encode"]
