"""Calibrating, following, resting and stopping, over delays, speeds, directions and frame rates."""

import itertools
import math
import sys
from collections.abc import Iterator
from statistics import mean
from typing import Any, NamedTuple

import numpy as np

from benchmarks.common import Result, options, report
from benchmarks.ptz.peers import MoveAndWait, Proportional
from benchmarks.ptz.rig import KINDS, Rig
from saccade_server.ptz.demo import Build
from saccade_server.ptz.demo.street import GARAGE

DELAYS_S, TOP_SPEEDS, RATES = (0.1, 0.3, 0.5, 0.8), (0.3, 1.0, 3.0), (10, 30)
GAINS = 1, 2, 4, 8
SPEED, CROSSING_S, GRACE_S = 1 / 6, 18.0, 2.0  # three views
STARTS = {"middle": 0.0, "edge": -0.45}


class Case(NamedTuple):
    build: Build
    fps: int
    seed: int
    way: int  # of the van


def cases(seed: int) -> list[Case]:
    """Every delay, speed and rate. Reversed axes, the van's way and two streets take turns among them."""
    found = []
    for index, (fps, delay_s, top) in enumerate(itertools.product(RATES, DELAYS_S, TOP_SPEEDS)):
        turn = index + seed + index // 12
        build = Build(delay_s, top_speeds=(top * (-1) ** turn, 0.7 * top * (-1) ** (turn // 2), 0.7))
        found.append(Case(build, fps, seed + index % 2, (-1) ** (turn // 4)))
    return found


def cross(rig: Rig, kind: str, start: float, way: int) -> float:
    """The van is there at full speed, and halts three views on. Gives its share in the middle half."""
    rig.drive(lambda t: way * (start + SPEED * min(t, CROSSING_S)), kind)
    rig.run(GRACE_S)
    return mean(shot.offset <= 0.25 for shot in rig.run(CROSSING_S - GRACE_S))


def last_command_s(rig: Rig) -> float:
    """From the van's halt, which the picture has just shown, to the last command."""
    stood_at = rig.t - rig.camera.motors.build.delay_s
    rig.run(7)
    return max(rig.commands[-1][0] - stood_at, 0)


def overrun(rig: Rig, kind: str, place: float, way: int) -> float:
    """The van sets off, and vanishes on its way. Gives how many views past that place the head turns."""
    rig.drive(lambda t: place + way * SPEED * t if t < 5 else None, "mover" if kind == "lock" else kind)
    return max(way * (shot.pose[0] - place) for shot in rig.run(10)) - 5 * SPEED


def trial(case: Case, kind: str, start: str, rig: Rig | None = None) -> dict[str, float]:
    rig = rig or Rig(case.build, case.fps, seed=case.seed)
    found = {"calibration_s": rig.calibrate(), "home": math.dist(rig.pose[:2], rig.shots[0].pose[:2])}
    rig.run(1)
    found["share"] = cross(rig, kind, STARTS[start], case.way)
    found["last_s"] = last_command_s(rig)
    end = case.way * (STARTS[start] + SPEED * CROSSING_S)
    found["overrun"] = overrun(rig, kind, end, -case.way)
    return found


def standing(case: Case) -> float:
    """The van stands near a corner, and is locked on."""
    rig = Rig(case.build, case.fps, seed=case.seed)
    rig.calibrate()
    rig.drive(lambda t: 0.35 * case.way, "lock", tilt=-0.15)
    return last_command_s(rig) - case.build.delay_s


def hidden(case: Case, kind: str, **picture: Any) -> float:
    """The overrun when the van goes behind a building, from where the last of it was seen."""
    rig = Rig(case.build, case.fps, seed=case.seed, garage=case.way * 1.0, **picture)
    rig.calibrate()
    rig.drive(lambda t: case.way * min(SPEED * t, 1.0), kind)
    return max(case.way * shot.pose[0] for shot in rig.run(10)) - (1.0 - GARAGE / 2)


def idle_commands(case: Case) -> int:
    rig = Rig(case.build, case.fps, seed=case.seed)
    calibrated_at = rig.calibrate()
    rig.run(600)
    return len(rig.commands_since(calibrated_at))


def bars(chosen: list[Case], kinds: list[str], verbose: bool) -> Iterator[Result]:
    every = []
    for kind, start in itertools.product(kinds, STARTS):
        found = [trial(case, kind, start) for case in chosen]
        for case, each in zip(chosen, found, strict=True) if verbose else ():
            figures = " ".join(f"{name} {value:.2f}" for name, value in each.items())
            print(f"  {case.fps} fps, {case.build.delay_s} s, {case.build.top_speeds[0]:4}/s: {figures}")
        shares = [each["share"] for each in found]
        yield f"{kind} from the {start}: share in the middle half, mean", mean(shares), True
        yield f"{kind} from the {start}: on the worst head", min(shares), min(shares) >= 0.9
        every += found
    for name, label, bar in (
        ("calibration_s", "seconds to calibrate and return", 20),
        ("home", "views from home after that", 0.03),
        ("last_s", "seconds from a halt to the last command", 3),
        ("overrun", "views of overrun after a loss", 1 / 3),
    ):
        yield f"{label}, worst", (worst := max(each[name] for each in every)), worst <= bar
    worst = max(hidden(case, kind) for case in chosen for kind in kinds)
    yield "views of overrun after it goes behind a building, worst", worst, worst <= 1 / 3
    worst = max(map(standing, chosen))
    yield "seconds from a lock on what stands to the last command, worst", worst, worst <= 3
    commands = idle_commands(chosen[0]) + idle_commands(chosen[-1])
    yield "commands in ten empty minutes, on two heads", commands, commands == 0


def peers(chosen: list[Case], kind: str) -> Iterator[Result]:
    makers = {"move-and-wait": lambda case: MoveAndWait(case.build, case.fps)}
    makers |= {f"gain {gain}": lambda case, gain=gain: Proportional(case.build, gain) for gain in GAINS}
    for name, make in makers.items():
        shares = []
        for case, start in itertools.product(chosen, STARTS.values()):
            rig = Rig(case.build, case.fps, controller=make(case), seed=case.seed)
            rig.run(2)
            shares.append(cross(rig, kind, start, case.way))
        yield f"{name}, {kind}: share in the middle half, mean", mean(shares), True
        yield f"{name}, {kind}: on the worst head", min(shares), True
        yield f"{name}, {kind}: share of runs that reach 0.9", float(np.mean(np.array(shares) >= 0.9)), True


def main() -> int:
    parser = options(__doc__, needs_data=False)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--every", type=int, default=1, help="take only every Nth head")
    parser.add_argument("--peers", choices=KINDS, help="measure the usual loops instead, on this kind")
    parser.add_argument("--verbose", action="store_true", help="print each head's figures")
    arguments = parser.parse_args()
    chosen = cases(arguments.seed)[:: -arguments.every]
    if arguments.peers:
        return report(peers(chosen, arguments.peers))
    return report(bars(chosen, arguments.kinds, arguments.verbose))


if __name__ == "__main__":
    sys.exit(main())
