"""Gets kernels ready without stalling a stream.

Loading them from numba's cache is quick. Compiling holds the GIL for seconds and leaves much memory behind,
so a child process does it and fills the cache.
"""

import logging
import os
import subprocess
import sys
import threading
from concurrent.futures import Future
from contextlib import suppress
from importlib import import_module
from typing import Literal

from numba.core import event

from saccade_server.config import Config
from saccade_server.eye import warm_up, warm_up_extras
from saccade_server.live.memory import release_compiler

Stage = Literal["eye", "lock", "recognizer", "extras"]
STAGES: tuple[Stage, ...] = ("eye", "lock", "recognizer", "extras")
HEAD_START_S = 1.0  # for the first frames and clients, before the stages that nobody has asked for

log = logging.getLogger(__name__)


class _NotCachedError(Exception):
    pass


class _CacheOnly(event.Listener):
    """Stops this thread's kernels from being compiled, unless there is no cache that a child could fill."""

    def __init__(self, compiling: threading.Event) -> None:
        self._thread = threading.current_thread()
        self._compiling = compiling

    def on_start(self, started: event.Event) -> None:
        if threading.current_thread() is self._thread:
            self._compiling.set()
            if started.data["dispatcher"].stats.cache_path is not None:
                raise _NotCachedError

    def on_end(self, ended: event.Event) -> None:
        pass


class Warmer:
    """Works through the stages on a thread, those that were asked for first."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._ready: dict[Stage, Future[None]] = {stage: Future() for stage in STAGES}
        for future in self._ready.values():
            future.set_running_or_notify_cancel()  # so that a waiter who leaves cannot cancel it
        self._wanted: set[Stage] = {"eye"}
        self._hurry = threading.Event()
        self._guard = threading.Lock()
        self._stopped = False
        self._child: subprocess.Popen[bytes] | None = None
        self.compiling = threading.Event()
        self.thread = threading.Thread(target=self._run, name="warm-up", daemon=True)

    def ready(self, stage: Stage) -> Future[None]:
        self._wanted.add(stage)
        self._hurry.set()
        return self._ready[stage]

    def stop(self) -> None:
        with self._guard:
            self._stopped = True
            self._hurry.set()
            if self._child:
                self._child.kill()

    def _run(self) -> None:
        left = list(STAGES)
        while left and not self._stopped:
            self._hurry.clear()
            if self._wanted.isdisjoint(left):
                self._hurry.wait(HEAD_START_S)
            stage = next((stage for stage in left if stage in self._wanted), left[0])
            left.remove(stage)
            try:
                self._prepare(stage)
                release_compiler()
            except Exception as error:
                log.error("could not prepare the kernels of the %s: %r", stage, error)
                self._ready[stage].set_exception(error)
            else:
                self._ready[stage].set_result(None)

    def _prepare(self, stage: Stage) -> None:
        with suppress(_NotCachedError), event.install_listener("numba:compile", _CacheOnly(self.compiling)):
            _exercise(stage, self._config)
            return
        with self._guard:
            if self._stopped:
                return
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, stage, self._config.model_dump_json()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
        self._child.wait()
        if not self._stopped:
            _exercise(stage, self._config)  # compiles here after all if the child failed


def _exercise(stage: str, config: Config) -> None:
    if stage == "eye":
        warm_up(config)
    elif stage == "extras":
        warm_up_extras()
    else:
        import_module(f"saccade_server.targets.{'hopfield' if stage == 'recognizer' else stage}").warm_up()


if __name__ == "__main__":
    if sys.argv[1] != "eye" and hasattr(os, "nice"):
        os.nice(5)
    _exercise(sys.argv[1], Config.model_validate_json(sys.argv[2]))
