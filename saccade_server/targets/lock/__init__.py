"""The live lock: population coding that learns a target from one frame, and stays on it.

Read `target_lock`, then `taught`, which decides when to believe, to learn and to search.
Where to look: `trajectory`, `shape`, and the `scene` with its `flow`, `background` and `keyframes`.
What is there: `appearance` codes a `window` at a `pose`, and asks `voters` (kernels in `responses`), the
`discriminant`, `rivals`, `colours` and the `outline`; `match` weighs their answers, `confidence` the record.
A missing target: `redetection`, with the `sweep` that `trained` targets use too.
`click` sizes a bare click, `trace` is what the viewer draws, and `fitting` and `maps` are arithmetic.
"""

from saccade_server.targets.lock.target_lock import TargetLock, warm_up
from saccade_server.targets.lock.trace import LockTrace
from saccade_server.targets.lock.trajectory import Cues, Sighting

__all__ = ["Cues", "LockTrace", "Sighting", "TargetLock", "warm_up"]
