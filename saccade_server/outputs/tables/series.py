"""The numbered files of a recording: what they are called, which comes next, and which are its own."""

import logging
import os
from itertools import count
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, Field, ValidationError

from saccade_server.errors import OutputError
from saccade_server.files.atomic import atomic_write, is_pipe_or_device, remove_leftovers, writing
from saccade_server.outputs.tables import bids, formats

INDEX_VERSION = 1

log = logging.getLogger(__name__)


class _IndexVersion(BaseModel):
    version: int


class _IndexEntry(BaseModel):
    """It holds no path, so that no index can make `keep` delete a file of another name."""

    number: int = Field(ge=1)
    subjects: list[Annotated[str, Field(pattern="^[A-Za-z0-9]+$")]]


class _SeriesIndex(_IndexVersion):
    files: list[_IndexEntry]  # oldest first


class FileSeries:
    """Each number stands for one file, or in BIDS for four files for each source.

    A name does not prove whose a file is: `run-2024.csv` may be the user's. So a series that rotates lists
    its own files in a hidden index beside them.
    """

    def __init__(self, path: Path, table_format: str, subjects: list[str]) -> None:
        if table_format != "bids" and path.is_dir():
            path /= "recording" + formats.SUFFIXES[table_format]
        self._path = path
        self._format = table_format
        self._subjects = subjects if table_format == "bids" else []
        self._is_dataset = formats.is_dataset(path, table_format)
        self._index = path / ".recording.index" if self._is_dataset else path.with_name(f".{path.name}.index")
        self._own: list[_IndexEntry] = []
        self._last = 0

    def resume(self) -> None:
        """Go on from the files that earlier runs have listed."""
        remove_leftovers([self._index])
        try:
            text = self._index.read_bytes()
            if _IndexVersion.model_validate_json(text).version > INDEX_VERSION:
                raise OutputError(
                    f"{self._index} is from a later release; upgrade, or record to another name"
                )
            self._own = _SeriesIndex.model_validate_json(text).files
        except FileNotFoundError:
            return
        except ValidationError:
            log.warning("--record: %s is damaged, so the earlier files will not be deleted", self._index)
        self._last = max((entry.number for entry in self._own), default=0)

    def next_number(self) -> int:
        """The lowest after the last one whose files do not exist."""
        return next(number for number in count(self._last + 1) if self._is_free(number))

    def paths(self, number: int) -> list[Path]:
        """The table, or in BIDS each source's samples."""
        return self._paths(number, self._subjects)

    def take(self, number: int) -> None:
        self._last = number

    def list_and_prune(self, keep: int | None) -> None:
        """Add the number last taken to the index, and delete all but the newest `keep`."""
        self._own = [entry for entry in self._own if any(map(os.path.lexists, self._files(entry)))]
        self._own.append(_IndexEntry(number=self._last, subjects=self._subjects))
        try:
            for entry in self._own[:-keep] if keep else ():
                for file in self._files(entry):
                    with writing(file):
                        file.unlink(missing_ok=True)
                self._own.remove(entry)
        finally:
            with atomic_write(self._index) as index:
                index.write_text(
                    _SeriesIndex(version=INDEX_VERSION, files=self._own).model_dump_json() + "\n"
                )

    def _paths(self, number: int, subjects: list[str]) -> list[Path]:
        path = self._path
        if self._is_dataset:
            return [bids.samples_in_dataset(path, subject, number) for subject in subjects]
        suffix = formats.table_suffix(path) or path.suffix
        stem = path.name.removesuffix(suffix).removesuffix("_physio")
        suffix = path.name.removeprefix(stem)  # BIDS needs _physio to come last
        name = stem if number == 1 else f"{stem}-{number}"
        if len(subjects) > 1:
            return [path.with_name(f"{name}-{subject}{suffix}") for subject in subjects]
        return [path.with_name(name + suffix)]

    def _files(self, entry: _IndexEntry) -> list[Path]:
        paths = self._paths(entry.number, entry.subjects)
        return [file for path in paths for file in formats.table_files(path, self._format)]

    def _is_free(self, number: int) -> bool:
        files = self._files(_IndexEntry(number=number, subjects=self._subjects))
        return all(is_pipe_or_device(file) or not os.path.lexists(file) for file in files)
