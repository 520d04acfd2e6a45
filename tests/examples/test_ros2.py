"""Runs `ros2_cases.py` in ROS 2's own environment, and off the network: DDS listens on every interface."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import missing, program

CASES = Path(__file__).with_name("ros2_cases.py")


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's network namespaces")
def test_the_node_in_a_network_namespace():
    as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
    with_loopback = ["sh", "-c", '"$0" link set lo up && exec "$@"', program("ip")]
    isolated = [program("unshare"), "--net", *as_root, *with_loopback]
    probe = subprocess.run([*isolated, "true"], capture_output=True, text=True)
    if probe.returncode:
        pytest.skip(f"DDS needs a network namespace of its own, which is refused: {probe.stderr.strip()}")
    folder = os.environ.get("ROS_TEST_ENV") or missing("ROS_TEST_ENV, made by .ci/make_ros_env")
    options = ["--noconftest", "-n0", "-p", "no:cacheprovider", "--tb=short", "--timeout=100"]
    command = [*isolated, Path(folder, "bin/python"), "-m", "pytest", *options, CASES]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
