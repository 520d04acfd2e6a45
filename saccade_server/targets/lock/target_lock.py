"""The live lock: stays on one target, taught from a frame or loaded from a file."""

from os import PathLike
from pathlib import Path
from typing import Protocol

import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.targets import store
from saccade_server.targets.lock import taught
from saccade_server.targets.lock.click import box_around
from saccade_server.targets.lock.common import Cues, LockTrace, Sighting
from saccade_server.targets.lock.taught import TaughtTracker
from saccade_server.targets.lock.trained import TrainedTracker
from saccade_server.targets.population import target as trained

_FIRST_INTERVAL_S = 1 / 30


class LockTracker(Protocol):
    def step(self, frame: Frame, dt: float, cues: Cues) -> Sighting: ...
    def save(self, path: Path, name: str) -> None: ...
    def trace(self) -> LockTrace: ...


class TargetLock:
    """One named target. Nothing in a lock is random."""

    def __init__(self, name: str, tracker: LockTracker) -> None:
        self.name, self._tracker = name, tracker
        self._last_t: float | None = None

    @classmethod
    def teach(
        cls,
        frame: Frame,
        x: float,
        y: float,
        width: float | None = None,
        height: float | None = None,
        *,
        name: str = "target",
    ) -> "TargetLock":
        """Learn what is centred on a point of the frame. The next `step` is on this same frame."""
        if width is None or height is None:
            x, y, width, height = box_around(frame.pixels, x, y)
        x, width = _clipped(x, width, frame.width)
        y, height = _clipped(y, height, frame.height)
        return cls(name, TaughtTracker.teach(frame, x, y, width, height))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "TargetLock":
        """A saved lock or a trained target. It starts out searching."""
        stored = store.load(path)
        if stored.kind == taught.KIND:
            if not (name := stored.text("name")) or not name.isprintable():
                raise stored.inconsistent("its name is not printable")
            return cls(name, TaughtTracker.restore(stored))
        if stored.kind != trained.KIND:
            raise stored.inconsistent(f"its kind {stored.kind[:20]!r} is unknown")
        return cls(Path(path).stem, TrainedTracker(trained.TrainedTarget.restore(stored)))

    def step(self, frame: Frame, t: float, cues: Cues) -> Sighting:
        """Find the target at `t` seconds."""
        dt = _FIRST_INTERVAL_S if self._last_t is None else t - self._last_t
        self._last_t = t
        return self._tracker.step(frame, dt, cues)

    def save(self, path: str | PathLike[str]) -> None:
        self._tracker.save(Path(path), self.name)

    def trace(self) -> LockTrace:
        """The last frame's search and votes."""
        return self._tracker.trace()


def _clipped(centre: float, side: float, length: int) -> tuple[float, float]:
    """The part of a box that lies in the frame, along one axis."""
    low, high = max(centre - side / 2, -0.5), min(centre + side / 2, length - 0.5)
    return (low + high) / 2, max(high - low, 1.0)


def warm_up() -> None:
    """Compile, or load from the cache, every kernel that a lock needs."""
    frame = Frame(np.random.default_rng(0).integers(0, 256, (48, 64, 3), np.uint8))
    lock = TargetLock.teach(frame, 32, 24)
    for tick in range(2):
        lock.step(frame, tick / 5, Cues())
    trained.warm_up()
