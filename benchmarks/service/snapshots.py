"""Readers of snapshots that are slow, or have stalled."""

import contextlib
import itertools
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from benchmarks.common import Result, options, report
from benchmarks.service.rig import resident_mb, settle
from saccade_server.client import snapshots
from saccade_server.live.snapshot_log import MAX_BYTES
from saccade_server.snapshot import Snapshot
from tests.faces import room, scene_with
from tests.serving import serving
from tests.sources.rigs import narrow_socket

PETS_S = 80
STALLED = 50


def slow_reader(video: Path) -> Iterator[Result]:
    ids = []
    with serving(video) as server:
        for snapshot in itertools.takewhile(lambda each: each.t < PETS_S, snapshots(server.url)):
            ids.append(snapshot.id)
            time.sleep(2)
    missed = ids[-1] + 1 - len(set(ids))
    yield f"a reader that takes 2 s for each of {len(ids)} snapshots: missed", missed, missed == 0


def stalled_readers(folder: Path, seed: int) -> Iterator[Result]:
    """Large, grainy faces are each sent twice a second, until three times the bound has gone by."""
    picture = scene_with(room(1920, 1080), (500, 500, 350), (1400, 500, 350))
    grain = np.random.default_rng(seed).normal(0, 12, picture.shape)
    cv2.imwrite(str(folder / "faces.png"), (picture + grain).clip(0, 255).astype(np.uint8))
    with serving(folder / "faces.png") as server, contextlib.ExitStack() as stack:
        settle(server)
        server.http.patch("/api/config", json={"faces": False, "snapshot_every_s": 0.1}).raise_for_status()
        for x in (500, 1400):
            place = {"x": x, "y": 500, "width": 700, "height": 700, "add": True}
            server.http.post("/api/lock", json=place).raise_for_status()
        reader = iter(snapshots(server.url))
        largest = len(next(reader).jpeg)
        time.sleep(5)
        before_mb = resident_mb(server.process.pid)
        before = server.source()
        options = {"max_queue": 1, "ping_interval": None}
        stalled = [
            stack.enter_context(server.connect("/ws/snapshots", sock=narrow_socket(server), **options))
            for _ in range(STALLED)
        ]
        sent = 0
        while sent < 3 * MAX_BYTES:
            size = len(next(reader).jpeg)
            sent += size
            largest = max(largest, size)
        grown_mb = resident_mb(server.process.pid) - before_mb
        after = server.source()
        told = sum(any(Snapshot.from_message(each.recv()).missed for _ in range(50)) for each in stalled)
    dropped = after["dropped"] - before["dropped"]
    bound_mb = (MAX_BYTES + STALLED * 3 * largest) / 1e6
    yield (
        f"{STALLED} stalled readers: frames dropped, of {after['frames'] - before['frames']}",
        dropped,
        dropped == 0,
    )
    yield f"  growth in MB, where the bound is {bound_mb:.0f}", grown_mb, grown_mb <= bound_mb
    yield "  those that were told what they missed", told, told == STALLED


if __name__ == "__main__":
    args = options(__doc__).parse_args()
    with tempfile.TemporaryDirectory() as work:
        parts = slow_reader(args.data / "motion/pets/video.avi"), stalled_readers(Path(work), args.seed)
        sys.exit(report(itertools.chain(*parts)))
