"""Those who wait for a feed's next picture."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

from saccade_server.eye import Insight
from saccade_server.live.errors import NotNowError
from saccade_server.live.sight import Preview, Sight
from saccade_server.live.slot import settle


class _Wish(NamedTuple):
    inspect: bool
    preview: bool


class Audience:
    """Each asks for one frame at a time, so that nothing is done for a viewer who is behind."""

    def __init__(self, name: str) -> None:
        self._stopped = f"{name} has been stopped"
        self._guard = threading.Lock()
        self._waiting: dict[Future[Any], _Wish] = {}
        self._closed = False

    def watch(self, *, inspect: bool = False, preview: bool = False) -> Future[Any]:
        """The next `Sight`, with the eye's inner maps if `inspect`. With `preview`, a `Preview` will do."""
        watcher: Future[Any] = Future()
        with self._guard:
            if self._closed:
                raise NotNowError(self._stopped)
            self._waiting = {other: wish for other, wish in self._waiting.items() if not other.cancelled()}
            self._waiting[watcher] = _Wish(inspect, preview)
        return watcher

    def show(self, sight: Sight, inspect: Callable[[], Insight]) -> None:
        if not self._waiting:
            return
        watchers = self._take()
        try:
            if any(wish.inspect for wish in watchers.values()):
                sight.insight = inspect()
        finally:
            for watcher in watchers:
                settle(watcher, sight)

    def show_preview(self, preview: Preview) -> None:
        for watcher in self._take(lambda wish: wish.preview):
            settle(watcher, preview)

    def close(self) -> None:
        self._closed = True
        for watcher in self._take():
            settle(watcher, error=NotNowError(self._stopped))

    def _take(self, served: Callable[[_Wish], bool] = lambda wish: True) -> dict[Future[Any], _Wish]:
        with self._guard:
            waiting = {watcher: wish for watcher, wish in self._waiting.items() if not watcher.cancelled()}
            self._waiting = {watcher: wish for watcher, wish in waiting.items() if not served(wish)}
        return {watcher: wish for watcher, wish in waiting.items() if served(wish)}
