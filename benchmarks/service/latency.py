"""From reading a frame to a subscriber having its gaze, beside a bare thread that only sends a message."""

import asyncio
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from websockets.asyncio.client import connect

from benchmarks.common import Result, options, report
from benchmarks.service.rig import (
    JpegCamera,
    as_motion_jpeg,
    latencies_ms,
    listen,
    live_events,
    settle,
    write_footage,
)
from tests.serving import Server, serving


async def race(
    server: Server, bare_url: str, seconds: float, viewer: bool
) -> tuple[list[float], list[float]]:
    """One loop listens to both, so that each meets the same load and the same reader."""

    async def view() -> None:
        async with connect(server.ws("/ws/view"), proxy=None) as socket:
            async for _ in socket:
                await socket.send("ack")

    viewing = asyncio.create_task(view()) if viewer else None
    ours, bare = await asyncio.gather(listen(server.ws("/ws/fixations"), seconds), listen(bare_url, seconds))
    if viewing:
        viewing.cancel()
    return latencies_ms(live_events(ours)), latencies_ms([(at, json.loads(text)) for at, text in bare])


def measure(
    label: str, arguments: list[object], bare_url: str, seconds: float, viewer: bool = False
) -> Iterator[Result]:
    with serving(*arguments) as server:
        settle(server)
        ours, bare = asyncio.run(race(server, bare_url, seconds, viewer))
        source = server.source()
    median, p99 = np.percentile(ours, [50, 99])
    ratio, plain = median / np.median(bare), label == "no faces"
    yield f"{label}: median, ms", median, median <= 3
    yield "  p99, ms", p99, p99 <= 15
    yield "  the step's median, ms", source["step_ms"], True
    yield f"  median over the bare thread's {np.median(bare):.3f} ms", ratio, ratio <= 1.5 or not plain
    if not plain and not viewer:
        yield "  subjects in view at the end", sum(source["subjects"].values()), True


def from_jpeg_bytes(label: str, video: Path, seconds: float) -> Iterator[Result]:
    """Timed from when the camera writes a frame."""

    def since_sent_ms(path: str, arrivals: list[float]) -> list[float]:
        sent = np.array(camera.sent_at[path])
        return list(1000 * (arrivals - sent[np.searchsorted(sent, arrivals) - 1]))

    async def listen_to_both(*urls: str) -> list[list[tuple[float, str]]]:
        return await asyncio.gather(*(listen(url, seconds) for url in urls))

    with JpegCamera(video, 25) as camera, serving(camera.url) as server:
        command = [sys.executable, "-m", "benchmarks.service.decoding", f"{camera.url}/peer"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as peer:
            try:
                assert peer.stdout
                peer_url = f"ws://127.0.0.1:{int(peer.stdout.readline())}"
                settle(server)
                events, messages = asyncio.run(listen_to_both(server.ws("/ws/fixations"), peer_url))
            finally:
                peer.kill()
    ours = since_sent_ms("/live", [at for at, event in live_events(events) if event["type"] == "gaze"])
    theirs = since_sent_ms("/live/peer", [at for at, _ in messages])
    yield f"Motion JPEG, {label}, from the bytes: median, ms", np.median(ours), True
    for name, average in (("median", np.median), ("mean", np.mean)):
        ratio = average(ours) / average(theirs)
        yield f"  {name} over the {average(theirs):.2f} ms of a loop that decodes in colour", ratio, ratio < 1


def main() -> int:
    parser = options(__doc__, needs_data=False)
    parser.add_argument("--seconds", type=float, default=20, help="for each measure")
    parser.add_argument("--faces", type=Path, metavar="VIDEO", help="also play this video of people")
    parser.add_argument("--detector", type=Path, metavar="MODEL.onnx", help="also run this beside the faces")
    arguments, status = parser.parse_args(), 0
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen([sys.executable, "-m", "benchmarks.service.bare"], stdout=subprocess.PIPE) as bare,
    ):
        try:
            assert bare.stdout
            shared = f"ws://127.0.0.1:{int(bare.stdout.readline())}", arguments.seconds
            video = write_footage(Path(folder, "scene.mp4"), seed=arguments.seed)
            status |= report(measure("no faces", [video], *shared))
            status |= report(measure("with a viewer", [video], *shared, viewer=True))
            webcam = as_motion_jpeg(video, Path(folder, "webcam.avi"), (1280, 720))
            status |= report(from_jpeg_bytes("720p", webcam, arguments.seconds))
            if arguments.faces:
                webcam = as_motion_jpeg(arguments.faces, Path(folder, "faces.avi"))
                status |= report(from_jpeg_bytes("with faces", webcam, arguments.seconds))
                status |= report(measure("with faces", [arguments.faces], *shared))
            if arguments.detector:
                detecting = [arguments.faces or video, "--detector", arguments.detector]
                status |= report(measure("with a detector", detecting, *shared))
        finally:
            bare.kill()
    return status


if __name__ == "__main__":
    sys.exit(main())
