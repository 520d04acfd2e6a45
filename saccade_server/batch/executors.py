"""The two places where jobs run side by side: processes on this machine, and a Dask cluster."""

import ctypes
import logging
import multiprocessing
import os
import platform
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing.synchronize import Event

import cv2

from saccade_server.errors import SaccadeError, import_extra

CONNECT_TIMEOUT_S = 10
_M_TRIM_THRESHOLD = -1  # from malloc.h
_M_MMAP_THRESHOLD = -3

_stop: Event | None = None  # set in the processes of a local pool


@contextmanager
def local_pool(workers: int) -> Iterator[Executor]:
    """Single-threaded processes. When the block ends, they drop what they were doing and clean up."""
    # A fork starts with the kernels loaded, but is safe only on Linux and before any thread starts.
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    context = multiprocessing.get_context("fork") if can_fork else multiprocessing.get_context("spawn")
    stop = context.Event()
    pool = ProcessPoolExecutor(workers, context, _init_worker, (stop,))
    try:
        pool.submit(int)  # forks now
        yield pool
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def disable_malloc_trim() -> None:
    """Let this worker reuse the memory of one frame for the next.

    Dask tells glibc to hand back freed memory at once, which costs a page fault for every 4 kB decoded.
    """
    if "MALLOC_TRIM_THRESHOLD_" in os.environ and platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)  # the limits of glibc's own dynamic thresholds
        mallopt(_M_TRIM_THRESHOLD, 64 << 20)


def stop_if_asked() -> None:
    """In a worker, give up the job if its pool is closing."""
    if _stop and _stop.is_set():
        raise KeyboardInterrupt


def _init_worker(stop: Event) -> None:
    global _stop
    _stop = stop
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    cv2.setNumThreads(1)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@contextmanager
def dask_cluster(address: str, warn: Callable[[str], None]) -> Iterator[Executor]:
    """Connect to the scheduler at this address. Dask reassigns the jobs of a lost worker."""
    distributed = import_extra("distributed", "dask", "--dask")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # its failures come back as exceptions
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        advice = "give the one that `dask scheduler` prints"
        raise SaccadeError(f"cannot reach a Dask scheduler at {address}: {error}; {advice}") from error
    with client:
        if not client.nthreads():
            warn(f"the cluster at {address} has no workers yet; waiting for one")
        yield client.get_executor(pure=False)
