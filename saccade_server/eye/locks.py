"""An eye's targets: teaches, follows and releases them, and shares the gaze among those that are locked."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from saccade_server.errors import InputError
from saccade_server.eye.checks import check_inside
from saccade_server.eye.glance import Moment
from saccade_server.eye.journal import Journal
from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.tracking.scene import Subject
from saccade_server.vision import Attention, Bid, Claim, Move

if TYPE_CHECKING:
    from saccade_server.targets.lock import LockTrace, Sighting, TargetLock

MOST_LOCKS = 16
UNNAMED = "target"
LOST_HOLD_S = 0.7  # the gaze stays where a target vanished, as it often comes back there
TURN_S = 3.0  # for which one of several targets keeps the gaze

# The centre and size of a face or other subject at a point of a frame, if there is one.
BoxAt = Callable[[Frame, float, float], tuple[float, float, float, float] | None]


class Request(NamedTuple):
    """A lock that waits for the next frame to learn from."""

    x: float
    y: float
    width: float | None
    height: float | None
    name: str
    add: bool = False


@dataclass(eq=False)
class _Entry:
    lock: "TargetLock"
    sighting: "Sighting | None" = None
    turn_t: float = -math.inf  # when it last took the gaze
    rivals: set["_Entry"] = field(default_factory=set)  # those that were seen apart from it

    @property
    def locked(self) -> bool:
        return self.sighting is not None and self.sighting.state == "locked"


class Locks:
    """Names are unique: adding under a name that is taken replaces that target alone."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._requests: list[Request] = []
        self._entries: list[_Entry] = []
        self._holder: _Entry | None = None
        self._released: list[tuple[str, Sighting]] = []
        self.in_use = False  # whether a step has anything to do here

    @property
    def names(self) -> list[str]:
        """The targets that there will be after the next frame, oldest first."""
        kept = self._entries if all(request.add for request in self._requests) else []
        return list(dict.fromkeys([entry.lock.name for entry in kept] + [r.name for r in self._requests]))

    @property
    def holder(self) -> str | None:
        """The name of a locked target: the one that has the gaze, or will take it."""
        entries = (self._holder, *self._entries)
        return next((entry.lock.name for entry in entries if entry and entry.locked), None)

    @property
    def just_released(self) -> bool:
        return bool(self._released)

    def ask(
        self, request: Request, seen: Sequence[tuple[Frame, float]] = (), box_at: BoxAt | None = None
    ) -> str:
        """Lock in the next frame; or at once in the first frame of `seen`, catching up through the rest.

        The times are those of `Moment.t`. Gives the name that the target gets.
        """
        request = request._replace(name=self._admit(request.name, request.add))
        if not seen:
            self.in_use = True
            self._requests = [r for r in self._requests if request.add and r.name != request.name]
            self._requests.append(request)
            return request.name
        from saccade_server.targets.lock import Cues

        lock = _teach(request, seen[0][0], box_at)
        for frame, t in seen:
            lock.step(frame, t, Cues())
        self._place(lock, request.add)
        return request.name

    def learn(self, frame: Frame, box_at: BoxAt | None = None) -> None:
        """Carry out the requests that wait. One that is refused costs no other, and is not tried again."""
        if not self._requests:
            return
        requests, self._requests, refusals = self._requests, [], []
        for request in requests:
            try:
                self._place(_teach(request, frame, box_at), request.add)
            except InputError as refusal:
                refusals.append(refusal)
        if refusals:
            raise refusals[0]

    def step(
        self,
        moment: Moment,
        frame: Frame,
        attention: Attention,
        last_owner: object,
        subjects: Sequence[Subject] = (),
    ) -> Bid | None:
        """Find the targets. `last_owner` is that of the bid which has had the gaze until now."""
        while self._released:
            self._journal.sight(moment, *self._released.pop(0))
        if not self._entries:
            self.in_use = bool(self._requests)
            return None
        from saccade_server.targets.lock import Cues

        proposals = functools.cache(attention.proposals)
        for entry in self._entries:
            cues = Cues(
                attention.camera,
                proposals,
                [(Box(*s[2:6]), s.label) for s in subjects],
                self._rivals_of(entry),
            )
            entry.sighting = entry.lock.step(frame, moment.t, cues)
        holder = self._holder = self._take_turns(moment.t)
        if holder is None or (sighting := holder.sighting) is None:
            return None
        arriving = last_owner is not holder
        move = Move.SACCADE if arriving else Move.TRACK
        x, y, strength = float(sighting.x), float(sighting.y), float(sighting.confidence)
        return Bid(x, y, "lock", Claim.LOCK, move, strength, LOST_HOLD_S, interrupts=arriving, owner=holder)

    def report(self, moment: Moment) -> None:
        """The `lock` events, oldest target first. They follow the fixation that one may have caused."""
        for entry in self._entries:
            if entry.sighting:
                self._journal.sight(moment, entry.lock.name, entry.sighting)

    def load(self, path: Path, name: str | None = None, add: bool = False) -> str:
        from saccade_server.targets.lock import TargetLock

        lock = TargetLock.load(path)
        lock.name = self._admit(name or lock.name, add)
        self._place(lock, add)
        return lock.name

    def save(self, path: Path, name: str | None = None) -> None:
        if not self._entries or (name in self.names and not self._named(name)):
            raise InputError("there is no target to save; lock on something and step once first")
        name = self._chosen(name, [entry.lock.name for entry in self._entries])
        self._named(name)[0].lock.save(path)

    def rename(self, name: str, old: str | None = None) -> None:
        if not (names := self.names):
            raise InputError("there is no target to name; lock on something first")
        old = self._chosen(old, names)
        if name != old and name in names:
            raise InputError(f"another target is named {name!r}; choose a name of its own")
        if any(request.name == old for request in self._requests):
            self._requests = [r._replace(name=name) if r.name == old else r for r in self._requests]
        else:
            self._named(old)[0].lock.name = name

    def release(self, name: str | None = None) -> None:
        """Let go of one target, or of all."""
        if name is not None:
            self._chosen(name, self.names)
        self._drop(name)

    def trace(self) -> "LockTrace | None":
        """The search for the target that has the gaze, or else for the newest."""
        return (self._holder or self._entries[-1]).lock.trace() if self._entries else None

    def _rivals_of(self, entry: _Entry) -> list["Sighting"]:
        """The other targets in sight. Two locks that were put on one thing are no rivals."""
        rivals = []
        for other in self._entries:
            if other is not entry and other.locked and (theirs := other.sighting):
                if other not in entry.rivals and entry.sighting and not entry.sighting.box.iou(theirs.box):
                    entry.rivals.add(other)
                if other in entry.rivals:
                    rivals.append(theirs)
        return rivals

    def _take_turns(self, t: float) -> _Entry | None:
        """A new target has the gaze at once. After that it goes round, to whichever has waited longest."""
        if not (locked := [entry for entry in self._entries if entry.locked]):
            return None
        holder = self._holder
        if holder in locked and holder and t - holder.turn_t < TURN_S - 1e-6:
            return holder
        chosen = min(locked, key=lambda entry: entry.turn_t)
        if chosen is not holder:
            chosen.turn_t = t
        return chosen

    def _admit(self, name: str, add: bool) -> str:
        """The name for a new target, if there is room for it. Those that were given none are numbered."""
        names = self.names if add else []
        if name == UNNAMED and name in names:
            name = next(new for n in itertools.count(2) if (new := f"{UNNAMED}-{n}") not in names)
        if name not in names and len(names) >= MOST_LOCKS:
            raise InputError(f"an eye holds at most {MOST_LOCKS} targets; release one first")
        return name

    def _place(self, lock: "TargetLock", add: bool) -> None:
        self._drop(lock.name if add else None)
        self._entries.append(_Entry(lock))
        self.in_use = True
        self._holder = None

    def _drop(self, name: str | None) -> None:
        self._requests = [request for request in self._requests if name not in (None, request.name)]
        for entry in self._named(name):
            self._entries.remove(entry)
            for other in self._entries:
                other.rivals.discard(entry)
            if entry.sighting:
                self._released.append(
                    (entry.lock.name, entry.sighting._replace(state="released", confidence=0.0))
                )
            if entry is self._holder:
                self._holder = None

    def _named(self, name: str | None) -> list[_Entry]:
        return [entry for entry in self._entries if name in (None, entry.lock.name)]

    @staticmethod
    def _chosen(name: str | None, names: list[str]) -> str:
        """The target that is meant, which needs no naming while there is only one."""
        listed = ", ".join(map(repr, names))
        if name is None and len(names) > 1:
            raise InputError(f"there are {len(names)} targets; say which, from {listed}")
        if name is not None and name not in names:
            raise InputError(
                f"there is no target named {name!r}" + (f"; choose from {listed}" if names else "")
            )
        return name or names[0]


def _teach(request: Request, frame: Frame, box_at: BoxAt | None) -> "TargetLock":
    from saccade_server.targets.lock import TargetLock

    check_inside(request.x, request.y, frame.width, frame.height)
    box = box_at(frame, request.x, request.y) if box_at and request.width is None else None
    return TargetLock.teach(frame, *(box or request[:4]), name=request.name)
