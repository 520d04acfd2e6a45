"""Keeps FFmpeg's waiting off the main thread.

There, Ctrl-C would go unheard until a timeout, or land in one of PyAV's callbacks, which cannot pass it on.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, TypeVar

Result = TypeVar("Result")


class Aside:
    """Makes calls in turn on a thread that, unlike an Executor's, does not hold up the exit."""

    def __init__(self) -> None:
        self._calls: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        self._latest: Future[Any] | None = None
        self._thread = threading.Thread(target=self._run, name="reader", daemon=True)
        self._thread.start()

    def call(self, function: Callable[[], Result]) -> Result:
        self._latest = future = Future[Result]()
        self._calls.put((function, future))
        return future.result()

    def finish(self, function: Callable[[], None]) -> None:
        """Make a last call. It is not waited for if the one before was interrupted, and still runs."""
        idle = self._latest is None or self._latest.done()
        self._calls.put((function, Future()))
        self._calls.put(None)
        if idle:
            self._thread.join()

    def _run(self) -> None:
        for function, future in iter(self._calls.get, None):
            try:
                future.set_result(function())
            except BaseException as error:
                future.set_exception(error)
