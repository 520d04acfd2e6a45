"""A simulated pan-tilt camera, for `--ptz demo`, the tests and the benchmarks.

Read `camera`, which films the `street` from where the `motors` point. `head` runs both on the real clock.
"""

from saccade_server.ptz.demo.camera import Build, SimulatedCamera
from saccade_server.ptz.demo.head import DemoHead

__all__ = ["Build", "DemoHead", "SimulatedCamera"]
