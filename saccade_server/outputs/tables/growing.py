"""The open files of a recording. They stay readable if the disk fills, or another program rotates them."""

import io
import os
import stat
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO

from saccade_server.errors import OutputError
from saccade_server.events import Event, Fixation, FrameEvent, Gap, Hello
from saccade_server.files.atomic import is_pipe_or_device, writing
from saccade_server.outputs.sink import FileSink
from saccade_server.outputs.tables import formats
from saccade_server.outputs.tables.plain import CSV_HEADER


class GrowingLines:
    """JSON Lines or CSV. A file holds only whole lines, and begins with the header or each source's `hello`.

    The lines that a full disk refused are written once there is room. Later ones are lost until then.
    """

    def __init__(self, table_format: str) -> None:
        self._format = table_format
        self._lines = io.BytesIO()
        # One encoder serves every file, so that CSV's carried cells go on from one file to the next.
        self._encoder = formats.table_sink(Path(), table_format, lambda _: self._lines, header=False)
        self._encoder.open()
        self._hellos: dict[str, Hello] = {}  # as the lines written so far leave them
        self._refused: tuple[bytes, dict[str, Hello]] | None = None
        self._lost_hellos: dict[str, Hello] = {}
        self._missed: Counter[str] = Counter()
        self._file: io.FileIO | None = None

    def begin(self, paths: list[Path]) -> None:
        """Go on in a new file. If that fails, the present one stays in use."""
        [path] = paths
        with writing(path):
            is_stream = is_pipe_or_device(path)
            file = _open_to_append(path, "w" if is_stream else "x")
            try:
                _write_whole(file, self._preamble())
            except BaseException:
                file.close()
                if not is_stream:
                    path.unlink(missing_ok=True)
                raise
        self.close()
        self._file = file
        self._path = path
        self._is_stream = is_stream

    def can_go_on(self) -> bool:
        """Open the file afresh if it was renamed or deleted. False if another file has taken its name."""
        assert self._file
        if self._is_stream or _is_at(self._file, self._path):
            return True
        with writing(self._path):
            with suppress(FileNotFoundError):
                found = self._path.lstat()
                if found.st_size or not stat.S_ISREG(found.st_mode):  # logrotate's `create` leaves it empty
                    return False
            file = _open_to_append(self._path, "a")
        self.close()
        self._file = file
        return True

    def size(self) -> int:
        assert self._file
        return os.fstat(self._file.fileno()).st_size

    def write(self, events: Sequence[Event]) -> None:
        lines = self._encode(events)
        hellos = {event.source: event for event in events if event.type == "hello"}
        try:
            self._catch_up()
        except OutputError:
            self._lost_hellos |= hellos
            for event in events:
                if event.type != "hello":
                    self._missed[event.source] += event.missed if event.type == "gap" else 1
            raise
        try:
            self._append(lines, hellos)
        except OutputError:
            self._refused = lines, hellos
            raise

    def close(self) -> None:
        if self._file:
            with writing(self._path):
                self._file.close()

    def _catch_up(self) -> None:
        if self._refused:
            self._append(*self._refused)
            self._refused = None
        if self._format == "jsonl" and (self._missed or self._lost_hellos):
            gaps = [Gap(source=source, missed=missed) for source, missed in self._missed.items()]
            self._append(self._encode([*self._lost_hellos.values(), *gaps]), self._lost_hellos)
        self._lost_hellos = {}
        self._missed.clear()

    def _append(self, lines: bytes, hellos: dict[str, Hello]) -> None:
        assert self._file
        with writing(self._path):
            if self._is_stream:
                _write_whole(self._file, lines)
            elif not self.size():
                _write_whole(self._file, self._preamble() + lines)
            elif lines:
                _write_whole(self._file, lines)
                if self._file.tell() == len(lines):  # it was emptied just after its size was read
                    self._file.truncate(0)
                    _write_whole(self._file, self._preamble() + lines)
        self._hellos |= hellos

    def _preamble(self) -> bytes:
        return CSV_HEADER if self._format == "csv" else self._encode(list(self._hellos.values()))

    def _encode(self, events: Sequence[Event]) -> bytes:
        self._lines.seek(0)
        self._lines.truncate()
        self._encoder.write(events)
        return self._lines.getvalue()


