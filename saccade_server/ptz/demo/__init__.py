"""A simulated pan-tilt camera, for `--ptz demo`, the tests and the benchmarks.

Read `camera`, which films the panorama that `street` paints. `head` runs that camera in real time.
"""

from saccade_server.ptz.demo.camera import Build, SimulatedCamera
from saccade_server.ptz.demo.head import DemoHead

__all__ = ["Build", "DemoHead", "SimulatedCamera"]
