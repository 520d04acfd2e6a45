"""Those who wait for a feed's next picture."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

from saccade_server.errors import UnavailableError
from saccade_server.eye import Insight
from saccade_server.live.mailbox import resolve
from saccade_server.live.result import FrameResult, Preview


class _Wish(NamedTuple):
    inspect: bool
    preview: bool


class FrameWaiters:
    """Each asks for one frame at a time, so that nothing is done for a viewer who is behind."""

    def __init__(self, name: str) -> None:
        self._stopped = f"{name} has been stopped"
        self._lock = threading.Lock()
        self._waiting: dict[Future[Any], _Wish] = {}
        self._closed = False

    def next_frame(self, *, inspect: bool = False, preview: bool = False) -> Future[Any]:
        """The next result, with the eye's inner maps if `inspect`. With `preview`, a `Preview` will do."""
        watcher: Future[Any] = Future()
        with self._lock:
            if self._closed:
                raise UnavailableError(self._stopped)
            self._waiting = {other: wish for other, wish in self._waiting.items() if not other.cancelled()}
            self._waiting[watcher] = _Wish(inspect, preview)
        return watcher

    def deliver(self, result: FrameResult, inspect: Callable[[], Insight]) -> None:
        if not self._waiting:
            return
        watchers = self._take()
        try:
            if any(wish.inspect for wish in watchers.values()):
                result.insight = inspect()
        finally:
            for watcher in watchers:
                resolve(watcher, result)

    def deliver_preview(self, preview: Preview) -> None:
        for watcher in self._take(lambda wish: wish.preview):
            resolve(watcher, preview)

    def close(self) -> None:
        self._closed = True
        for watcher in self._take():
            resolve(watcher, error=UnavailableError(self._stopped))

    def _take(self, served: Callable[[_Wish], bool] = lambda wish: True) -> dict[Future[Any], _Wish]:
        with self._lock:
            waiting = {watcher: wish for watcher, wish in self._waiting.items() if not watcher.cancelled()}
            self._waiting = {watcher: wish for watcher, wish in waiting.items() if not served(wish)}
        return {watcher: wish for watcher, wish in waiting.items() if served(wish)}
