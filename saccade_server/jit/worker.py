"""One process of a `CompilerPool`: compiles each missing kernel that no other has claimed."""

import gc
import os
import pickle
import sys
import threading
import time
from pathlib import Path

from saccade_server.jit.dry_run import Missing, missing_kernels
from saccade_server.jit.pool import CLAIMED, DONE, FOUND, JOB, WarmUp
from saccade_server.jit.shortcuts import take_shortcuts

POLL_S = 0.02


def work(board: Path, warm_ups: list[WarmUp]) -> None:
    """Earlier warm-ups come first, so that what their second run turns up is not left to the last."""
    needs = {warm_up: _post(board, warm_up) for warm_up in warm_ups}
    while any(needs.values()):
        done, claimed = _notes(board / DONE), _notes(board / CLAIMED)
        for warm_up, missing in needs.items():
            if missing and done.issuperset(missing):
                needs[warm_up] = _post(board, warm_up)
                if not done.isdisjoint(needs[warm_up]):
                    return  # the cache does not keep them, as on a full disk
                break
            if free := missing.keys() - claimed:
                _compile(board, heaviest := max(free), missing[heaviest])  # so that all finish together
                break
        else:
            time.sleep(POLL_S)


def _post(board: Path, warm_up: WarmUp) -> dict[str, Missing]:
    """The kernels that it misses, each by a note of its weight and its name."""
    missing = {}
    for kernel in missing_kernels(warm_up):
        weight = len(kernel.dispatcher.py_func.__code__.co_code)
        note = f"{weight:08} {kernel.dispatcher._cache.entry_name(kernel.signature)}"
        (board / FOUND / note).touch()
        missing[note] = kernel
    return missing


def _compile(board: Path, note: str, kernel: Missing) -> None:
    try:
        (board / CLAIMED / note).touch(exist_ok=False)
    except FileExistsError:
        return
    kernel.dispatcher.compile(kernel.signature)
    (board / DONE / note).touch()
    gc.collect(0)


def _notes(folder: Path) -> set[str]:
    return {note.name for note in folder.iterdir()}


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    take_shortcuts()
    folder = Path(sys.argv[1])
    job, niceness = pickle.loads((folder / JOB).read_bytes())
    if hasattr(os, "nice"):
        os.nice(niceness)
    work(folder, job)
    os._exit(0)  # nothing here is worth the time that tearing it down takes
