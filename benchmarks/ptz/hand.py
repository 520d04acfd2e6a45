"""Steering the 24 simulated heads by hand: a click, a preset after long following, and a move's end."""

import math
import sys
import time
from collections.abc import Iterator
from statistics import median

import numpy as np

from benchmarks.common import Result, options, report
from benchmarks.ptz.following import Case, cases
from benchmarks.ptz.rig import SIZE, Rig
from saccade_server import Config, Eye
from saccade_server.ptz import Autotracker, Head, Speeds
from saccade_server.ptz.demo import SimulatedCamera
from saccade_server.ptz.demo.camera import VIEW_RAD

NEAR = 0.05  # of the picture's width
CLICKS = 4


def place_of(pose: tuple[float, ...], x: float, y: float) -> tuple[float, float]:
    """The true pan and tilt that would bring a pixel to the middle, through a pinhole."""
    width, height = SIZE
    right, up = (offset * VIEW_RAD / width / math.exp(pose[2]) for offset in (x - width / 2, height / 2 - y))
    angle = pose[1] * VIEW_RAD
    up, ahead = up * math.cos(angle) + math.sin(angle), math.cos(angle) - up * math.sin(angle)
    return pose[0] + math.atan2(right, ahead) / VIEW_RAD, math.atan2(up, math.hypot(right, ahead)) / VIEW_RAD


def hold(rig: Rig, span_s: float, **speeds: float) -> None:
    """Repeats a move five times a second, as the viewer does."""
    for _ in range(round(5 * span_s)):
        rig.send(rig.pilot.move(**speeds))
        rig.run(0.2)


def finish(rig: Rig) -> None:
    rig.run(120, until=lambda: not (rig.pilot.command or rig.pilot.recorder.pending))


def click(rig: Rig, x: float, y: float) -> tuple[float, float]:
    """The time until the late video shows the point near the middle for good, and its last distance."""
    goal, began = place_of(rig.pose, x, y), rig.t
    rig.pilot.aim(x, y)
    first = len(rig.shots)
    finish(rig)
    shots = rig.shots[first:]
    away = [math.dist(shot.pose[:2], goal) * math.exp(shot.pose[2]) for shot in shots]
    far = [shot.t for shot, distance in zip(shots, away, strict=True) if distance > NEAR]
    return math.inf if away[-1] > NEAR else max(far, default=began) - began + 1 / rig.fps, away[-1]


def clicks(case: Case) -> list[tuple[float, float]]:
    """Each is anywhere in the picture, and starts from home."""
    rig, found = Rig(case.build, case.fps, seed=case.seed), []
    rig.calibrate()
    for x, y in np.random.default_rng([case.seed, case.fps, round(100 * case.build.delay_s)]).random(
        (CLICKS, 2)
    ):
        found.append(click(rig, x * SIZE[0], y * SIZE[1]))
        rig.pilot.go_to("home")
        finish(rig)
    return found


def preset_error(case: Case, minutes: float, zoom_s: float = 0.0) -> float:
    """A preset about a view from home. Then the van drives to and fro, without ever passing home."""
    rig = Rig(case.build, case.fps, seed=case.seed, config=Config(seed=case.seed, ptz_yield_s=1))
    rig.calibrate()
    for _ in range(2):
        click(rig, SIZE[0] * (0.5 - 0.45 * case.way), 0.4 * SIZE[1])
    hold(rig, zoom_s, zoom=1)
    rig.pilot.store("gate")
    finish(rig)
    stored = rig.pose
    rig.pilot.go_to("home")
    finish(rig)
    rig.drive(lambda t: case.way * min(t / 6, 1.6 + math.sin(t / 7) + 0.15 * math.sin(t / 2)), "subject")
    rig.run(60 * minutes)
    if rig.pilot.state != "following":
        print(f"  it had lost the van: {case}")
    rig.pilot.go_to("gate")
    finish(rig)
    return max(math.dist(rig.pose[:2], stored[:2]) * math.exp(stored[2]), abs(rig.pose[2] - stored[2]) / 2)


def stop_s(case: Case) -> float:
    """On the real clock, from the last command by hand to the head's Stop."""
    camera, eye, stops = SimulatedCamera(case.build, lambda t: None, SIZE, seed=case.seed), Eye(), []

    class Motors(Head):
        def move(self, speeds: Speeds) -> None:
            camera.motors.command(time.monotonic(), speeds)
            if not any(speeds):
                stops.append(time.monotonic())

    def film(span_s: float) -> None:
        for _ in range(round(span_s * case.fps)):
            tracker.see(eye.step(camera.frame_at(now := time.monotonic()), now))
            time.sleep(1 / case.fps)

    with Autotracker(Motors()) as tracker:
        tracker.enable(False)
        film(0.5)
        for _ in range(2):
            last_at = time.monotonic()
            tracker.move(pan=0.5)
            film(0.2)
        film(0.8)
        return max(stops) - last_at


def measure(chosen: list[Case], minutes: float, zoom_s: float) -> Iterator[Result]:
    found = np.array([clicks(case) for case in chosen])
    seconds = median(np.median(found[..., 0], axis=1))
    yield "seconds to bring a click within 5% of the middle, on the median head", seconds, seconds <= 3
    yield "the same, for the slowest click on any head", found[..., 0].max(), True
    yield "picture widths from the middle in the end, worst", (worst := found[..., 1].max()), worst <= NEAR
    yield "seconds from the last move to Stop, worst", (worst := max(map(stop_s, chosen))), worst <= 0.6
    errors = [preset_error(case, minutes, zoom_s) for case in chosen]
    yield f"picture widths from a preset after {minutes:g} minutes of following, median", median(errors), True
    yield "the same, worst", max(errors), max(errors) <= NEAR


def main() -> int:
    parser = options(__doc__, needs_data=False)
    parser.add_argument("--every", type=int, default=1, help="take only every Nth head")
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument(
        "--zoom-s", type=float, default=0, help="zoom in for this long before the preset is stored"
    )
    arguments = parser.parse_args()
    return report(measure(cases(arguments.seed)[:: -arguments.every], arguments.minutes, arguments.zoom_s))


if __name__ == "__main__":
    sys.exit(main())
