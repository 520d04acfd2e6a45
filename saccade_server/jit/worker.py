"""One process of a `CompilerPool`: compiles each missing kernel that no other has claimed."""

import gc
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, get_args, get_origin, get_type_hints

from numba.core.registry import CPUDispatcher

from saccade_server.jit.cache import KernelCache
from saccade_server.jit.decorator import Missing, is_missing
from saccade_server.jit.pool import POLL_S, JobBoard, WarmUp

MAX_SKIPPED_CALLS = 5000  # a loop may be waiting for a true answer


def work(board: JobBoard, warm_ups: list[WarmUp]) -> None:
    """Earlier warm-ups come first, so that what their second run turns up is not left to the last."""
    needs = {warm_up: _post(board, warm_up) for warm_up in warm_ups}
    while any(needs.values()):
        done, claimed = board.notes("done"), board.notes("claimed")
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


def _post(board: JobBoard, warm_up: WarmUp) -> dict[str, Missing]:
    return {board.post(kernel): kernel for kernel in missing_kernels(warm_up)}


def missing_kernels(warm_up: Callable[[], object]) -> set[Missing]:
    """Empty only if none is missing. Others may turn up once these are there, on paths that they decide."""
    found: set[Missing] = set()
    for answer in (1, 0):  # to take both sides of most branches
        with suppress(Exception), _skipping(found, answer):
            warm_up()
        if not found:
            break
    return found


@contextmanager
def _skipping(found: set[Missing], answer: int) -> Iterator[None]:
    run, skipped = CPUDispatcher.__call__, 0
    met: set[Missing] = set()

    def call(dispatcher: Any, *args: Any, **named: Any) -> Any:
        nonlocal skipped
        if not isinstance(dispatcher._cache, KernelCache):
            return run(dispatcher, *args, **named)
        types = {name: dispatcher.typeof_pyval(value) for name, value in named.items()}
        signature = dispatcher.fold_argument_types([dispatcher.typeof_pyval(arg) for arg in args], types)[1]
        kernel = Missing(dispatcher, tuple(signature))
        if kernel not in met:
            met.add(kernel)
            if is_missing(*kernel):
                found.add(kernel)
        # Kernels check no index, so none may run on what a skipped one should have filled.
        if not skipped and kernel not in found:
            return run(dispatcher, *args, **named)
        skipped += 1
        if skipped > MAX_SKIPPED_CALLS:
            raise TimeoutError
        return _dummy_value(get_type_hints(dispatcher.py_func).get("return"), answer)

    CPUDispatcher.__call__ = call
    try:
        yield
    finally:
        del CPUDispatcher.__call__


def _dummy_value(kind: Any, number: int) -> Any:
    """A value of the annotated type."""
    if get_origin(kind) is tuple:
        return tuple(_dummy_value(part, number) for part in get_args(kind))
    if hasattr(kind, "_fields"):
        return kind(*(_dummy_value(part, number) for part in get_type_hints(kind).values()))
    return kind(number) if kind in (bool, int, float) else None


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    gc.disable()  # `JobBoard.compile` collects once for each kernel
    shared = JobBoard(Path(sys.argv[1]))
    job, niceness = pickle.loads(shared.job.read_bytes())
    if hasattr(os, "nice"):
        os.nice(niceness)
    work(shared, job)
    os._exit(0)  # skip the interpreter's slow teardown
