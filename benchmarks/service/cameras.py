"""Many Motion JPEG network cameras on one core: dropped frames, and memory for each camera and over time."""

import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from benchmarks.common import Result, options, report
from benchmarks.service.rig import JpegCamera, as_motion_jpeg, cores_used, resident_mb, settle, write_footage
from tests.serving import Server, eventually, serving

FPS = 15
SETTLING_S = 15  # for the face finder to have met each size of picture
HOUR_FRAMES = 3600 * FPS
FAST_FPS = 200  # at which the hour of video is played


def counts(server: Server) -> np.ndarray:
    listed = server.http.get("/api/sources").json()
    return np.sum([(source["frames"], source["dropped"]) for source in listed], axis=0)


def on_one_core(video: Path, count: int, seconds: float) -> tuple[float, float, float]:
    """The share of frames that are dropped or late, the cores used, and the resident megabytes."""
    with JpegCamera(video, FPS) as camera, serving(*(f"c{n}={camera.url}" for n in range(count))) as server:
        settle(server)
        process = psutil.Process(server.process.pid)
        core = process.cpu_affinity()[-1:]
        for thread in process.threads():  # later threads inherit it
            psutil.Process(thread.id).cpu_affinity(core)
        time.sleep(SETTLING_S)
        before, began = counts(server), time.monotonic()
        cores = cores_used(process.pid, seconds)
        (seen, dropped), due = counts(server) - before, (time.monotonic() - began) * FPS * count
        return max(dropped / (seen + dropped), 1 - seen / due), cores, resident_mb(process.pid)


def cameras(video: Path, count: int, seconds: float) -> Iterator[Result]:
    _, _, alone = on_one_core(video, 1, seconds)
    lost, cores, memory = on_one_core(video, count, seconds)
    yield f"{count} cameras at {FPS} fps on one core: frames dropped or late, %", 100 * lost, lost < 0.01
    yield "  share of that core", cores, True
    each = (memory - alone) / (count - 1)
    yield f"  MB for each camera after the first, which takes {alone:.0f}", each, each <= 20


def an_hour(video: Path) -> Iterator[Result]:
    with JpegCamera(video, FAST_FPS) as camera, serving(camera.url) as server:
        settle(server)
        eventually(lambda: counts(server)[0] > HOUR_FRAMES / 10, timeout=600)
        samples = []
        while counts(server)[0] < 1.1 * HOUR_FRAMES:
            samples.append(resident_mb(server.process.pid))
            time.sleep(1)
    growth = statistics.median(samples[-20:]) - statistics.median(samples[:20])
    yield f"growth of memory over {HOUR_FRAMES:,} frames, MB", growth, growth < 3


if __name__ == "__main__":
    parser = options(__doc__, needs_data=False)
    parser.add_argument("--cameras", type=int, default=16)
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--video", type=Path, help="play this, at 640x480, in place of the demo scene")
    parser.add_argument("--hour", action="store_true", help="also play an hour's frames, in five minutes")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        original = args.video or write_footage(Path(folder, "scene.mp4"), seed=args.seed)
        video = as_motion_jpeg(original, Path(folder, "webcam.avi"), (640, 480))
        status = report(cameras(video, args.cameras, args.seconds))
        sys.exit(status | report(an_hour(video) if args.hour else ()))
