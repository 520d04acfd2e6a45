"""One process of a `CompilerPool`: compiles each missing kernel that no other has claimed."""

import os
import pickle
import sys
import threading
import time
from pathlib import Path

from saccade_server.jit.board import POLL_S, Board
from saccade_server.jit.dry_run import missing_kernels
from saccade_server.jit.misses import Missing
from saccade_server.jit.pool import WarmUp
from saccade_server.jit.shortcuts import shortcuts


def work(board: Board, warm_ups: list[WarmUp]) -> None:
    """Earlier warm-ups come first, so that what their second run turns up is not left to the last."""
    needs = {warm_up: _post(board, warm_up) for warm_up in warm_ups}
    while any(needs.values()):
        done, claimed = board.done(), board.claimed()
        for warm_up, missing in needs.items():
            if missing and done.issuperset(missing):
                needs[warm_up] = _post(board, warm_up)
                if not done.isdisjoint(needs[warm_up]):
                    return  # the cache does not keep them, as on a full disk
                break
            if free := missing.keys() - claimed:
                board.compile(heaviest := max(free), missing[heaviest])  # so that all finish together
                break
        else:
            time.sleep(POLL_S)


def _post(board: Board, warm_up: WarmUp) -> dict[str, Missing]:
    return {board.post(kernel): kernel for kernel in missing_kernels(warm_up)}


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with shortcuts():
        shared = Board(Path(sys.argv[1]))
        job, niceness = pickle.loads(shared.job.read_bytes())
        if hasattr(os, "nice"):
            os.nice(niceness)
        work(shared, job)
        os._exit(0)  # nothing here is worth the time that tearing it down takes
