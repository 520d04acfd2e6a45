"""Fills the kernel cache from a process on each core.

numba compiles on one thread, holds the GIL for seconds and leaves much memory behind, so the process that
needs the kernels only loads them. The workers share the job through empty files in a temporary folder.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

WarmUp = Callable[[], object]  # calls kernels as real work would; it must pickle

COMPILING = "compiling the kernels for this machine; later starts are quick"
JOB, FOUND, CLAIMED, DONE = "job", "found", "claimed", "done"
MOST_WORKERS = 8  # with more, all wait for the longest kernel
WORKER_BYTES = 300 << 20
POLL_S = 0.05


class CompilerPool:
    """Whatever it fails to compile is compiled on first call as usual, so it raises nothing."""

    def __init__(self, warm_ups: Sequence[WarmUp], *, niceness: int = 0) -> None:
        self._job = pickle.dumps((list(warm_ups), niceness))
        self._workers: list[subprocess.Popen[bytes]] = []
        self._stopped = False
        self.fraction = 0.0  # of the kernels found so far; it never falls

    def run(self, report: Callable[[float], None] = lambda fraction: None) -> None:
        """Return when the cache is filled, or after `stop`."""
        with suppress(OSError), ExitStack() as stack:
            board = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="saccade-compile-")))
            stack.callback(self._reap)
            (board / JOB).write_bytes(self._job)
            for name in (FOUND, CLAIMED, DONE):
                (board / name).mkdir()
            for _ in range(worker_count()):
                self._workers.append(_start_worker(board))
            # One ends well only when nothing is left, and one that fails may hold a claim for ever.
            while not self._stopped and all(worker.poll() is None for worker in self._workers):
                time.sleep(POLL_S)
                self.fraction = max(self.fraction, _weight(board / DONE) / (_weight(board / FOUND) + 1))
                report(self.fraction)

    def stop(self) -> None:
        """From any thread."""
        self._stopped = True

    def _reap(self) -> None:
        for worker in self._workers:
            with worker:
                worker.kill()


def worker_count() -> int:
    """One for each core, as far as the memory goes: a small board or container may have little of it."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limits = [cores, MOST_WORKERS]
    with suppress(OSError, ValueError, IndexError):
        available_kb = Path("/proc/meminfo").read_text().partition("MemAvailable:")[2].split()[0]
        limits.append(int(available_kb) * 1024 // WORKER_BYTES)
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()) // WORKER_BYTES - 1)
    return max(1, min(limits))


def _start_worker(board: Path) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "saccade_server.jit.worker", board],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.PIPE,  # it ends when this closes, however its parent dies
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


def _weight(folder: Path) -> int:
    return sum(int(note.name.partition(" ")[0]) for note in folder.iterdir())
