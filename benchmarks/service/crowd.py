"""Many subscribers on one source, and many sources in one server."""

import asyncio
import contextlib
import gc
import json
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import Result, options, report
from benchmarks.service.rig import (
    cores_used,
    latencies_ms,
    listen,
    live_events,
    resident_mb,
    settle,
    write_footage,
)
from tests.serving import Server, serving
from tests.sources.rigs import narrow_socket

JOINING_S = 2  # left out, as all connect at the same instant


async def crowd(server: Server, count: int, seconds: float) -> list[list[tuple[float, Any]]]:
    return await asyncio.gather(
        *(listen(server.ws("/ws/fixations"), seconds + JOINING_S) for _ in range(count))
    )


def meets_gap(socket: Any) -> bool:
    return any(json.loads(socket.recv())["type"] == "gap" for _ in range(2000))


def subscribers(video: Path, count: int, stalled_count: int, seconds: float) -> Iterator[Result]:
    with serving(video) as server, contextlib.ExitStack() as stack:
        settle(server)
        stalled = [
            stack.enter_context(server.connect(sock=narrow_socket(server), max_queue=1, ping_interval=None))
            for _ in range(stalled_count)
        ]
        gc.disable()  # this process's own pauses are not the server's
        with ThreadPoolExecutor(1) as pool:
            cores = pool.map(cores_used, [server.process.pid], [seconds])
            own = time.process_time()
            heard = asyncio.run(crowd(server, count - stalled_count, seconds))
            own = (time.process_time() - own) / (seconds + JOINING_S)
        gc.enable()
        memory, gaps = resident_mb(server.process.pid), sum(map(meets_gap, stalled))
    missed, latencies = 0, []
    for arrivals in map(live_events, heard):
        numbers = [event["seq"] for _, event in arrivals if "seq" in event]
        missed += sum(after - before - 1 for before, after in pairwise(numbers))
        latencies += latencies_ms(arrivals)[JOINING_S * 30 :]
    median, p99 = np.percentile(latencies, [50, 99])
    yield f"{count} subscribers, {stalled_count} stalled: events that the others missed", missed, missed == 0
    yield "  their median latency, ms", median, True
    yield "  their p99 latency, ms", p99, p99 <= 50
    yield "  cores used by the server", next(cores), True
    yield "  cores used by the subscribers", own, True
    yield "  stalled ones that got a gap once they read again", gaps, gaps == stalled_count
    yield "  resident, MB", memory, True


def sources(video: Path, count: int, seconds: float) -> Iterator[Result]:
    def totals() -> np.ndarray:
        listed = server.http.get("/api/sources").json()
        return np.sum([(source["frames"], source["dropped"]) for source in listed], axis=0)

    def seconds_played() -> float:
        return server.http.get("/api/state").json()["gaze"]["captured_at"]

    with serving(*[video] * count) as server:
        settle(server)
        before, began = totals(), seconds_played()
        cores = cores_used(server.process.pid, seconds)
        (seen, dropped), due = totals() - before, (seconds_played() - began) * 30 * count
        memory = resident_mb(server.process.pid)
    # A file that cannot be decoded in time plays slowly and drops nothing, so count against the clock too.
    lost = 100 * max(dropped / (seen + dropped), 1 - seen / due)
    yield f"{count} sources of 640x480 H.264 at 30 fps: frames dropped or late, %", lost, lost < 1
    yield "  cores used, decoding included", cores, True
    yield "  resident, MB", memory, True


def main() -> int:
    parser = options(__doc__, needs_data=False)
    parser.add_argument("--subscribers", type=int, default=200, help="a twentieth of them stall; 0 skips")
    parser.add_argument("--sources", type=int, default=16, help="0 skips")
    parser.add_argument("--seconds", type=float, default=55, help="a stalled queue takes about 45 s to fill")
    arguments, status = parser.parse_args(), 0
    with tempfile.TemporaryDirectory() as folder:
        video = write_footage(Path(folder, "scene.mp4"), seed=arguments.seed)
        if count := arguments.subscribers:
            status |= report(subscribers(video, count, count // 20, arguments.seconds))
        if arguments.sources:
            status |= report(sources(video, arguments.sources, min(arguments.seconds, 30)))
    return status


if __name__ == "__main__":
    sys.exit(main())
