"""Following a mover through what real cameras add: poor pictures, uneven timing, odd mounts, zoom."""

import dataclasses
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from benchmarks.common import Result, options, report
from benchmarks.ptz.following import Case, trial
from benchmarks.ptz.rig import Rig
from saccade_server import Config
from saccade_server.ptz import Speeds
from saccade_server.ptz.demo import Build

BUILD = Build(0.5, top_speeds=(-1.5, 1.0, 0.7))


def photographs(folder: Path, seed: int) -> np.ndarray:
    """Three rows of nine, as a panorama."""
    paths = np.random.default_rng(seed).choice(sorted(map(str, folder.glob("*.jpg"))), (3, 9), replace=False)
    small = [
        [cv2.resize(cv2.imread(path), (240, 186), interpolation=cv2.INTER_AREA) for path in row]
        for row in paths
    ]
    return np.vstack([np.hstack(row) for row in small])


def night(rig: Rig, random: np.random.Generator) -> None:
    def show(picture: np.ndarray) -> np.ndarray:
        grey = cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY)
        return (0.35 * grey + random.normal(0, 3, grey.shape)).clip(0, 255).astype(np.uint8)

    rig.show = show


def compression(rig: Rig, _: np.random.Generator) -> None:
    rig.show = lambda picture: cv2.imdecode(
        cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, 25])[1], 1
    )


def caption(rig: Rig, _: np.random.Generator) -> None:
    def show(picture: np.ndarray) -> np.ndarray:
        picture = cv2.putText(
            picture.copy(), f"2024-05-01 12:00:{int(rig.t):02}", (6, 14), 0, 0.4, (255,) * 3
        )
        return cv2.putText(picture, "Camera 01", (240, 172), 0, 0.4, (255,) * 3)

    rig.show = show


def repeats(rig: Rig, random: np.random.Generator) -> None:
    last: list[np.ndarray] = []

    def show(picture: np.ndarray) -> np.ndarray:
        if not last or random.random() > 0.25:
            last[:] = [picture]
        return last[0]

    rig.show = show


def shake(rig: Rig, random: np.random.Generator) -> None:
    def show(picture: np.ndarray) -> np.ndarray:
        move = np.column_stack([np.eye(2), random.normal(0, 0.7, 2)])
        return cv2.warpAffine(picture, move, rig.camera.size, borderMode=cv2.BORDER_REFLECT)

    rig.show = show


def uneven_commands(rig: Rig, random: np.random.Generator) -> None:
    done_at = [0.0]

    def obey(t: float, speeds: Speeds) -> None:
        done_at[0] = max(done_at[0], t + random.uniform(0, 0.15))
        rig.camera.motors.command(done_at[0], speeds)

    rig.obey = obey


def slow_answers(rig: Rig, _: np.random.Generator) -> None:
    """As the driver does it: a command waits for the last one's answer, and a newer one takes its place."""
    waiting: list[Speeds] = []
    free_at, rig.pilot.call_s = [0.0], 0.4

    def obey(t: float, speeds: Speeds | None = None) -> None:
        waiting[:] = waiting if speeds is None else [speeds]
        if waiting and t >= free_at[0]:
            free_at[0] = t + (0.4 if any(waiting[0]) else 0.8)  # ONVIF's stop is two requests
            rig.camera.motors.command(t + 0.2, waiting.pop())

    def show(picture: np.ndarray) -> np.ndarray:
        obey(rig.t)
        return picture

    rig.obey, rig.show = obey, show


def looking_down(rig: Rig, _: np.random.Generator) -> None:
    rig.camera.motors.pose[1] = rig.road = -0.33


def hazards(data: Path | None, seed: int) -> dict[str, dict[str, Any]]:
    def built(**changes: Any) -> dict[str, Build]:
        return {"build": dataclasses.replace(BUILD, **changes)}

    found: dict[str, dict[str, Any]] = {
        "night": {"spoil": night},
        "heavy compression": {"spoil": compression},
        "a clock on the picture": {"spoil": caption},
        "a quarter of frames repeated": {"spoil": repeats},
        "a shaking pole": {"spoil": shake},
        "commands up to 0.15 s late": {"spoil": uneven_commands},
        "a head that takes 0.4 s to answer": {"spoil": slow_answers},
        "looking 22 degrees down": {"spoil": looking_down, **built(ends=((-9, 9), (-0.45, 0), (0, 2)))},
        "5 fps": {"fps": 5},
        "a heavy head": built(inertia_s=0.3),
        "VISCA's steps": built(steps=(24, 20, 8), curve=1.8),
        "one speed only": built(steps=(1, 1, 1), top_speeds=(0.4, 0.3, 0.5)),
        "a van 5% wide": {"van_width": 0.05},
        "a van 35% wide": {"van_width": 0.35},
        "zoom on": {"config": Config(ptz_zoom=4)},
    }
    return found | (
        {"photographs": {"panorama": photographs(data / "stills", seed), "config": Config(faces=False)}}
        if data
        else {}
    )


def measure(
    seed: int,
    kind: str = "mover",
    spoil: Callable[[Rig, np.random.Generator], None] | None = None,
    build: Build = BUILD,
    fps: int = 15,
    **more: Any,
) -> dict[str, float]:
    rig = Rig(build, fps, seed=seed, **more)
    if spoil:
        spoil(rig, np.random.default_rng(seed))
    return trial(Case(build, fps, seed, (-1) ** seed), kind, "middle", rig)


def results(data: Path | None, seed: int) -> Iterator[Result]:
    for name, hazard in hazards(data, seed).items():
        found = measure(seed, **hazard)
        yield f"{name}: seconds to calibrate", found["calibration_s"], found["calibration_s"] <= 20
        yield f"{name}: share in the middle half", found["share"], found["share"] >= 0.9
        calm = found["last_s"] <= 3 or name == "zoom on"  # a mover that halts is lost, and the zoom widens
        yield f"{name}: seconds from a halt to the last command", found["last_s"], calm
        yield f"{name}: views of overrun", found["overrun"], found["overrun"] <= 1 / 3


if __name__ == "__main__":
    arguments = options(__doc__, needs_data=False).parse_args()
    sys.exit(report(results(arguments.data, arguments.seed)))
