"""The processor time of the whole `serve` process, beside a plain OpenCV loop at the same pace.

Unwatched, the loop only reads. Watched, it also encodes each frame, as a hand-made webcam page does.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from benchmarks.common import Result, options, report
from benchmarks.service.rig import as_motion_jpeg, settle
from tests.serving import serving

PLAIN_LOOP = """
import sys, time, cv2
cv2.setNumThreads(1)
due = time.monotonic()
while True:
    video = cv2.VideoCapture(sys.argv[1], cv2.CAP_FFMPEG, [cv2.CAP_PROP_N_THREADS, 1])
    while (frame := video.read()[1]) is not None:
        if sys.argv[2] == "True":
            cv2.imencode(".jpg", frame, [cv2.IMWRITE_JPEG_QUALITY, 80])
        due += 1 / 25
        time.sleep(max(0, due - time.monotonic()))
"""
BARS = {"Motion JPEG": (0.8, 0.7), "H.264": (1.15, 1.2)}  # unwatched and watched
MIN_FPS = 23


def race(video: Path, watched: bool, seconds: float, flags: list[str]) -> tuple[float, float, float]:
    """The cores that the server and the loop use while both run, and the server's messages a second."""
    path = "/ws/view?width=1280&fovea=false" if watched else "/ws/fixations?types=gaze"
    with (
        serving(video, *flags) as server,
        subprocess.Popen([sys.executable, "-c", PLAIN_LOOP, video, str(watched)]) as loop,
    ):
        try:
            settle(server)
            time.sleep(4)
            both = psutil.Process(server.process.pid), psutil.Process(loop.pid)
            with server.connect(path) as socket:
                before = np.array([sum(process.cpu_times()[:4]) for process in both])
                end = time.monotonic() + seconds
                count = 0
                while time.monotonic() < end:
                    socket.recv(timeout=10)
                    count += 1
                    if watched:
                        socket.send("ack")
                ours, theirs = (
                    np.array([sum(process.cpu_times()[:4]) for process in both]) - before
                ) / seconds
        finally:
            loop.kill()
    return ours, theirs, count / seconds


def cost(h264: Path, seconds: float, flags: list[str]) -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        videos = {"Motion JPEG": as_motion_jpeg(h264, Path(folder, "webcam.avi")), "H.264": h264}
        for name, video in videos.items():
            for watched, bar in zip((False, True), BARS[name], strict=True):
                ours, theirs, fps = race(video, watched, seconds, flags)
                label = (
                    f"{name}, {'watched' if watched else 'unwatched'}: {ours:.3f} of a core, {fps:.0f} fps"
                )
                yield f"{label}, over the loop", ours / theirs, ours / theirs <= bar and fps >= MIN_FPS


if __name__ == "__main__":
    parser = options(__doc__)
    parser.add_argument("--seconds", type=float, default=12, help="for each measure")
    parser.add_argument("--clip", default="people/find_025", help="a folder of the data, at 25 fps")
    parser.add_argument("--flags", default="", help="more for the server, as --flags='--config a.toml'")
    args = parser.parse_args()
    sys.exit(report(cost(next((args.data / args.clip).glob("video.*")), args.seconds, args.flags.split())))
