"""Picks one of a frame's locks, for readers that have room for only one."""

import math
from collections.abc import Sequence

from saccade_server.events import Gaze, Lock


def leading_lock(locks: Sequence[Lock], gaze: Gaze) -> Lock | None:
    """The lock that has the gaze, or else the newest. A frame's events list the newest last."""
    locked = [lock for lock in locks if lock.state == "locked"]
    newest = locks[-1] if locks else None
    return min(locked, key=lambda lock: math.hypot(lock.x - gaze.x, lock.y - gaze.y), default=newest)
