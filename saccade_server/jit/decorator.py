"""The `kernel` decorator, through which all numba code is compiled, and a hook for its cache misses."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, TypeVar, cast

from numba import njit
from numba.extending import register_jitable

from saccade_server import numeric
from saccade_server.jit.cache import KernelCache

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
    if dispatcher is not function:  # under NUMBA_DISABLE_JIT, njit returns the plain function
        dispatcher._cache = KernelCache(dispatcher)
        dispatcher.compile = partial(_notify_and_compile, dispatcher, dispatcher.compile)
    return cast(Function, dispatcher)


class Missing(NamedTuple):
    """A kernel and argument types whose machine code is neither loaded nor cached."""

    dispatcher: Any
    signature: tuple[Any, ...]

    @property
    def can_be_kept(self) -> bool:
        """Whether there is a cache that another process could fill."""
        return self.dispatcher._cache.cache_path is not None


_handlers: list[Callable[[Missing], None]] = []


@contextmanager
def on_miss(handler: Callable[[Missing], None]) -> Iterator[None]:
    """Call `handler` before a kernel is compiled, on the thread that needs it. It may fill the cache."""
    _handlers.append(handler)
    try:
        yield
    finally:
        _handlers.remove(handler)


def is_missing(dispatcher: Any, signature: tuple[Any, ...]) -> bool:
    return signature not in dispatcher.overloads and not dispatcher._cache.holds(signature)


def _notify_and_compile(dispatcher: Any, load_or_compile: Callable[[Any], Any], signature: Any) -> Any:
    if _handlers and is_missing(dispatcher, signature):
        for handler in tuple(_handlers):
            handler(Missing(dispatcher, signature))
    return load_or_compile(signature)
