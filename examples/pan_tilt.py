"""Steers a pan-tilt head toward the gaze: python pan_tilt.py [URL] [--riding]

Start the server with its camera's field of view, as in `saccade serve --fov 70`.
By default the camera is fixed and the head stands beside it. With --riding, the head carries the camera.
"""

import argparse
import math

from saccade_server.client import subscribe

TOP_SPEED_DEG_S = 120
DEAD_ZONE_DEG = 1.0  # keeps the servos from buzzing
RESPONSE_S = 0.2  # a riding camera shows each move late, and a quicker head would overshoot
LIMITS_DEG = (90, 45)


def move_head(pan_deg: float, tilt_deg: float) -> None:
    """Put your servo driver here. Right and up are positive."""
    print(f"pan {pan_deg:.2f} tilt {tilt_deg:.2f}", flush=True)


def approach(angle: float, error: float, dt: float, limit: float) -> float:
    if abs(error) < DEAD_ZONE_DEG:
        return angle
    step = min(abs(error) * (1 - math.exp(-dt / RESPONSE_S)), TOP_SPEED_DEG_S * dt)
    return max(-limit, min(limit, angle + math.copysign(step, error)))


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("url", nargs="?", default="http://127.0.0.1:8000")
parser.add_argument("--riding", action="store_true")
arguments = parser.parse_args()

head, last_t = (0.0, 0.0), math.inf
for gaze in subscribe(arguments.url, types=["gaze"]):
    if gaze.pan_deg is None:
        raise SystemExit("the server sends no angles; start it with --fov DEGREES")
    dt, last_t = min(max(gaze.t - last_t, 0), 0.1), gaze.t
    wanted = gaze.pan_deg, gaze.tilt_deg
    errors = wanted if arguments.riding else (wanted[0] - head[0], wanted[1] - head[1])
    moved = tuple(approach(head[axis], errors[axis], dt, LIMITS_DEG[axis]) for axis in (0, 1))
    if moved != head:
        head = moved
        move_head(*head)
