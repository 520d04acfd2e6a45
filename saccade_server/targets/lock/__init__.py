"""The live lock: population coding that learns a target from one frame, and stays on it.

Read `target_lock`, then `taught`, which decides when to believe and to learn; `course` predicts the place.
`appearance` is the search: it sees a `patch`, dims the `background`, and asks `colours`, `voters` (whose
kernels are in `responses`) and `rivals`. `redetection` searches the whole frame, `click` sizes a bare click,
`trained` follows a trained target, and `trace` is what the viewer draws.
"""

from saccade_server.targets.lock.course import Sighting
from saccade_server.targets.lock.target_lock import TargetLock, warm_up
from saccade_server.targets.lock.trace import LockTrace

__all__ = ["LockTrace", "Sighting", "TargetLock", "warm_up"]
