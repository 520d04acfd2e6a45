"""Runs an eye's detectors on other threads, so that `gaze` never waits for one."""

import os
import queue
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

from saccade_server.live.mailbox import resolve

NICENESS = 5

T = TypeVar("T")
_Task = tuple[Callable[[], Any], Future[Any]]


class DetectorPool:
    """A daemon thread for each job that is out: a slow detector holds up neither another nor the exit.

    The standard pool would do but that Python waits for its threads at the end.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._pending: list[_Task] = []
        self._jobs: queue.SimpleQueue[_Task | None] = queue.SimpleQueue()
        self._idle = threading.Semaphore(0)
        self._threads = 0

    def submit(self, job: Callable[[], T]) -> Future[T]:
        """The job waits for `dispatch`, as starting it would take the GIL from the step that asked for it."""
        future: Future[T] = Future()
        self._pending.append((job, future))
        return future

    def dispatch(self) -> None:
        while self._pending:
            self._jobs.put(self._pending.pop(0))
            if not self._idle.acquire(blocking=False):
                self._threads += 1
                threading.Thread(target=self._run, name=f"detector {self._name}", daemon=True).start()

    def stop(self) -> None:
        """Each thread ends when its job does."""
        for _ in range(self._threads):
            self._jobs.put(None)

    def _run(self) -> None:
        if sys.platform == "linux":  # only there has each thread a priority of its own
            with suppress(OSError):
                os.nice(NICENESS)
        while taken := self._jobs.get():
            self._run_job(*taken)
            del taken  # it holds a frame

    def _run_job(self, job: Callable[[], Any], future: Future[Any]) -> None:
        result, error = None, None
        try:
            result = job() if future.set_running_or_notify_cancel() else None
        except BaseException as raised:  # a user's detector may even call sys.exit
            error = raised
        self._idle.release()  # first, so that the job which this result leads to finds the thread free
        resolve(future, result, error=error)
