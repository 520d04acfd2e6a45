"""Runs the pan-tilt loop on your own servos: python pan_tilt.py [SOURCE]

SOURCE is the camera that the servos carry. With none, a simulated camera stands in for both.
"""

import argparse
import contextlib

from saccade_server import Eye
from saccade_server.ptz import Autotracker, Head, Speeds, make_head
from saccade_server.sources import make_source


class Servos(Head):
    def move(self, speeds: Speeds) -> None:
        """Put your driver here. Each speed is from -1 to 1; which way and how fast need not be known."""
        print(f"pan {speeds.pan:+.2f} tilt {speeds.tilt:+.2f}", flush=True)
        if simulated:
            simulated.move(speeds)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("source", nargs="?")
source = parser.parse_args().source
simulated = None if source else make_head("demo")

eye, state = Eye(), ""
camera = simulated.source if simulated else make_source(source)
with contextlib.suppress(KeyboardInterrupt), camera, Autotracker(Servos()) as tracker:
    for image, t in camera:
        tracker.see(eye.step(image, t))
        if tracker.state != state:
            state = tracker.state
            print(state, tracker.problem() or "", flush=True)
