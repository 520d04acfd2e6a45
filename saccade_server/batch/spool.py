"""A list on disk, so that the memory that a long video needs does not grow with its length."""

import gzip
import pickle
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Generic, Self, TypeVar

from saccade_server.files.atomic import writing

BATCH = 64  # items are pickled together, which names each class once

Item = TypeVar("Item")


class Spool(Generic[Item]):
    """Append all the items, and then iterate. The file has no name, so nothing else reads or outlives it."""

    def __enter__(self) -> Self:
        self._folder = Path(tempfile.gettempdir())
        with writing(self._folder):
            self._file = tempfile.TemporaryFile()
        self._batch: list[Item] = []
        self._sizes: list[int] = []
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):  # on a full disk this fails too, and would hide the first error
            self._file.close()

    def append(self, item: Item) -> None:
        self._batch.append(item)
        if len(self._batch) == BATCH:
            with writing(self._folder):
                self._sizes.append(self._file.write(gzip.compress(pickle.dumps(self._batch), 1)))
                self._file.flush()
            self._batch = []

    def __iter__(self) -> Iterator[Item]:
        self._file.seek(0)
        for size in self._sizes:
            yield from pickle.loads(gzip.decompress(self._file.read(size)))
        yield from self._batch
