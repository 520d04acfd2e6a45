"""Fills the kernel cache in parallel, with a worker process on each core.

numba compiles on one thread, holds the GIL for seconds and does not free its memory. So a server leaves all
compiling to the workers (`run`). A command, which has nothing else to do, compiles as well (`take_part`).
"""

import gc
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal

from saccade_server.jit.decorator import Missing, on_miss

WarmUp = Callable[[], object]  # calls kernels as real work would; it must pickle

COMPILING = "compiling the kernels for this machine; later starts are quick"
MAX_WORKERS = 8  # more would only wait for the slowest kernel
WORKER_BYTES = 300 << 20  # the memory to allow for each worker
POLL_S = 0.02


class CompilerPool:
    """Failures are not raised: a kernel that the pool does not compile is compiled on its first call."""

    def __init__(self, warm_ups: Sequence[WarmUp], *, niceness: int = 0) -> None:
        self._warm_ups = list(warm_ups)
        self._niceness = niceness
        self._workers: list[subprocess.Popen[bytes]] = []
        self._stopped = False
        self.fraction = 0.0  # the share compiled of the kernels found so far; it never decreases

    def run(self) -> None:
        """Return when workers have filled the cache, or after `stop`."""
        with suppress(OSError), self._started(worker_count()) as board:
            running = True
            while running and not self._stopped:
                time.sleep(POLL_S)
                running = self._all_running()  # before the board is read, so that the last kernel counts
                self.fraction = max(self.fraction, board.fraction())

    def take_part(self, report: Callable[[float], None]) -> None:
        """Run the warm-ups in this process, and compile each kernel that no worker has claimed."""
        met: set[str] = set()

        def compile_or_wait(kernel: Missing) -> None:
            if (note := board.post(kernel)) not in met:
                met.add(note)
                board.compile(note, kernel)
                while note not in board.notes("done") and self._all_running():
                    time.sleep(POLL_S)
                # Progress would read 100% until a worker has posted kernels that are still to come.
                if board.notes("posted") - met:
                    self.fraction = max(self.fraction, board.fraction())
                    report(self.fraction)

        others = self._started(worker_count() - 1)
        with suppress(Exception), others as board, _gc_paused(), on_miss(compile_or_wait):
            for warm_up in self._warm_ups:
                warm_up()

    def stop(self) -> None:
        """Make `run` return. Any thread may call this."""
        self._stopped = True

    def _all_running(self) -> bool:
        """Any exit ends the wait: either all is done, or the worker failed and its claim will never end."""
        return all(worker.poll() is None for worker in self._workers)

    @contextmanager
    def _started(self, workers: int) -> Iterator["JobBoard"]:
        with tempfile.TemporaryDirectory(prefix="saccade-compile-") as folder:
            board = JobBoard(Path(folder))
            board.job.write_bytes(pickle.dumps((self._warm_ups, self._niceness)))
            try:
                self._workers += (_start_worker(folder) for _ in range(workers))
                yield board
            finally:
                for worker in self._workers:
                    with worker:
                        worker.kill()


class JobBoard:
    """Shares out kernels between processes. A kernel's note is an empty file in a folder for each state."""

    def __init__(self, folder: Path) -> None:
        self.job = folder / "job"
        self._folder = folder
        for state in ("posted", "claimed", "done"):
            (folder / state).mkdir(exist_ok=True)

    def post(self, kernel: Missing) -> str:
        """Announce a kernel. Its note starts with its bytecode's length, an estimate of its compile time."""
        weight = len(kernel.dispatcher.py_func.__code__.co_code)
        note = f"{weight:08} {kernel.dispatcher._cache.entry_name(kernel.signature)}"
        (self._folder / "posted" / note).touch()
        return note

    def compile(self, note: str, kernel: Missing) -> None:
        """Claim and compile a kernel, unless it is already claimed."""
        try:
            (self._folder / "claimed" / note).touch(exist_ok=False)
        except FileExistsError:
            return
        kernel.dispatcher.compile(kernel.signature)
        (self._folder / "done" / note).touch()
        gc.collect(0)

    def notes(self, state: Literal["posted", "claimed", "done"]) -> set[str]:
        return {note.name for note in (self._folder / state).iterdir()}

    def fraction(self) -> float:
        done = sum(int(note[:8]) for note in self.notes("done"))
        return done / max(sum(int(note[:8]) for note in self.notes("posted")), 1)


@contextmanager
def _gc_paused() -> Iterator[None]:
    """numba makes millions of objects, so `JobBoard.compile` collects garbage once for each kernel."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def worker_count() -> int:
    """One worker for each core, limited by the free memory of the machine or container."""
    limits = [usable_cores(), MAX_WORKERS]
    with suppress(OSError, ValueError, IndexError):
        available_kb = Path("/proc/meminfo").read_text().partition("MemAvailable:")[2].split()[0]
        limits.append(int(available_kb) * 1024 // WORKER_BYTES)
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()) // WORKER_BYTES - 1)
    return max(1, min(limits))


def _start_worker(folder: str) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "saccade_server.jit.worker", folder],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.PIPE,  # the worker exits when this closes, even if its parent is killed
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
