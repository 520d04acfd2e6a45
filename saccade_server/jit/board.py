"""How processes share out the kernels: through empty files in a temporary folder, one note for each."""

import gc
from pathlib import Path

from saccade_server.jit.misses import Missing

POLL_S = 0.02


class Board:
    def __init__(self, folder: Path) -> None:
        self.job = folder / "job"
        self._found, self._claimed, self._done = lists = [folder / n for n in ("found", "claimed", "done")]
        for path in lists:
            path.mkdir(exist_ok=True)

    def post(self, kernel: Missing) -> str:
        """Its note, which begins with its weight: the length of its bytecode."""
        weight = len(kernel.dispatcher.py_func.__code__.co_code)
        note = f"{weight:08} {kernel.dispatcher._cache.entry_name(kernel.signature)}"
        (self._found / note).touch()
        return note

    def compile(self, note: str, kernel: Missing) -> None:
        """Unless it has been claimed."""
        try:
            (self._claimed / note).touch(exist_ok=False)
        except FileExistsError:
            return
        kernel.dispatcher.compile(kernel.signature)
        (self._done / note).touch()
        gc.collect(0)

    def posted(self) -> set[str]:
        return _notes(self._found)

    def claimed(self) -> set[str]:
        return _notes(self._claimed)

    def done(self) -> set[str]:
        return _notes(self._done)

    def fraction(self) -> float:
        done, found = (sum(int(note[:8]) for note in _notes(path)) for path in (self._done, self._found))
        return done / max(found, 1)


def _notes(folder: Path) -> set[str]:
    return {note.name for note in folder.iterdir()}
