"""Turns a source's events into OSC messages. Patches rely on these addresses and on the arguments' order.

Every frame repeats the whole state, as UDP loses datagrams and a receiver may start at any time.
No message mixes numbers with text, which some receivers, such as TouchDesigner's CHOP, do not take.
"""

import itertools
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import quote

from saccade_server.events import Event, Gaze, Lock, Subject
from saccade_server.numeric import clamp

REPEAT_GONE_S = 1.0
_BOX_TAGS = "ffffffff"  # x, y, nx, ny, width, height, and those two as fractions of the frame


class OscMessage(NamedTuple):
    """`tags` has a letter for each argument: f for float32, i for int32 and s for a string."""

    address: str
    tags: str
    arguments: tuple[float | str, ...]


class _LastBox(NamedTuple):
    message: OscMessage
    t: float
    subject: int  # the id, or 0 for a lock

    def gone(self) -> OscMessage:
        """The box stays, so that nothing in a patch jumps to a corner. All that follows it becomes 0."""
        box = self.message.arguments[: len(_BOX_TAGS)]
        zeros = (0,) * (len(self.message.tags) - len(box))
        return self.message._replace(arguments=box + zeros)


@lru_cache(1024)
def escape(name: str) -> str:
    """Percent-encode a name as one part of an address. Only ASCII letters, digits and `-._~` stay."""
    return quote(name, safe="")


class OscReporter:
    """The messages about one source."""

    def __init__(self, source: str) -> None:
        self._base = f"/saccade/{escape(source)}"
        self._size = (1, 1)
        self._is_running = False
        self._before_gaze: list[Event] = []  # the fixations and locks of the frame that is coming in
        self._unreported: tuple[list[Event], Gaze] | None = None
        self._slots: dict[tuple[str, int], int] = {}  # by each subject's label and id
        self._boxes: dict[str, _LastBox] = {}  # by address: the subjects and locks, also those lately gone

    def messages(self, event: Event) -> list[OscMessage]:
        if event.type == "hello":
            self._size = event.width, event.height
        elif event.type == "gap":
            self._before_gaze = []
        elif event.type == "status" and event.state != "running":
            return self.stop()
        elif event.type == "status":
            self._is_running = True
        elif event.type == "gaze":
            self._unreported = self._before_gaze, event
            self._before_gaze = []
        else:
            self._before_gaze.append(event)
        # A source's first frame comes just before `running`, and a stray one may follow its failure.
        if not (self._is_running and self._unreported):
            return []
        frame, self._unreported = self._unreported, None
        return list(self._frame_messages(*frame))

    def stop(self) -> list[OscMessage]:
        """Say that every subject and lock has gone, as no frame will."""
        gone = [box.gone() for box in self._boxes.values()]
        self._is_running = False
        self._unreported = None
        self._slots = {}
        self._boxes = {}
        return [*gone, *self._summary(subjects=0, locks=0)]

    def _frame_messages(self, events: list[Event], gaze: Gaze) -> Iterator[OscMessage]:
        for event in events:
            if event.type == "fixation":
                details = event.subject or 0, event.id, event.strength
                yield self._message("cause", "s", event.cause)
                yield self._message("fixation", "ffffiif", *self._place(event.x, event.y), *details)
        x, y, nx, ny = self._place(gaze.x, gaze.y)
        yield self._message("mode", "s", gaze.mode)
        yield self._message("gaze", "ffffi", x, y, nx, ny, gaze.subject or 0)
        yield self._message("nx", "f", nx)
        yield self._message("ny", "f", ny)
        subjects = gaze.subjects or ()
        locks = [event for event in events if event.type == "lock" and event.state != "released"]
        self._assign_slots(subjects)
        boxes = [_LastBox(self._subject_message(each), gaze.t, each.id) for each in subjects]
        boxes += [_LastBox(self._lock_message(each), gaze.t, 0) for each in locks]
        yield from self._replace_boxes(boxes, gaze.t)
        yield from self._summary(len(subjects), len(locks))

    def _assign_slots(self, subjects: Sequence[Subject]) -> None:
        """Ids rise for ever, and a patch needs a few fixed addresses. A newcomer gets the lowest free one."""
        keys = [(subject.label, subject.id) for subject in subjects]
        self._slots = {key: self._slots[key] for key in keys if key in self._slots}
        taken = {(label, slot) for (label, _), slot in self._slots.items()}
        for label, subject_id in keys:
            if (label, subject_id) not in self._slots:
                slot = next(slot for slot in itertools.count(1) if (label, slot) not in taken)
                self._slots[label, subject_id] = slot
                taken.add((label, slot))

    def _replace_boxes(self, boxes: list[_LastBox], t: float) -> Iterator[OscMessage]:
        """What has gone is found by comparing frames, since a rename or a gap leaves no `released` event."""
        kept = {box.message.address: box for box in boxes}
        for address, last in self._boxes.items():
            if address not in kept or kept[address].subject != last.subject:
                yield last.gone()
                if t - last.t < REPEAT_GONE_S:
                    kept.setdefault(address, last)
        self._boxes = kept
        yield from (box.message for box in boxes)

    def _subject_message(self, subject: Subject) -> OscMessage:
        path = f"subject/{escape(subject.label)}/{self._slots[subject.label, subject.id]}"
        details = 1, subject.confidence, subject.id, subject.speaking or 0
        return self._message(path, _BOX_TAGS + "ifif", *self._box(subject), *details)

    def _lock_message(self, lock: Lock) -> OscMessage:
        details = int(lock.state == "locked"), lock.confidence, 1
        return self._message(f"lock/{escape(lock.target)}", _BOX_TAGS + "ifi", *self._box(lock), *details)

    def _summary(self, subjects: int, locks: int) -> Iterator[OscMessage]:
        yield self._message("subjects", "i", subjects)
        yield self._message("locks", "i", locks)
        yield self._message("running", "i", int(self._is_running))

    def _box(self, box: Subject | Lock) -> tuple[float, ...]:
        width, height = self._size
        fractions = _fraction(box.width, width), _fraction(box.height, height)
        return *self._place(box.x, box.y), box.width, box.height, *fractions

    def _place(self, x: float, y: float) -> tuple[float, float, float, float]:
        width, height = self._size
        return x, y, _fraction(x, width - 1), _fraction(y, height - 1)

    def _message(self, path: str, tags: str, *arguments: float | str) -> OscMessage:
        return OscMessage(f"{self._base}/{path}", tags, arguments)


def _fraction(part: float, whole: int) -> float:
    """Clamped, as a box may reach past the frame. A frame of one pixel gives 0.5, as it does in events."""
    return clamp(part / whole, 0.0, 1.0) if whole else 0.5
