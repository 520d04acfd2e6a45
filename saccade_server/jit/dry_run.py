"""Finds the kernels that a piece of Python would have to compile, without compiling them.

numba learns a kernel's types only when it is called, and the next call comes only once it is compiled. Here a
missing kernel is noted and skipped, so one run finds many. That leaves nonsense in the caller's buffers and
caches: use it in a process that is thrown away.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, get_args, get_origin, get_type_hints

from numba.core.registry import CPUDispatcher

from saccade_server.jit.cache import KernelCache
from saccade_server.jit.misses import Missing, is_missing

MOST_SKIPPED_CALLS = 5000  # a loop may be waiting for a true answer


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
        if skipped > MOST_SKIPPED_CALLS:
            raise TimeoutError
        return _stand_in(get_type_hints(dispatcher.py_func).get("return"), answer)

    CPUDispatcher.__call__ = call
    try:
        yield
    finally:
        del CPUDispatcher.__call__


def _stand_in(kind: Any, number: int) -> Any:
    """A value of the annotated type."""
    if get_origin(kind) is tuple:
        return tuple(_stand_in(part, number) for part in get_args(kind))
    if hasattr(kind, "_fields"):
        return kind(*(_stand_in(part, number) for part in get_type_hints(kind).values()))
    return kind(number) if kind in (bool, int, float) else None