class GrowingBids:
    """A BIDS recording for each source. Gzip cannot go on after a loss, so any loss calls for new files."""

    def __init__(self, sources: Sequence[str]) -> None:
        self._sources = sources
        self._sinks: dict[str, FileSink] = {}
        self._files: dict[Path, BinaryIO] = {}
        self._hellos: dict[str, Hello] = {}
        self._fixations: dict[str, Fixation] = {}  # each source's latest
        self._begun: set[str] = set()  # the sources of which the present files hold a frame
        self._has_failed = False

    def begin(self, paths: list[Path]) -> None:
        """Go on in new files. If that fails, the present ones stay in use."""
        files: dict[Path, BinaryIO] = {}

        def create(path: Path) -> BinaryIO:
            path.parent.mkdir(parents=True, exist_ok=True)
            files[path] = path.open("wb") if is_pipe_or_device(path) else path.open("xb")
            return files[path]

        sinks = {
            source: formats.table_sink(path, "bids", create)
            for source, path in zip(self._sources, paths, strict=False)
        }
        try:
            for source, sink in sinks.items():
                sink.open()
                sink.write([self._hellos[source]] if source in self._hellos else [])
                sink.flush()
        except BaseException:
            _close_all(files)
            for path in filter(Path.is_file, files):
                path.unlink()
            raise
        with suppress(OutputError):  # every write was flushed, so the old files lack nothing
            self.close()
        self._sinks = sinks
        self._files = files
        self._begun = set()
        self._has_failed = False

    def can_go_on(self) -> bool:
        """False if a write has failed, or a file was renamed, deleted or emptied."""
        files = self._files.items()
        return not self._has_failed and all(_is_at(file, path) and not _was_cut(file) for path, file in files)

    def size(self) -> int:
        """That of the largest file."""
        return max((file.tell() for file in self._files.values()), default=0)

    def write(self, events: Sequence[Event]) -> None:
        by_source = {source: self._events_of(source, events) for source in self._sinks}
        try:
            for source, own in by_source.items():
                if own and not self._has_failed:
                    self._sinks[source].write(own)
                    self._sinks[source].flush()
        except OutputError:
            self._has_failed = True
            raise

    def close(self) -> None:
        sinks, self._sinks = self._sinks, {}
        with ExitStack() as stack:  # one that fails must not keep the others from closing
            stack.callback(_close_all, self._files)
            for sink in sinks.values() if self.can_go_on() else ():
                stack.callback(sink.close)
            self._files = {}

    def _events_of(self, source: str, events: Sequence[Event]) -> list[Event]:
        """A fixation that goes on from the last files begins again, with the first frame of the new ones."""
        own: list[Event] = []
        for event in events:
            if event.source != source:
                continue
            if isinstance(event, FrameEvent) and source not in self._begun:
                self._begun.add(source)
                if event.type not in ("saccade", "fixation") and source in self._fixations:
                    own.append(self._fixations[source].model_copy(update={"t": event.t}))
            if event.type == "hello":
                self._hellos[source] = event
            elif event.type == "fixation":
                self._fixations[source] = event
            own.append(event)
        return own


def _open_to_append(path: Path, mode: str) -> io.FileIO:
    """Without O_APPEND, a write after `copytruncate` would go to the old offset, behind NUL bytes."""
    path.parent.mkdir(parents=True, exist_ok=True)
    return io.FileIO(path, mode, opener=lambda name, flags: os.open(name, flags | os.O_APPEND, 0o666))


def _write_whole(file: io.FileIO, data: bytes) -> None:
    """Write all of it or, to a file, none of it."""
    written = 0
    try:
        while written < len(data):
            written += file.write(data[written:])
    except OSError:
        if written:
            with suppress(OSError):  # a pipe
                file.truncate(max(0, os.fstat(file.fileno()).st_size - written))
        raise


def _is_at(file: BinaryIO, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except OSError:
        return False


def _was_cut(file: BinaryIO) -> bool:
    return os.fstat(file.fileno()).st_size < file.tell()


def _close_all(files: dict[Path, BinaryIO]) -> None:
    for file in files.values():
        with suppress(OSError):  # the write that failed has raised already
            file.close()
