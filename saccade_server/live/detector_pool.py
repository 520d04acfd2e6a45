"""Runs an eye's detectors on other threads, so that no frame waits for a detector."""

import os
import queue
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

from saccade_server.live.mailbox import resolve

NICENESS = 5  # detectors yield the CPU to the eyes

T = TypeVar("T")
_Task = tuple[Callable[[], Any], Future[Any]]


class DetectorPool:
    """A daemon thread for each running job, so that a slow detector delays neither another nor the exit.

    ThreadPoolExecutor will not do, as Python joins its threads at exit.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._pending: list[_Task] = []
        self._jobs: queue.SimpleQueue[_Task | None] = queue.SimpleQueue()
        self._idle = threading.Semaphore(0)
        self._threads = 0

    def submit(self, job: Callable[[], T]) -> Future[T]:
        """Hold the job until `dispatch`: started now, it would take the GIL from the step in progress."""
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
        """Each thread exits after its current job."""
        for _ in range(self._threads):
            self._jobs.put(None)

    def _run(self) -> None:
        if sys.platform == "linux":  # elsewhere, niceness applies to the whole process
            with suppress(OSError):
                os.nice(NICENESS)
        while taken := self._jobs.get():
            self._run_job(*taken)
            del taken  # frees the job's frame while this thread waits

    def _run_job(self, job: Callable[[], Any], future: Future[Any]) -> None:
        result = error = None
        try:
            result = job() if future.set_running_or_notify_cancel() else None
        except BaseException as raised:  # a user's detector may even call sys.exit
            error = raised
        self._idle.release()  # before the result is seen, so that a follow-up job reuses this thread
        resolve(future, result, error=error)
