"""What the benchmarks of the live service share: footage to play, and ways to watch a server."""

import asyncio
import contextlib
import itertools
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import av
import numpy as np
import psutil
from websockets.asyncio.client import connect

from saccade_server.sources.demo import DemoSource
from tests.serving import Server, eventually
from tests.sources.servers import ffmpeg

Arrival = tuple[float, dict[str, Any]]  # Unix time of receipt, and the event


def write_footage(path: Path, fps: int = 30, frames: int = 300, shrink: int = 1, seed: int = 0) -> Path:
    """The 640x480 demo scene with a camera's noise, as H.264. Its pace follows `fps`."""
    scene, random = DemoSource(seed), np.random.default_rng(seed)
    with av.open(str(path), "w") as file:
        stream = file.add_stream("libx264", fps, options={"preset": "veryfast", "crf": "23"})
        stream.width, stream.height = 640 // shrink, 480 // shrink
        for tick in range(frames):
            image = scene.frame_at(tick / 30)[::shrink, ::shrink]
            noisy = (image + random.integers(-3, 4, (*image.shape[:2], 1), np.int16)).clip(0, 255)
            file.mux(stream.encode(av.VideoFrame.from_ndarray(noisy.astype(np.uint8), "bgr24")))
        file.mux(stream.encode())
    return path


def as_motion_jpeg(video: Path, copy: Path, size: tuple[int, int] | None = None) -> Path:
    """A copy in a webcam's usual format and quality."""
    filters = "setpts=PTS-STARTPTS" + (f",scale={size[0]}:{size[1]}" if size else "")
    ffmpeg("-i", video, "-an", "-vf", filters, "-c:v", "mjpeg", "-q:v", 4, "-pix_fmt", "yuvj422p", copy)
    return copy


class JpegCamera(contextlib.AbstractContextManager):
    """Serves a Motion JPEG file round and round over HTTP. `sent_at` has each frame's Unix time, by path."""

    def __init__(self, video: Path, fps: float) -> None:
        with av.open(str(video)) as file:
            jpegs = [bytes(packet) for packet in file.demux(video=0) if packet.size]
        self.sent_at: dict[str, list[float]] = {}
        camera = self

        class Handler(BaseHTTPRequestHandler):
            disable_nagle_algorithm = True

            def do_GET(self) -> None:
                self.send_response(200)
                self.send_header("Content-Type", "multipart/x-mixed-replace; boundary=frame")
                self.end_headers()
                times = camera.sent_at[self.path] = []
                due = time.monotonic()
                with contextlib.suppress(OSError):
                    for jpeg in itertools.cycle(jpegs):
                        head = b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(
                            jpeg
                        )
                        part = head + jpeg + b"\r\n"
                        due += 1 / fps
                        time.sleep(max(0, due - time.monotonic()))
                        times.append(time.time())
                        self.wfile.write(part)

            def log_message(self, *_: object) -> None:
                pass

        class Listener(ThreadingHTTPServer):
            request_queue_size = 64

        self._server = Listener(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}/live"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def __exit__(self, *_: object) -> None:
        self._server.shutdown()
        self._server.server_close()


async def listen(url: str, seconds: float) -> list[tuple[float, Any]]:
    """Each message with the time it came. They are parsed later, to keep that out of the measurement."""
    messages = []
    async with connect(url, proxy=None, close_timeout=0.1) as socket:
        end = time.time() + seconds
        async for message in socket:
            messages.append((now := time.time(), message))
            if now > end:
                break
    return messages


def live_events(messages: list[tuple[float, Any]]) -> list[Arrival]:
    """The events of one source that came after its greeting, which ends with the status."""
    arrivals = [(at, json.loads(message)) for at, message in messages]
    return arrivals[next(i for i, (_, event) in enumerate(arrivals) if event["type"] == "status") + 1 :]


def latencies_ms(arrivals: list[Arrival]) -> list[float]:
    return [1000 * (at - event["captured_at"]) for at, event in arrivals if event["type"] == "gaze"]


def watch(server: Server, seconds: float) -> list[Arrival]:
    return live_events(asyncio.run(listen(server.ws("/ws/fixations"), seconds)))


def settle(server: Server) -> None:
    """Wait until every kernel is loaded: a change of profile is answered only after the last of them."""
    for profile in ("paper", "default"):
        server.http.patch("/api/config", json={"profile": profile}).raise_for_status()
    server.http.put("/api/templates", json={"demo": False}).raise_for_status()
    eventually(lambda: not psutil.Process(server.process.pid).children())
    time.sleep(1)


def cores_used(pid: int, seconds: float) -> float:
    process = psutil.Process(pid)
    before, began = sum(process.cpu_times()[:2]), time.monotonic()
    time.sleep(seconds)
    return (sum(process.cpu_times()[:2]) - before) / (time.monotonic() - began)


def peak_resident_mb(pid: int) -> float:
    """The most that the process ever held, by Linux's count."""
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def resident_mb(pid: int) -> float:
    return psutil.Process(pid).memory_info().rss / 1e6
