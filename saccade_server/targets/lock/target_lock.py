"""The live lock's interface: a single-object tracker, taught from one frame or loaded from a file."""

from os import PathLike
from pathlib import Path

import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.targets import store
from saccade_server.targets.lock import taught
from saccade_server.targets.lock.click import box_around
from saccade_server.targets.lock.common import Cues, LockTrace, Sighting
from saccade_server.targets.lock.taught import TaughtTracker
from saccade_server.targets.lock.trained import TrainedTracker
from saccade_server.targets.population import target as trained

_FIRST_DT_S = 1 / 30


class TargetLock:
    """One named target, and the tracker that follows it. A lock is deterministic."""

    def __init__(self, name: str, tracker: TaughtTracker | TrainedTracker) -> None:
        self.name = name
        self._tracker = tracker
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
        """Learn the thing centred on (x, y), of a guessed size if none is given. Step on this frame next."""
        if width is None or height is None:
            x, y, width, height = box_around(frame.pixels, x, y)
        x, width = _clip_to_frame(x, width, frame.width)
        y, height = _clip_to_frame(y, height, frame.height)
        return cls(name, TaughtTracker.teach(frame, Box(x, y, width, height)))

    @classmethod
    def load(cls, source: str | PathLike[str] | bytes) -> "TargetLock":
        """Load a saved lock, or a target from `saccade train`. Its first state is "searching"."""
        stored = store.load(source)
        if stored.kind == taught.KIND:
            if not (name := stored.text("name")) or not name.isprintable():
                raise stored.inconsistent("its name is not printable")
            return cls(name, TaughtTracker.restore(stored))
        if stored.kind != trained.KIND:
            raise stored.inconsistent(f"its kind {stored.kind[:20]!r} is unknown")
        return cls(
            "target" if isinstance(source, bytes) else Path(source).stem,
            TrainedTracker(trained.TrainedTarget.restore(stored)),
        )

    @property
    def search_weight(self) -> float:
        """Its claim on the `SearchBudget`, which is 0 while it is locked."""
        return self._tracker.search_weight

    def step(self, frame: Frame, t: float, cues: Cues) -> Sighting:
        """Find the target in the frame taken at `t` seconds."""
        dt = _FIRST_DT_S if self._last_t is None else t - self._last_t
        self._last_t = t
        return self._tracker.step(frame, dt, cues)

    def packed(self) -> bytes:
        """The file that `load` reads."""
        return self._tracker.packed(self.name)

    def trace(self) -> LockTrace:
        return self._tracker.trace()


def _clip_to_frame(centre: float, side: float, length: int) -> tuple[float, float]:
    """The centre and side of the part of a box that lies in the frame, along one axis."""
    low = max(centre - side / 2, -0.5)
    high = min(centre + side / 2, length - 0.5)
    return (low + high) / 2, max(high - low, 1.0)


def warm_up() -> None:
    """Compile, or load from the cache, every kernel that a lock needs."""
    frame = Frame(np.random.default_rng(0).integers(0, 256, (48, 64, 3), np.uint8))
    lock = TargetLock.teach(frame, 32, 24)
    for tick in range(2):
        lock.step(frame, tick / 5, Cues())
    trained.warm_up()
