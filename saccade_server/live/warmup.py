"""Loads numba kernels on a thread, and compiles missing ones in other processes, so that no stream stalls."""

import ctypes
import logging
import sys
import threading
from concurrent.futures import Future
from contextlib import suppress

from saccade_server.config import Config
from saccade_server.eye.warmup import STAGES, Stage, warm_ups
from saccade_server.jit import CompilerPool, Missing, on_miss

PRELOAD_DELAY_S = 1.0  # before a stage that nobody has requested, so that first frames and clients go first
NICENESS = 5  # of the compiler processes, once an eye is running

log = logging.getLogger(__name__)


class _NotCachedError(Exception):
    """Aborts loading, so that the compiler pool can take over."""


class KernelLoader:
    """Loads every stage of kernels in turn, requested stages first."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._ready: dict[Stage, Future[None]] = {stage: Future() for stage in STAGES}
        for future in self._ready.values():
            future.set_running_or_notify_cancel()  # so that a waiter who leaves cannot cancel it
        self._requested: set[Stage] = {"eye"}
        self._wakeup = threading.Event()
        self._stopped = False
        self._in_progress: tuple[Stage, CompilerPool] | None = None
        self.compiling = threading.Event()
        self.thread = threading.Thread(target=self._run, name="warm-up", daemon=True)

    def ready(self, stage: Stage) -> Future[None]:
        self._requested.add(stage)
        self._wakeup.set()
        return self._ready[stage]

    def progress(self) -> tuple[Stage, float] | None:
        """The stage that is being compiled, and how much of it is done."""
        in_progress = self._in_progress
        return in_progress and (in_progress[0], in_progress[1].fraction)

    def stop(self) -> None:
        self._stopped = True
        self._wakeup.set()
        if in_progress := self._in_progress:
            in_progress[1].stop()

    def _run(self) -> None:
        remaining = list(STAGES)
        while remaining and not self._stopped:
            self._wakeup.clear()
            if self._requested.isdisjoint(remaining):
                self._wakeup.wait(PRELOAD_DELAY_S)
            stage = next((stage for stage in remaining if stage in self._requested), remaining[0])
            remaining.remove(stage)
            try:
                self._prepare(stage)
                if sys.platform == "linux":
                    with suppress(OSError, AttributeError):  # not glibc
                        ctypes.CDLL(None).malloc_trim(0)  # give back the heap that loading used
            except Exception as error:
                log.error("could not prepare the kernels of the %s: %r", stage, error)
                self._ready[stage].set_exception(error)
            else:
                self._ready[stage].set_result(None)
            self._in_progress = None

    def _prepare(self, stage: Stage) -> None:
        calls = warm_ups(self._config, stage)
        with suppress(_NotCachedError), on_miss(self._on_cache_miss):
            for call in calls:
                call()
            return
        pool = CompilerPool(calls, niceness=0 if stage == "eye" else NICENESS)
        self._in_progress = stage, pool
        if not self._stopped:
            pool.run()
        for call in () if self._stopped else calls:
            call()  # loads the pool's results, and compiles any that it missed

    def _on_cache_miss(self, kernel: Missing) -> None:
        if threading.current_thread() is self.thread:
            self.compiling.set()
            if kernel.can_be_kept:
                raise _NotCachedError
