"""`serve --record`: the tables of `analyze`, written as the events come."""

import logging
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from saccade_server.errors import InputError, OutputError
from saccade_server.events import ALL_EVENT_TYPES, Event, FrameEvent
from saccade_server.files.atomic import is_pipe_or_device, writing
from saccade_server.outputs.sink import Sink
from saccade_server.outputs.tables import bids, formats
from saccade_server.outputs.tables.growing import GrowingBids, GrowingLines
from saccade_server.outputs.tables.series import FileSeries

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Rotation:
    """When to begin the next file, and how many to keep, counting the one in use. None sets no limit."""

    max_mb: float | None = None
    max_hours: float | None = None
    keep: int | None = None

    def __post_init__(self) -> None:
        for flag, limit in (("--record-mb", self.max_mb), ("--record-hours", self.max_hours)):
            if limit is not None and not 0 < limit < math.inf:
                raise InputError(f"{flag} needs a number above 0; got {limit:g}")
        if self.keep is not None and not (isinstance(self.keep, int) and self.keep >= 1):
            raise InputError(f"--record-keep needs a whole number of files, 1 or more; got {self.keep}")


NO_ROTATION = Rotation()


class Recording(Sink):
    """Flushes every write, and never overwrites a file. Only BIDS has separate files for each source."""

    def __init__(
        self,
        path: Path,
        format: str | None,
        sources: Sequence[str],
        types: Sequence[str] | None = None,
        rotation: Rotation = NO_ROTATION,
    ) -> None:
        self._format = formats.choose_format(path, format)
        if types is not None:
            self.types = _checked_types(types, self._format)
        self._path = path
        self._subjects = formats.subjects_for(sources)
        self._rotation = rotation
        self._table = GrowingBids(list(sources)) if self._format == "bids" else GrowingLines(self._format)
        self._first_entry_at: float | None = None  # None while the file holds only its header or hellos
        self.paths: list[Path] = []  # those in use

    def open(self) -> None:
        with writing(self._path):
            self._series = FileSeries(self._path, self._format, self._subjects)
            if self._rotation != NO_ROTATION and is_pipe_or_device(self._path):
                log.warning("--record: %s is a pipe or a device, so it is not rotated", self._path)
                self._rotation = NO_ROTATION
            if self._rotation != NO_ROTATION:
                self._series.resume()
        try:
            self._begin_file()
        except BaseException:
            self._table.close()
            raise

    def write(self, events: Sequence[Event]) -> None:
        events = [event for event in events if event.type in self.types or event.type in ("hello", "gap")]
        failures: list[OutputError] = []  # every event must still pass, for what later lines carry on
        for part in _frames(events) if self._rotation.max_mb else [events]:
            with _collecting(failures):
                if not self._table.can_go_on() or self._is_next_file_due():
                    self._begin_file()
            with _collecting(failures):
                self._table.write(part)
                if self._first_entry_at is None and any(map(self._is_entry, part)):
                    self._first_entry_at = time.monotonic()
        if failures:
            raise failures[0]

    def close(self) -> None:
        self._table.close()

    def _is_entry(self, event: Event) -> bool:
        return event.type != "hello" if self._format == "jsonl" else event.type == "gaze"

    def _is_next_file_due(self) -> bool:
        if self._first_entry_at is None:
            return False
        hours = (time.monotonic() - self._first_entry_at) / 3600
        is_old = hours >= (self._rotation.max_hours or math.inf)
        return is_old or self._table.size() >= (self._rotation.max_mb or math.inf) * 1e6

    def _begin_file(self) -> None:
        with writing(self._path):
            number = self._series.next_number()
            if formats.is_dataset(self._path, self._format):
                bids.describe_dataset(self._path)
            paths = self._series.paths(number)
            self._table.begin(paths)
        self.paths = paths
        self._first_entry_at = None
        self._series.take(number)
        if self._rotation != NO_ROTATION:
            self._series.list_and_prune(self._rotation.keep)


def _checked_types(given: Sequence[str], table_format: str) -> list[str]:
    if table_format != "jsonl":
        raise InputError(
            f"--record-types is for JSON Lines, as {table_format.upper()} has a row for every frame; "
            "record to a .jsonl file"
        )
    types = [name.strip().lower() for name in ",".join(given).split(",") if name.strip()]
    for name in types or [""]:
        if name not in ALL_EVENT_TYPES:
            raise InputError(
                f"--record-types has no type {name[:40]!r}; choose from {', '.join(ALL_EVENT_TYPES)}"
            )
    return types


def _frames(events: Sequence[Event]) -> Iterator[list[Event]]:
    """The events of each frame together, and every other event alone."""
    for _, group in groupby(events, lambda e: (e.source, e.frame) if isinstance(e, FrameEvent) else object()):
        yield list(group)


@contextmanager
def _collecting(failures: list[OutputError]) -> Iterator[None]:
    try:
        yield
    except OutputError as error:
        failures.append(error)
