"""Tells whoever asks that a kernel is about to be compiled."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple


class Missing(NamedTuple):
    """A kernel, for these types, that is neither loaded nor cached."""

    dispatcher: Any
    signature: tuple[Any, ...]

    @property
    def can_be_kept(self) -> bool:
        """Whether there is a cache that another process could fill."""
        return self.dispatcher._cache.cache_path is not None


_handlers: list[Callable[[Missing], None]] = []


@contextmanager
def on_miss(handler: Callable[[Missing], None]) -> Iterator[None]:
    """Call the handler on any thread that misses a kernel. It may compile that, or have it cached."""
    _handlers.append(handler)
    try:
        yield
    finally:
        _handlers.remove(handler)


def is_missing(dispatcher: Any, signature: tuple[Any, ...]) -> bool:
    return signature not in dispatcher.overloads and not dispatcher._cache.holds(signature)


def report_misses(dispatcher: Any) -> None:
    load_or_compile = dispatcher.compile

    def compile_after_telling(signature: Any) -> Any:
        if _handlers and is_missing(dispatcher, signature):
            for handler in tuple(_handlers):
                handler(Missing(dispatcher, signature))
        return load_or_compile(signature)

    dispatcher.compile = compile_after_telling
