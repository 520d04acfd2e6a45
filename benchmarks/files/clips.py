"""Videos to time `analyze` on, and the timing of a whole command."""

import subprocess
import sys
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import av
import cv2

from benchmarks.common import frames_of

FPS = 30
_METER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
"""


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float


def encode(path: Path, data: Path, size: tuple[int, int], count: int) -> Path:
    """The pedestrians as H.264, at this size."""
    with av.open(path, "w") as video:
        stream = video.add_stream("libx264", FPS, options={"preset": "veryfast", "crf": "23"})
        stream.width, stream.height = size
        for frame in islice(frames_of(data / "motion/pets/video.avi"), count):
            video.mux(stream.encode(av.VideoFrame.from_ndarray(cv2.resize(frame, size), "bgr24")))
        video.mux(stream.encode())
    return path


def repeat(clip: Path, times: int) -> Path:
    """The clip several times over, without encoding it again."""
    path = clip.with_stem(f"{clip.stem}x{times}")
    with av.open(clip) as source, av.open(path, "w") as video:
        original = source.streams.video[0]
        stream = video.add_stream_from_template(original)
        for turn in range(times):
            source.seek(0)
            for packet in source.demux(original):
                if packet.size:
                    packet.pts += turn * original.duration
                    packet.dts += turn * original.duration
                    packet.stream = stream
                    video.mux(packet)
    return path


def cost_of(*command: object) -> Cost:
    # From a small process, because a child's peak memory starts at its parent's.
    done = subprocess.run(
        [sys.executable, "-c", _METER, *map(str, command)], stdout=subprocess.PIPE, check=True
    )
    return Cost(*map(float, done.stdout.split()))
