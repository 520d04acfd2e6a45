"""Picks one of a frame's locks, for readers that have room for only one."""

import math
from collections.abc import Sequence

from saccade_server.events import Gaze, Lock


def leading_lock(locks: Sequence[Lock], gaze: Gaze) -> Lock | None:
    """The one that has the gaze, else the first that is still held, else one that has just been released."""
    if locked := [lock for lock in locks if lock.state == "locked"]:
        return min(locked, key=lambda lock: math.hypot(lock.x - gaze.x, lock.y - gaze.y))
    return min(locks, key=lambda lock: lock.state == "released", default=None)
