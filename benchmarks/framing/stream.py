"""`serve --stream-to`: how far sound is from picture, what a stalled receiver does, and what it costs."""

import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import product
from pathlib import Path

import psutil

from benchmarks.common import Result, options, report
from benchmarks.framing.sync import claps_in, write_claps
from benchmarks.service.rig import resident_mb, settle, write_footage
from tests.outputs.stream_receiver import StreamReceiver
from tests.serving import Server, eventually, serving
from tests.sources.servers import broadcasting, ffmpeg
from tests.support import free_port

MOST_ERROR_MS = 60
CLIP_S = 5.3
CLAPS_S = (1, 3)
WINDOW_S = 20  # over which each figure is taken
STALL_S = 60
SCHEMES = ("rtmp", "rtsp", "udp")


def worst_lag_ms(recording: Path, last_s: float) -> float:
    """Of the tones behind their flashes, near the recording's end. A flash with no tone gives a large lag."""
    flashes, tones, end_s = claps_in(recording, by_stamps=True)
    flashes = [flash for flash in flashes if end_s - last_s < flash < end_s - 0.5]
    lags = [min((tone - flash for tone in tones), key=abs) for flash in flashes]
    return 1000 * max(lags, key=abs)


def synchrony(folder: Path, seconds: float) -> Iterator[Result]:
    """One source is a looping file with an uneven frame rate, and the other is live at 25 fps."""
    clip = write_claps(folder / "uneven.mp4", CLIP_S, CLAPS_S)
    ffmpeg("-i", clip, "-vf", "fps=25:round=up,scale=320:240", "-g", 25, folder / "even.mp4")
    camera = f"udp://127.0.0.1:{free_port()}"
    with ExitStack() as stack:
        receivers = {
            (source, scheme): stack.enter_context(StreamReceiver(scheme))
            for source, scheme in product(("file", "live"), SCHEMES)
        }
        flags = [f"--stream-to={source}={receiver.url}" for (source, _), receiver in receivers.items()]
        stack.enter_context(serving(f"file={clip}", f"live={camera}", "--aspect", "9:16", *flags))

        def record(when: str, length_s: float, outage: bool = False) -> Iterator[Result]:
            for (source, scheme), receiver in receivers.items():
                receiver.start(folder / f"{source}-{scheme}.mkv", length_s)
            if outage:
                with broadcasting(folder / "even.mp4", "-f", "mpegts", camera):
                    time.sleep(15)
                time.sleep(6)
            with broadcasting(folder / "even.mp4", "-f", "mpegts", camera):
                recordings = {key: receiver.finished(length_s + 60) for key, receiver in receivers.items()}
            for (source, scheme), recording in recordings.items():
                lag_ms = worst_lag_ms(recording, min(WINDOW_S, length_s / 2))
                yield f"{source} by {scheme}, {when}: worst ms of lag", lag_ms, abs(lag_ms) <= MOST_ERROR_MS

        yield from record(f"after {seconds:g} s", seconds)
        yield from record("after the receiver reconnects", WINDOW_S)
        yield from record("after the live source drops out", 3 * WINDOW_S, outage=True)


def cores(server: Server) -> float:
    """With those of its senders."""
    main = psutil.Process(server.process.pid)
    processes = [main, *main.children()]
    before = sum(sum(process.cpu_times()[:2]) for process in processes)
    time.sleep(WINDOW_S)
    return (sum(sum(process.cpu_times()[:2]) for process in processes) - before) / WINDOW_S


def dropped_during(server: Server, seconds: float) -> int:
    before = server.source()["dropped"]
    time.sleep(seconds)
    return server.source()["dropped"] - before


def cost(folder: Path) -> Iterator[Result]:
    """For 720p at 30 fps, with a camera's noise and with sound."""
    clip = folder / "720p.mp4"
    scene = write_footage(folder / "scene.mp4")
    ffmpeg("-i", scene, "-f", "lavfi", "-i", "sine", "-shortest", "-s", "1280x720", "-aspect", "16:9", clip)
    with serving(clip, "--framing", "full") as server:
        settle(server)
        yield "720p, no stream: cores", cores(server), True
        yield f"720p, no stream: frames dropped in {STALL_S} s", dropped_during(server, STALL_S), True
    with (
        StreamReceiver("rtmp") as receiver,
        serving(clip, "--framing", "full", "--stream-to", receiver.url) as server,
    ):
        time.sleep(WINDOW_S)  # the other kernels load meanwhile
        yield "720p, receiver absent: cores", cores(server), True
        receiver.start(folder / "720p.mkv")
        eventually(lambda: server.http.get("/healthz").is_success)
        yield "720p, streaming: cores", cores(server), True
        before_mb = resident_mb(server.process.pid)
        receiver.stall()
        dropped = dropped_during(server, STALL_S)
        yield f"720p, receiver stalled: frames dropped in {STALL_S} s", dropped, dropped <= STALL_S * 30 / 100
        yield "720p, receiver stalled: MB of growth", resident_mb(server.process.pid) - before_mb, True


if __name__ == "__main__":
    parser = options(__doc__, needs_data=False)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--only", choices=["synchrony", "cost"])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        short = arguments.only != "cost" and report(synchrony(Path(scratch), arguments.seconds))
        short |= arguments.only != "synchrony" and report(cost(Path(scratch)))
    sys.exit(short)
