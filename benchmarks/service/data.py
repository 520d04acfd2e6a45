"""The data folder: what it costs, how a long history pages, and what outlasts a kill."""

import contextlib
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from benchmarks.common import SACCADE, Result, options, report
from benchmarks.service.rig import as_motion_jpeg, settle
from saccade_server.live.store.database import Database
from saccade_server.live.store.visits import StoredVisit, insert_visit
from tests import crashes
from tests.serving import serving
from tests.visitors import write_visitors

SIZES = (1_000, 100_000)
HISTORY_S = 29 * 86400


def fill(folder: Path, count: int, seed: int) -> int:
    """A month of visits, in which one source, one label and one zone are rare. Gives the middle one's id."""
    choose = random.Random(seed).choices
    database = Database(folder)
    times = np.linspace(time.time() - HISTORY_S, time.time() - 60, count).round(3)
    with contextlib.closing(database), contextlib.closing(database.connect()) as connection, connection:
        for started_at in times:
            [source] = choose(["door", "yard", "shed"], [10, 10, 1])
            [label] = choose(["face", "car", "cat"], [10, 10, 1])
            [zones] = choose([(), ("step",), ("step", "gate")], [10, 10, 1])
            names = {"source": source, "label": label, "zones": zones}
            visit = StoredVisit(
                id=round(1000 * started_at),
                subject=1,
                state="ended",
                started_at=started_at,
                duration_s=3,
                **names,
            )
            insert_visit(connection, visit, 0)
    return round(1000 * times[count // 2])


def paging(work: Path, seed: int) -> Iterator[Result]:
    folders = [work / str(count) for count in SIZES]
    middles = [fill(folder, count, seed) for folder, count in zip(folders, SIZES, strict=True)]
    starts = [[], []]
    for _ in range(7):
        for folder, times in zip(folders, starts, strict=True):
            began = time.perf_counter()
            with serving("demo", "--data", folder):
                times.append(time.perf_counter() - began)
    few, many = map(statistics.median, starts)
    yield (
        f"a start with {SIZES[1]:,} visits, {many:.2f} s, over one with {SIZES[0]:,}",
        many / few,
        many < 1.1 * few,
    )
    with serving("browser", "--data", folders[0]) as small, serving("browser", "--data", folders[1]) as large:
        for server in (small, large):
            settle(server)
        for query in (
            "?",
            "?before={}",
            "?label=cat",
            "?source=door&zone=step",
            "?source=shed&label=dog",
            "/choices",
        ):
            times = [[], []]
            for _ in range(100):
                for server, middle, own in zip((small, large), middles, times, strict=True):
                    began = time.perf_counter()
                    server.http.get("/api/visits" + query.format(middle)).raise_for_status()
                    own.append(time.perf_counter() - began)
            few, many = map(statistics.median, times)
            yield (
                f"  the same for /api/visits{query.format('ID')}, {1000 * many:.1f} ms",
                many / few,
                many <= 2 * few,
            )


def cost(h264: Path, work: Path, seconds: float) -> Iterator[Result]:
    """Both servers run at once, on one core, so that they meet the same machine."""
    for name, video in {"H.264": h264, "Motion JPEG": as_motion_jpeg(h264, work / "webcam.avi")}.items():
        with serving(video) as plain, serving(video, "--data", work / name) as keeping:
            both = [psutil.Process(server.process.pid) for server in (plain, keeping)]
            for server, process in zip((plain, keeping), both, strict=True):
                settle(server)
                for thread in process.threads():
                    with contextlib.suppress(psutil.NoSuchProcess):
                        psutil.Process(thread.id).cpu_affinity(psutil.Process().cpu_affinity()[-1:])
            before = np.array([sum(process.cpu_times()[:2]) for process in both])
            time.sleep(seconds)
            without, kept = np.array([sum(process.cpu_times()[:2]) for process in both]) - before
            count = len(keeping.http.get("/api/visits").json())
        yield (
            f"{name}, {count} visits: processor time with --data, over without",
            kept / without,
            kept <= 1.05 * without,
        )


def kills(work: Path, count: int, seed: int) -> Iterator[Result]:
    """Every fifth server is also killed once while it starts. `crashes.check` raises if anything is lost."""
    video = write_visitors(work / "door.mp4", empty_s=0)
    arguments = "demo", f"a={video}", f"b={video}", "--data", work / "killed"
    moments = random.Random(seed)
    ledger = crashes.Ledger()
    for number in range(count):
        if number % 5 == 0:
            with subprocess.Popen(
                [*SACCADE, "serve", "--port", "0", *arguments], stdout=subprocess.DEVNULL
            ) as early:
                time.sleep(moments.uniform(0.5, 2))
                early.kill()
        crashes.live_and_kill(arguments, ledger, moments.uniform(0, 4))
    with serving(*arguments) as server:
        crashes.check(server, ledger)
    yield f"confirmed changes, all kept through {count} kills", ledger.changes, ledger.changes > 0
    yield "announced visits, all kept", len(ledger.visits), bool(ledger.visits)


if __name__ == "__main__":
    parser = options(__doc__, needs_data=False)
    parser.add_argument("measure", choices=["paging", "cost", "kills"], help="cost needs --data")
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--kills", type=int, default=100)
    args = parser.parse_args()
    if args.measure == "cost" and not args.data:
        parser.error("cost needs --data")
    with tempfile.TemporaryDirectory() as folder:
        if args.measure == "paging":
            sys.exit(report(paging(Path(folder), args.seed)))
        if args.measure == "kills":
            sys.exit(report(kills(Path(folder), args.kills, args.seed)))
        sys.exit(report(cost(args.data / "people/find_025/video.mp4", Path(folder), args.seconds)))
