"""The live lock: a single-object tracker that learns its target from one frame, by population coding.

Read `target_lock` and `common` (the interface), then `taught`, which runs one frame.
Where to look: `trajectory` predicts the `pose`, and `flow` refines it, with the robust fits in `fitting`.
What is there: `window` extracts features. `appearance` searches them with `voters`, `distractors` and
`foreground`, using `correlation`, and `match` scores the result.
What is not the target: `surroundings`, with its `background`.
A lost target: `redetection`, and the `sweep` of the whole frame. Several share one `budget`.
`trained` follows a target from `saccade train`, and `click` chooses a box around a point.
"""

from saccade_server.targets.lock.budget import SearchBudget
from saccade_server.targets.lock.common import Cues, LockTrace, Sighting
from saccade_server.targets.lock.target_lock import TargetLock, warm_up

__all__ = ["Cues", "LockTrace", "SearchBudget", "Sighting", "TargetLock", "warm_up"]
