"""`serve --record`: the tables of `analyze`, written as the events come."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from typing import BinaryIO

from saccade_server.events import Event
from saccade_server.files.atomic import is_pipe_or_device, writing
from saccade_server.outputs.sink import FileSink, Sink
from saccade_server.outputs.tables import bids, formats


class Recording(Sink):
    """Flushes every write, and never overwrites a file. Only BIDS has separate files for each source."""

    def __init__(self, path: Path, format: str | None, sources: Sequence[str]) -> None:
        self._format = formats.choose_format(path, format)
        self._path = path
        self._sources = list(sources)
        self._sinks: list[FileSink] = []
        self._files: list[BinaryIO] = []
        self.paths: list[Path] = []

    def open(self) -> None:
        with writing(self._path):
            self.paths = next(filter(self._are_free, self._candidates()))
        if formats.is_dataset(self._path, self._format):
            bids.describe_dataset(self._path)
        self._sinks = [formats.table_sink(path, self._format, self._create) for path in self.paths]
        try:
            for sink in self._sinks:
                sink.open()
                sink.flush()
        except BaseException:
            self._close_files()
            raise

    def write(self, events: Sequence[Event]) -> None:
        for sink, source in zip(self._sinks, self._sources, strict=False):
            own = events if self._format != "bids" else [event for event in events if event.source == source]
            if own:
                sink.write(own)
                sink.flush()

    def close(self) -> None:
        sinks, self._sinks = self._sinks, []
        with ExitStack() as stack:  # one that fails must not keep the others from closing
            stack.callback(self._close_files)
            for sink in sinks:
                stack.callback(sink.close)

    def _candidates(self) -> Iterator[list[Path]]:
        """The paths to try: those of run 1, then of run 2, and so on."""
        path = self._path
        subjects = formats.subjects_for(self._sources)
        if self._format != "bids" and path.is_dir():
            path /= "recording" + formats.SUFFIXES[self._format]
        suffix = formats.table_suffix(path) or path.suffix
        stem = path.name.removesuffix(suffix).removesuffix("_physio")
        suffix = path.name.removeprefix(stem)  # BIDS needs _physio to come last
        for run in count(1):
            if formats.is_dataset(path, self._format):
                yield [bids.samples_in_dataset(path, subject, run) for subject in subjects]
                continue
            name = stem if run == 1 else f"{stem}-{run}"
            if self._format == "bids" and len(subjects) > 1:
                yield [path.with_name(f"{name}-{subject}{suffix}") for subject in subjects]
            else:
                yield [path.with_name(name + suffix)]

    def _are_free(self, paths: list[Path]) -> bool:
        files = [file for path in paths for file in formats.table_files(path, self._format)]
        return all(is_pipe_or_device(file) or not os.path.lexists(file) for file in files)

    def _create(self, path: Path) -> BinaryIO:
        path.parent.mkdir(parents=True, exist_ok=True)
        self._files.append(path.open("wb") if is_pipe_or_device(path) else path.open("xb"))
        return self._files[-1]

    def _close_files(self) -> None:
        while self._files:
            with suppress(OSError):  # the write that failed has raised already
                self._files.pop().close()
