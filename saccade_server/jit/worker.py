"""One process of a `CompilerPool`: compiles each missing kernel that no other has claimed."""

import gc
import os
import pickle
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from numba.core.codegen import CPUCodeLibrary

from saccade_server.jit.dry_run import Missing, missing_kernels
from saccade_server.jit.pool import CLAIMED, DONE, FOUND, JOB, WarmUp

POLL_S = 0.02


def work(board: Path, warm_ups: list[WarmUp]) -> None:
    while missing := {_note(kernel): kernel for warm_up in warm_ups for kernel in missing_kernels(warm_up)}:
        for note in missing:
            (board / FOUND / note).touch()
        done_before = _count(board / DONE)
        # The longest first, so that all workers finish together.
        if not [note for note in sorted(missing, reverse=True) if _compile(board, note, missing[note])]:
            if all((board / DONE / note).exists() for note in missing) and not _any_saved(missing):
                return  # the cache does not keep them, as on a full disk
            while _count(board / DONE) == done_before < _count(board / CLAIMED):
                time.sleep(POLL_S)


def _note(kernel: Missing) -> str:
    """Its weight, by the length of its bytecode, and its name."""
    weight = len(kernel.dispatcher.py_func.__code__.co_code)
    return f"{weight:08} {kernel.dispatcher._cache.entry_name(kernel.signature)}"


def _compile(board: Path, note: str, kernel: Missing) -> bool:
    try:
        (board / CLAIMED / note).touch(exist_ok=False)
    except FileExistsError:
        return False
    kernel.dispatcher.compile(kernel.signature)
    (board / DONE / note).touch()
    gc.collect(0)
    return True


def _any_saved(missing: dict[str, Missing]) -> bool:
    return any(dispatcher._cache.holds(signature) for dispatcher, signature in missing.values())


def _count(folder: Path) -> int:
    return len(list(folder.iterdir()))


def _skip_declarations() -> None:
    """numba builds an optimiser for each function that a module only declares, a tenth of its time."""
    optimise = CPUCodeLibrary._optimize_functions

    def optimise_bodies(library: Any, module: Any) -> None:
        module.data_layout = library.codegen._data_layout
        bodies = [function for function in module.functions if not function.is_declaration]
        optimise(library, SimpleNamespace(functions=bodies))

    CPUCodeLibrary._optimize_functions = optimise_bodies


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    gc.disable()  # the compiler makes millions of objects; collecting once a kernel saves a tenth of its time
    _skip_declarations()
    folder = Path(sys.argv[1])
    job, niceness = pickle.loads((folder / JOB).read_bytes())
    if hasattr(os, "nice"):
        os.nice(niceness)
    work(folder, job)
    os._exit(0)  # nothing here is worth the time that tearing it down takes
