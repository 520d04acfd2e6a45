"""The one way in which this package compiles a function with numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit
from numba.extending import register_jitable

from saccade_server import numeric
from saccade_server.jit.cache import KernelCache
from saccade_server.jit.misses import report_misses

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    # Python's check for division by zero would keep loops from vectorising.
    "error_model": "numpy",
    # Sums may be reordered across vector lanes; NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    # Kernels are only called through their dispatcher, and each wrapper costs compile time.
    "no_cfunc_wrapper": True,
}

for _shared in (numeric.clamp, numeric.decay, numeric.ema_gain, numeric.ema, numeric.subpixel_peak):
    register_jitable(**_OPTIONS)(_shared)


def kernel(function: Function) -> Function:
    """Compile on first call: serial, without the GIL, and cached on disk."""
    dispatcher = njit(**_OPTIONS)(function)
    if dispatcher is not function:  # as it is under NUMBA_DISABLE_JIT
        dispatcher._cache = KernelCache(dispatcher)
        report_misses(dispatcher)
    return cast(Function, dispatcher)
