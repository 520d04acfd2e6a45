"""Spares numba work that has no effect on the machine code, about a quarter of its time.

They change numba for the whole process while they last. If a release of numba breaks one, the pool gives
up, and the kernels are compiled the usual way.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from numba.core.codegen import CPUCodeLibrary
from numba.core.targetconfig import ConfigStack
from numba.core.types import BaseFunction


@contextmanager
def shortcuts() -> Iterator[None]:
    library: Any = CPUCodeLibrary
    function: Any = BaseFunction
    optimise, resolve, collecting = library._optimize_functions, function.get_call_type, gc.isenabled()
    library._optimize_functions = _skipping_declarations(optimise)
    function.get_call_type = _memoised(resolve)
    gc.disable()  # the compiler makes millions of objects, and once a kernel is often enough to collect them
    try:
        yield
    finally:
        library._optimize_functions, function.get_call_type = optimise, resolve
        if collecting:
            gc.enable()


def _skipping_declarations(optimise: Callable[..., None]) -> Callable[..., None]:
    """numba builds an optimiser for each function in a module, also for those that have no body."""

    def optimise_bodies(library: Any, module: Any) -> None:
        module.data_layout = library.codegen._data_layout
        bodies = [function for function in module.functions if not function.is_declaration]
        optimise(library, SimpleNamespace(functions=bodies))

    return optimise_bodies


def _memoised(resolve: Callable[..., Any]) -> Callable[..., Any]:
    """numba tries every meaning of `+` anew for each `+` in a kernel, on each round of inference."""
    known: dict[Any, Any] = {}

    def cached_resolve(function: Any, context: Any, args: Any, named: Any) -> Any:
        flags = ConfigStack.top_or_none()  # each compilation has its own; kept, so that the id stays taken
        key = function, id(flags), tuple(args), tuple(dict(named).items())
        if key not in known:
            known[key] = resolve(function, context, args, named), flags
        return known[key][0]

    return cached_resolve
