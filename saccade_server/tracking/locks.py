"""The user's locks: adds, names, saves and releases them, and follows each with a `TargetLock`."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from saccade_server.errors import InputError
from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.tracking.scene import Track, TrackState
from saccade_server.vision import Attention

# The lock's modules are imported when the first lock is made, so that an eye without locks starts sooner.
if TYPE_CHECKING:
    from saccade_server.targets.lock import LockTrace, SearchBudget, Sighting, TargetLock

MAX_LOCKS = 16
UNNAMED = "target"

BoxAt = Callable[[Frame, float, float], Box | None]  # finds the subject at a point of a frame
Sightings = list[tuple[str, "Sighting"]]  # each with its lock's name


class LockRequest(NamedTuple):
    """A lock that waits for a frame to learn from. Without a size, it takes that of what is there."""

    x: float
    y: float
    width: float | None
    height: float | None
    name: str
    add: bool  # whether the other locks stay
    id: int = 0  # of its track


@dataclass(eq=False)
class _HeldLock:
    lock: "TargetLock"
    id: int
    sighting: "Sighting | None" = None  # on the last frame
    first_t: float = math.inf
    locked_t: float = -math.inf
    distinct: set[int] = field(default_factory=set)  # the ids of the locks that were seen apart from this one

    @property
    def is_locked(self) -> bool:
        return self.sighting is not None and self.sighting.state == "locked"


class Locks:
    """Names are unique: adding a lock under a name that is taken replaces that lock alone."""

    def __init__(self, ids: Iterator[int], box_at: BoxAt) -> None:
        self.in_use = False  # whether a step has anything to do here
        self.released: Sightings = []  # until they are reported
        self._ids = ids
        self._box_at = box_at
        self._requests: list[LockRequest] = []
        self._held: list[_HeldLock] = []
        self._budget: SearchBudget | None = None

    @property
    def names(self) -> list[str]:
        """Of the locks that there will be after the next frame, oldest first."""
        kept = self._held if all(request.add for request in self._requests) else []
        return list(dict.fromkeys([held.lock.name for held in kept] + [each.name for each in self._requests]))

    def locked_name(self, track_id: int) -> str | None:
        """The name of this track's lock if its target is in sight, or else of any such lock."""
        locked = {held.id: held.lock.name for held in self._held if held.is_locked}
        return locked.get(track_id) or next(iter(locked.values()), None)

    def request(self, request: LockRequest, past: Sequence[tuple[Frame, float]]) -> str:
        """Lock in the next frame, or in the first of some `past` frames. Gives the lock's name."""
        request = request._replace(name=self._admit(request.name, request.add), id=next(self._ids))
        if past:
            from saccade_server.targets.lock import Cues

            lock = self._teach(request, past[0][0])
            for frame, t in past:
                lock.step(frame, t, Cues())
            self._hold(lock, request.id, request.add)
        else:
            self.in_use = True
            self._requests = [other for other in self._requests if request.add and other.name != request.name]
            self._requests.append(request)
        return request.name

    def learn(self, frame: Frame) -> None:
        """Carry out the waiting requests. A refused one is dropped, and raises once the others are done."""
        requests, self._requests = self._requests, []
        refusals = []
        for request in requests:
            try:
                self._hold(self._teach(request, frame), request.id, request.add)
            except InputError as refusal:
                refusals.append(refusal)
        if refusals:
            raise refusals[0]

    def step(self, frame: Frame, t: float, attention: Attention, subjects: Sequence[Track]) -> list[Track]:
        from saccade_server.targets.lock import Cues, SearchBudget, Tracked

        self._budget = self._budget or SearchBudget()
        shares = self._budget.shares({held.id: held.lock.search_weight for held in self._held})
        proposals = functools.cache(attention.proposals)
        tracked = {
            each.id: Tracked(each.box, None if each.kind == "mover" else each.label) for each in subjects
        }
        tracks = []
        for held in self._held:
            share = shares.get(held.id, 1.0)
            cues = Cues(attention.camera, proposals, tracked, self._distractors(held), share)
            sighting = held.sighting = held.lock.step(frame, t, cues)
            held.first_t = min(held.first_t, t)
            if held.is_locked:
                held.locked_t = t
            state: TrackState = "confirmed" if held.is_locked else "lost"
            box = Box(*map(float, sighting.box))
            confidence = float(sighting.confidence)
            tracks.append(
                Track(held.id, "lock", box, held.first_t, held.locked_t, state, confidence=confidence)
            )
        return tracks

    def take_sightings(self) -> tuple[Sightings, Sightings]:
        """This frame's results: of the locks just released, and of those held, oldest first."""
        found = self.released, [(held.lock.name, held.sighting) for held in self._held if held.sighting]
        self.released = []
        self.in_use = bool(self._held or self._requests)
        return found

    def load(self, source: Path | bytes, name: str | None, add: bool) -> str:
        from saccade_server.targets.lock import TargetLock

        lock = TargetLock.load(source)
        lock.name = self._admit(name or lock.name, add)
        self._hold(lock, next(self._ids), add)
        return lock.name

    def packed(self, name: str | None) -> bytes:
        if not self._held or (name in self.names and not self._named(name)):
            raise InputError("there is no target to save; lock on something and step once first")
        name = _resolve(name, [held.lock.name for held in self._held])
        return self._named(name)[0].lock.packed()

    def rename(self, name: str, old: str | None) -> None:
        if not (names := self.names):
            raise InputError("there is no target to name; lock on something first")
        old = _resolve(old, names)
        if name != old and name in names:
            raise InputError(f"another target is named {name!r}; choose a name of its own")
        if any(request.name == old for request in self._requests):
            self._requests = [
                each._replace(name=name) if each.name == old else each for each in self._requests
            ]
        else:
            self._named(old)[0].lock.name = name

    def release(self, name: str | None) -> None:
        """Let go of one lock, or with None of all."""
        if name is not None:
            _resolve(name, self.names)
        self._drop(name)

    def trace(self, track_id: int) -> "LockTrace | None":
        """The last search of this track's lock, or else of the newest."""
        chosen = [held for held in self._held if held.id == track_id] or self._held
        return chosen[-1].lock.trace() if chosen else None

    def _teach(self, request: LockRequest, frame: Frame) -> "TargetLock":
        from saccade_server.targets.lock import TargetLock

        check_inside(request.x, request.y, frame.width, frame.height)
        box = self._box_at(frame, request.x, request.y) if request.width is None else None
        return TargetLock.teach(frame, *(box or request[:4]), name=request.name)

    def _distractors(self, held: _HeldLock) -> list["Sighting"]:
        """The other locks' targets in sight. Two locks that were never seen apart are on the same thing."""
        others = {each.id: each.sighting for each in self._held if each.sighting and each.is_locked}
        if own := held.sighting:
            held.distinct |= {
                key for key, other in others.items() if key != held.id and not own.box.iou(other.box)
            }
        return [other for key, other in others.items() if key in held.distinct]

    def _admit(self, name: str, add: bool) -> str:
        """The name for a new lock, if there is room for one. Locks that were given no name are numbered."""
        names = self.names if add else []
        if name == UNNAMED and name in names:
            name = next(new for n in itertools.count(2) if (new := f"{UNNAMED}-{n}") not in names)
        if name not in names and len(names) >= MAX_LOCKS:
            raise InputError(f"an eye holds at most {MAX_LOCKS} targets; release one first")
        return name

    def _hold(self, lock: "TargetLock", track_id: int, add: bool) -> None:
        self._drop(lock.name if add else None)
        self._held.append(_HeldLock(lock, track_id))
        self.in_use = True

    def _drop(self, name: str | None) -> None:
        self._requests = [request for request in self._requests if name not in (None, request.name)]
        for held in self._named(name):
            self._held.remove(held)
            for other in self._held:
                other.distinct.discard(held.id)
            if held.sighting:
                self.released.append(
                    (held.lock.name, held.sighting._replace(state="released", confidence=0.0))
                )

    def _named(self, name: str | None) -> list[_HeldLock]:
        return [held for held in self._held if name in (None, held.lock.name)]


def _resolve(name: str | None, names: list[str]) -> str:
    """The lock that the user means. It needs no name while it is the only one."""
    listed = ", ".join(map(repr, names))
    if name is None and len(names) > 1:
        raise InputError(f"there are {len(names)} targets; say which, from {listed}")
    if name is not None and name not in names:
        raise InputError(f"there is no target named {name!r}" + (f"; choose from {listed}" if names else ""))
    return name or names[0]


def check_inside(x: float, y: float, width: int, height: int) -> None:
    """Refuse a point outside the frame. The far edge counts as inside, as a click there reports it."""
    if not (-0.5 <= x <= width and -0.5 <= y <= height):
        raise InputError(f"({x:g}, {y:g}) is outside the {width}x{height} frame; give pixels of the source")
