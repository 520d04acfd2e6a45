"""The first `saccade analyze` on a machine, with no kernel cached, beside another version of the project."""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import SACCADE, Result, options, report

HERE = Path(__file__).parents[2]
COMMAND = ["analyze", "demo", "--duration", "8"]  # long enough to follow a mover


def processor_s() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def first_and_second(project: Path) -> tuple[float, float, float]:
    """Seconds for the first run, processor seconds for it, and seconds for the next."""
    with tempfile.TemporaryDirectory() as cache:
        env = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(project)}
        runs = []
        for _ in range(2):
            start, used = time.perf_counter(), processor_s()
            subprocess.run([*SACCADE, *COMMAND], env=env, cwd=project, capture_output=True, check=True)
            runs.append((time.perf_counter() - start, processor_s() - used))
    return *runs[0], runs[1][0]


def measure(other: Path | None, rounds: int) -> Iterator[Result]:
    projects = {"this": HERE} | ({"other": other.absolute()} if other else {})
    runs = [{name: first_and_second(path) for name, path in projects.items()} for _ in range(rounds)]
    firsts = {}
    for name in projects:
        first, processor, second = map(statistics.median, zip(*(run[name] for run in runs), strict=True))
        firsts[name] = first
        yield f"{name} version: first run, s", first, True
        yield f"{name} version: first run, processor s", processor, True
        yield f"{name} version: second run, s", second, True
    if other:
        ratio = firsts["this"] / firsts["other"]
        yield f"first run on {os.cpu_count()} cores, this over other", ratio, ratio <= 2 / 3


if __name__ == "__main__":
    parser = options(__doc__, needs_data=False)
    parser.add_argument("--beside", type=Path, metavar="DIR", help="a checkout of the other version")
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    sys.exit(report(measure(given.beside, given.rounds)))
