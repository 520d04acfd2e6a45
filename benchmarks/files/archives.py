"""Two workers against one single-threaded worker on 16 clips: whole commands, start-up included."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from distributed import LocalCluster

from benchmarks.common import SACCADE, Result, options, report
from benchmarks.files.clips import cost_of, encode

CLIPS = 16
FRAMES = 600


def measure(folder: Path, data: Path) -> Iterator[Result]:
    archive = folder / "archive"
    archive.mkdir()
    clip = encode(folder / "clip.mp4", data, (1280, 720), FRAMES)
    for number in range(CLIPS):
        shutil.copy(clip, archive / f"{number}.mp4")
    results = []

    def seconds(*how: object) -> float:
        out = folder / f"out{len(results)}"
        spent = cost_of(*SACCADE, "analyze", archive, "--out", out, *how).wall_s
        results.append({path.name: path.read_bytes() for path in out.glob("*.jsonl")})
        return spent

    cost_of(*SACCADE, "analyze", clip, "--duration", 1)  # compiles the kernels, if need be
    one = seconds("--jobs", 1)
    yield f"one worker, {CLIPS} clips of {FRAMES} frames at 1280x720, seconds", one, True
    gain = one / seconds("--jobs", 2)
    yield "--jobs 2, times as fast", gain, gain >= 1.7
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        for state in ("new", "used before"):  # a new worker first has to load the kernels
            gain = one / seconds("--dask", cluster.scheduler_address)
            yield f"--dask, two workers, {state}, times as fast", gain, gain >= 1.7
    same = sum(all(result.get(name) == data for result in results) for name, data in results[0].items())
    yield "outputs with the same bytes in every run", same, same == CLIPS


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        sys.exit(report(measure(Path(name), options(__doc__).parse_args().data)))
