"""What tests of several parts share."""

import os
import shutil
import socket
import subprocess
import sys

import cv2
import numpy as np
import pytest

SACCADE = [sys.executable, "-m", "saccade_server"]


def saccade(*args, **options):
    """Run the command line to its end."""
    return subprocess.run([*SACCADE, *map(str, args)], capture_output=True, text=True, timeout=180, **options)


def assert_refused(done, *words):
    """A user's mistake gets a non-zero status and one line that holds these words."""
    assert done.returncode != 0
    assert len(done.stderr.strip().splitlines()) == 1, done.stderr
    for word in words:
        assert word in done.stderr, done.stderr


def missing(what):
    """Skip for want of a system program, except in CI, which installs them all."""
    if os.environ.get("CI"):
        pytest.fail(f"{what} is missing, and CI must install it")
    pytest.skip(f"needs {what}")


def program(name):
    return shutil.which(name) or shutil.which(name, path="/usr/sbin") or missing(name)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def backdrop(width, height, seed=0):
    """A colour picture with a photo's statistics: overlapping discs of every size, slightly soft."""
    rng = np.random.default_rng(seed)
    image = np.full((height, width, 3), 120, np.uint8)
    for radius in np.sort(3 / np.sqrt(rng.uniform(0.0005, 1, width * height // 250)))[::-1]:
        colour = np.clip(rng.uniform(50, 190) + rng.normal(0, 14, 3), 0, 255).tolist()
        centre = int(rng.integers(width)), int(rng.integers(height))
        cv2.circle(image, centre, int(radius), colour, -1, cv2.LINE_AA)
    return cv2.GaussianBlur(image, (0, 0), 0.8)


class Clock:
    """Stands in for the `time` module, and moves only when it is slept on."""

    def __init__(self):
        self._now = 0.0

    def perf_counter(self):
        return self._now

    def thread_time(self):
        return 0.0

    def sleep(self, seconds):
        self._now += seconds
