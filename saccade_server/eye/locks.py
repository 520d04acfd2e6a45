"""An eye's target: teaches, follows and releases it, and bids for the gaze while it is locked."""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from saccade_server.errors import InputError
from saccade_server.eye.checks import check_inside
from saccade_server.eye.glance import Moment
from saccade_server.eye.journal import Journal
from saccade_server.files.frame import Frame
from saccade_server.vision import Attention, Bid, Claim, Move

if TYPE_CHECKING:
    from saccade_server.targets.lock import LockTrace, Sighting, TargetLock

LOST_HOLD_S = 0.7  # the gaze stays where a target vanished, as it often comes back there


class Request(NamedTuple):
    """A lock that waits for the next frame to learn from."""

    x: float
    y: float
    width: float | None
    height: float | None
    name: str


class Locks:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self.request: Request | None = None
        self._lock: TargetLock | None = None
        self._sighting: Sighting | None = None
        self._released: tuple[str, Sighting] | None = None

    @property
    def holder(self) -> str | None:
        """The name of the target that has the gaze."""
        locked = self._sighting is not None and self._sighting.state == "locked"
        return self._lock.name if self._lock and locked else None

    @property
    def just_released(self) -> bool:
        return self._released is not None

    def learn(self, frame: Frame) -> None:
        """Carry out a request, if one waits."""
        if (request := self.request) is None:
            return
        from saccade_server.targets.lock import TargetLock

        self.request = None  # a refused one must not fail every later frame too
        check_inside(request.x, request.y, frame.width, frame.height)
        self._replace(TargetLock.teach(frame.pixels, *request[:4], name=request.name))

    def step(self, moment: Moment, frame: Frame, attention: Attention, last_owner: object) -> Bid | None:
        """Find the target. `last_owner` is that of the bid which has had the gaze until now."""
        if self._released:
            self._journal.sight(moment, *self._released)
            self._released = None
        if (lock := self._lock) is None:
            return None
        sighting = self._sighting = lock.step(frame.pixels, moment.t, attention.proposals)
        if sighting.state != "locked":
            return None
        arriving = last_owner is not lock
        move = Move.SACCADE if arriving else Move.TRACK
        x, y, strength = float(sighting.x), float(sighting.y), float(sighting.confidence)
        return Bid(x, y, "lock", Claim.LOCK, move, strength, LOST_HOLD_S, interrupts=arriving, owner=lock)

    def report(self, moment: Moment) -> None:
        """The `lock` event, which follows the fixation that it may have caused."""
        if self._lock and self._sighting:
            self._journal.sight(moment, self._lock.name, self._sighting)

    def load(self, path: Path) -> None:
        from saccade_server.targets.lock import TargetLock

        self._replace(TargetLock.load(path))

    def save(self, path: Path) -> None:
        if self._lock is None:
            raise InputError("there is no target to save; lock on something and step once first")
        self._lock.save(path)

    def rename(self, name: str) -> None:
        if self.request:
            self.request = self.request._replace(name=name)
        elif self._lock:
            self._lock.name = name
        else:
            raise InputError("there is no target to name; lock on something first")

    def release(self) -> None:
        self._replace(None)

    def trace(self) -> "LockTrace | None":
        return self._lock.trace() if self._lock else None

    def _replace(self, lock: "TargetLock | None") -> None:
        if self._lock and self._sighting:
            self._released = self._lock.name, self._sighting._replace(state="released", confidence=0.0)
        self._lock, self.request, self._sighting = lock, None, None
