"""Spares numba work that has no effect on the machine code, about a quarter of its time.

These change numba for the whole process, so only workers take them. If a release of numba breaks one, the
workers fail and the kernels are compiled the usual way.
"""

import gc
from types import SimpleNamespace
from typing import Any

from numba.core import extending
from numba.core.codegen import CPUCodeLibrary
from numba.core.targetconfig import ConfigStack
from numba.core.types import BaseFunction


def take_shortcuts() -> None:
    gc.disable()  # the compiler makes millions of objects; the worker collects once a kernel
    # Only kernels call numba's helpers.
    extending._overload_default_jit_options["no_cfunc_wrapper"] = True  # type: ignore[attr-defined]
    _skip_declarations()
    _remember_call_types()


def _skip_declarations() -> None:
    """numba builds an optimiser for each function in a module, also for those that have no body."""
    optimise = CPUCodeLibrary._optimize_functions

    def optimise_bodies(library: Any, module: Any) -> None:
        module.data_layout = library.codegen._data_layout
        bodies = [function for function in module.functions if not function.is_declaration]
        optimise(library, SimpleNamespace(functions=bodies))

    CPUCodeLibrary._optimize_functions = optimise_bodies


def _remember_call_types() -> None:
    """numba tries every meaning of `+` anew for each `+` in a kernel, on each round of inference."""
    resolve = BaseFunction.get_call_type
    known: dict[Any, Any] = {}

    def resolve_once(function: Any, context: Any, args: Any, named: Any) -> Any:
        flags = ConfigStack.top_or_none()  # each compilation has its own; kept, so that the id stays taken
        key = function, id(flags), tuple(args), tuple(dict(named).items())
        if key not in known:
            known[key] = resolve(function, context, args, named), flags
        return known[key][0]

    BaseFunction.get_call_type = resolve_once  # type: ignore[assignment,method-assign]
