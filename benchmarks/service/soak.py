"""A million frames through one server, while locks, clients and sources come and go."""

import random
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import cv2
import psutil

from benchmarks.common import Result, options, report
from benchmarks.service.rig import resident_mb, settle, write_footage
from saccade_server.sources.demo import DemoSource
from tests.serving import Server, serving

FPS = 900  # of 160x120, so that the frames pass in minutes
WARM_UP, WARM_UP_VISITS = 0.1, 10  # memory is first read after this share of the frames, and these visits
WEBCAM = cv2.imencode(".jpg", DemoSource().frame_at(0))[1].tobytes()


def frames_seen(server: Server) -> int:
    return sum(source["frames"] for source in server.http.get("/api/sources").json())


def churn(server: Server, sources: int, chance: random.Random) -> None:
    """One visit by every kind of client."""
    http, source = server.http, f"?source=s{chance.randrange(sources)}"
    with (
        server.connect(f"/ws/fixations{source}&since=0") as events,
        server.connect(f"/ws/view{source}") as view,
    ):
        target = {"x": chance.uniform(30, 130), "y": chance.uniform(30, 90), "width": chance.uniform(16, 48)}
        http.post(f"/api/lock{source}", json=target).raise_for_status()
        seen = int(http.get(f"/api/frame.jpg{source}").headers["saccade-frame"])
        http.post(
            f"/api/lock{source}", json={**target, "x": 80, "add": True, "frame": seen}
        ).raise_for_status()
        for _ in range(3):
            events.recv()
            view.recv()
            view.send("ack")
        http.delete(f"/api/lock{source}").raise_for_status()
    http.post(f"/api/look{source}", json={"x": 5, "y": 5}).raise_for_status()
    settings = {"fovea_px": chance.choice([64, 128]), "framing": chance.choice(["off", "medium", "group"])}
    http.patch(f"/api/config{source}", json=settings).raise_for_status()
    with http.stream("GET", f"/api/{chance.choice(['fovea', 'crop'])}.mjpeg{source}") as stream:
        next(stream.iter_bytes())
    http.get("/metrics").raise_for_status()
    http.post("/api/sources", json={"kind": "browser"}).raise_for_status()
    with server.connect("/ws/camera") as camera:
        camera.send(WEBCAM)
        camera.recv()
    http.delete("/api/sources?source=browser").raise_for_status()


def at_rest(server: Server) -> tuple[float, int, int]:
    """Memory, threads and descriptors once the visitors have gone. A looping file is briefly closed."""
    time.sleep(3)
    process, samples = psutil.Process(server.process.pid), []
    for _ in range(9):
        samples.append((resident_mb(process.pid), process.num_threads(), process.num_fds()))
        time.sleep(0.05)
    memory, threads, descriptors = map(statistics.median_high, zip(*samples, strict=True))
    return memory, int(threads), int(descriptors)


def soak(video: Path, frames: int, sources: int, seed: int) -> Iterator[Result]:
    chance, visits = random.Random(seed), 0

    def run_until(count: float) -> int:
        nonlocal visits
        while (seen := frames_seen(server)) < count or visits < WARM_UP_VISITS:
            churn(server, sources, chance)
            visits += 1
            time.sleep(0.7)
        return seen

    with serving(*(f"s{index}={video}" for index in range(sources))) as server:
        began = time.monotonic()
        settle(server)
        run_until(frames * WARM_UP)
        before = at_rest(server)
        seen = run_until(frames)
        after = at_rest(server)
        faults = server.output().count("Traceback")
    growth = 100 * (after[0] / before[0] - 1)
    yield f"frames, in {time.monotonic() - began:.0f} s and with {visits} rounds of visitors", seen, True
    yield f"memory growth from {before[0]:.0f} MB after warm-up, %", growth, growth < 5
    yield f"threads gained over {before[1]}", after[1] - before[1], after[1] <= before[1]
    yield f"descriptors gained over {before[2]}", after[2] - before[2], after[2] <= before[2]
    yield "faults logged", faults, faults == 0


def main() -> int:
    parser = options(__doc__, needs_data=False)
    parser.add_argument("--frames", type=int, default=1_000_000)
    parser.add_argument("--sources", type=int, default=4, help="on a busy machine, 1 is quicker")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        video = write_footage(Path(folder, "scene.mp4"), FPS, frames=900, shrink=4, seed=arguments.seed)
        return report(soak(video, arguments.frames, arguments.sources, arguments.seed))


if __name__ == "__main__":
    sys.exit(main())
