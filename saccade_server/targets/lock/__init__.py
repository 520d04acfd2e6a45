"""The live lock: a single-object tracker that learns its target from one frame, by population coding.

Read `target_lock` and `common` (the interface), then `taught`, which runs one frame.
Where to look: `trajectory` predicts the `pose`, and `flow` refines it, with the robust fits in `fitting`.
What is there: `window` extracts features. `appearance` searches them with `voters`, `distractors` and
`foreground`, using `correlation`, and `match` scores the result.
What is not the target: `surroundings`, with its `background`, and the `identities` of the scene's tracks.
A lost target: `redetection` searches `proposals` and a `sweep` of the whole frame, checks what it finds
against the `gallery`, and follows `lookalikes`. Several lost targets share one `budget`.
`trained` follows a target from `saccade train`, and `click` chooses a box around a point.
"""

from saccade_server.targets.lock.budget import SearchBudget
from saccade_server.targets.lock.common import Cues, LockTrace, Sighting, Tracked
from saccade_server.targets.lock.target_lock import TargetLock, warm_up

__all__ = ["Cues", "LockTrace", "SearchBudget", "Sighting", "TargetLock", "Tracked", "warm_up"]
