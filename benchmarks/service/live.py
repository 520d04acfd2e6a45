"""One 640x480 source at 30 fps: start-up, memory, teaching a lock, idle cost and Ctrl-C."""

import contextlib
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

import httpx
import numpy as np
from websockets.sync.client import connect

from benchmarks.common import Result, options, report
from benchmarks.service.rig import (
    cores_used,
    latencies_ms,
    peak_resident_mb,
    resident_mb,
    settle,
    watch,
    write_footage,
)
from tests.serving import Server, eventually, next_event, serving
from tests.support import free_port

ONLY_READING = """
import sys, time, av
due = time.monotonic()
while True:
    with av.open(sys.argv[1]) as file:
        file.streams.video[0].thread_count = 1
        for _ in file.decode(video=0):
            due += 1 / 30
            time.sleep(max(0, due - time.monotonic()))
"""


def seconds_to_first_event(server: Server, began: float) -> float:
    with server.connect() as socket:
        next_event(socket, "gaze")
        return time.monotonic() - began


def longest_stall_ms(server: Server) -> float:
    """The longest wait between two gazes while five locks are taught; 33 ms is none at all."""
    with ThreadPoolExecutor(1) as pool:
        watching = pool.submit(watch, server, 3)
        for x in (120, 220, 320, 420, 520):
            time.sleep(0.4)
            server.http.post("/api/lock", json={"x": x, "y": 260, "width": 90}).raise_for_status()
    server.http.delete("/api/lock")
    times = [at for at, event in watching.result() if event["type"] == "gaze"]
    return 1000 * max(after - before for before, after in pairwise(times))


def page_and_picture_s(port: int, began: float) -> tuple[float, float]:
    """As a browser that is opened at once would see them."""

    def has_page() -> bool:
        with contextlib.suppress(httpx.TransportError):
            return httpx.get(f"http://127.0.0.1:{port}/", timeout=60, trust_env=False).is_success
        return False

    eventually(has_page)
    page_s = time.monotonic() - began
    with connect(f"ws://127.0.0.1:{port}/ws/view?preview=true", proxy=None, close_timeout=0.1) as socket:
        socket.recv(timeout=60)
        return page_s, time.monotonic() - began


def first_start(video: Path) -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as cache, ThreadPoolExecutor(1) as pool:
        began, port = time.monotonic(), free_port()
        early = pool.submit(page_and_picture_s, port, began)
        with serving(video, "--port", port, env={"NUMBA_CACHE_DIR": cache}) as server:
            for what, seconds in zip(("page", "live picture"), early.result(), strict=True):
                yield f"the viewer's {what} with no kernel cached, s", seconds, seconds <= 5
            seconds = seconds_to_first_event(server, began)
            yield "first event with no kernel cached, s", seconds, seconds <= 20
            p99 = np.percentile(latencies_ms(watch(server, 5)), 99)
            yield "p99 latency while the other kernels compile, ms", p99, p99 <= 15
            settle(server)
            yield "all other kernels ready after, s", time.monotonic() - began, True
            memory = peak_resident_mb(server.process.pid)
            yield "peak resident in that first start, MB", memory, memory <= 300


def later_starts(video: Path) -> Iterator[Result]:
    with serving(video) as server:
        settle(server)
    times = []
    for _ in range(3):
        began = time.monotonic()
        with serving(video) as server:
            times.append(seconds_to_first_event(server, began))
            stall = longest_stall_ms(server) if len(times) == 3 else 0
    yield "first event with kernels cached, median of 3, s", (median := statistics.median(times)), median <= 3
    yield "longest wait for a gaze while locks are taught at once after, ms", stall, stall <= 100


def running(video: Path, seconds: float) -> Iterator[Result]:
    with serving(video) as server:
        settle(server)
        for label, measure in (("resident", resident_mb), ("peak resident", peak_resident_mb)):
            memory = measure(server.process.pid)
            yield f"{label} with every kernel loaded, MB", memory, memory <= 300

        with (
            subprocess.Popen([sys.executable, "-c", ONLY_READING, video]) as reader,
            ThreadPoolExecutor() as pool,
        ):
            time.sleep(1)
            serving_cost, reading = pool.map(cores_used, (server.process.pid, reader.pid), (seconds / 2,) * 2)
            reader.kill()
        yield "only decoding the frames, % of a core", 100 * reading, True
        extra = 100 * (serving_cost - reading)
        yield "the service above that with nobody watching, % of a core", extra, extra <= 5

        with server.connect(), server.connect("/ws/view"), server.http.stream("GET", "/api/fovea.mjpeg"):
            began = time.monotonic()
            server.stop()
            yield "Ctrl-C to exit with clients attached, s", (took := time.monotonic() - began), took <= 2


def main() -> int:
    parser = options(__doc__, needs_data=False)
    parser.add_argument("--seconds", type=float, default=20, help="how long the running server is measured")
    parser.add_argument("--cached-only", action="store_true", help="leave out the start with an empty cache")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        video = write_footage(Path(folder, "scene.mp4"), seed=arguments.seed)
        status = report(later_starts(video)) | report(running(video, arguments.seconds))
        return status if arguments.cached_only else status | report(first_start(video))


if __name__ == "__main__":
    sys.exit(main())
