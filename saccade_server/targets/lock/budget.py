"""Shares one search among the locks whose targets are missing, so that a frame's cost has a fixed limit.

One lock has the whole search. Several split it, and beyond a few they take turns, by weighted round robin.
"""

from collections.abc import Mapping

_TURNS_PER_FRAME = 3
_TURN_COST = 0.25  # of a full search: each turn also looks where the target vanished, and checks its finds

EAGER_S = 5.0  # for this long after a loss, the last position is searched at every turn

# How often a lock has a turn, against the others.
LONG_LOST = 1.0
JUST_LOST = 3.0  # most targets come back soon, and near where they vanished
CONFIRMING = 12.0  # a hypothesis is lost unless it is followed from frame to frame


class SearchBudget:
    def __init__(self) -> None:
        self._credits: dict[int, float] = {}

    def shares(self, weights: Mapping[int, float]) -> dict[int, float]:
        """This frame's share for each id that has a weight. Credit grows with waiting, so none starves."""
        credit = {key: self._credits.get(key, 0.0) + weight for key, weight in weights.items() if weight}
        chosen = sorted(credit, key=lambda key: -credit[key])[:_TURNS_PER_FRAME]
        self._credits = credit | dict.fromkeys(chosen, 0.0)
        share = (1 + _TURN_COST) / max(len(chosen), 1) - _TURN_COST
        return {key: share if key in chosen else 0.0 for key in credit}
