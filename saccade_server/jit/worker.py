"""One process of a `CompilerPool`: finds the missing kernels, and compiles those that are not yet claimed."""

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

MAX_SKIPPED_CALLS = 5000  # ends a dry run whose loop is waiting for a real result


def work(board: JobBoard, warm_ups: list[WarmUp]) -> None:
    """Finish the warm-ups in order, so that kernels found only by a second dry run are not left to last."""
    needs = {warm_up: _post(board, warm_up) for warm_up in warm_ups}
    while any(needs.values()):
        done = board.notes("done")
        claimed = board.notes("claimed")
        for warm_up, missing in needs.items():
            if missing and done.issuperset(missing):
                needs[warm_up] = _post(board, warm_up)
                if not done.isdisjoint(needs[warm_up]):
                    return  # compiled kernels are still missing, so the cache cannot be written
                break
            if free := missing.keys() - claimed:
                slowest = max(free)  # taken first, so that the workers finish together
                board.compile(slowest, missing[slowest])
                break
        else:
            time.sleep(POLL_S)


def _post(board: JobBoard, warm_up: WarmUp) -> dict[str, Missing]:
    return {board.post(kernel): kernel for kernel in missing_kernels(warm_up)}


def missing_kernels(warm_up: Callable[[], object]) -> set[Missing]:
    """Find missing kernels by a dry run, which records and skips each one instead of compiling it.

    numba learns a kernel's types only from a call. Skipped calls leave garbage in the caller's buffers, so
    use this only in a throwaway process. Kernels on branches that depend on real results need a later run.
    """
    found: set[Missing] = set()
    for answer in (1, 0):  # to take both sides of most branches
        with suppress(Exception), _skipping(found, answer):
            warm_up()
        if not found:
            break
    return found


@contextmanager
def _skipping(found: set[Missing], answer: int) -> Iterator[None]:
    run = CPUDispatcher.__call__
    skipped = 0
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
        # Kernels do not check bounds, so none may run on buffers that a skipped kernel should have filled.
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
    """A value of a kernel's annotated return type, filled with `number`."""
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
