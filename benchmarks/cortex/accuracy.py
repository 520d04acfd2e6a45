"""The V1 pathway on generated scenes over photos: direction, distractions, and cost beside Farneback."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import count
from typing import Any

import cv2
import numpy as np

from benchmarks.common import Result, grey, options, race, report
from benchmarks.cortex import scenes
from benchmarks.cortex.scenes import Mover, Weather, film
from saccade_server import Config, Eye

SETTLE_S = 0.5  # frames before this are not scored
Photo = Callable[[], np.ndarray]
Distraction = Callable[[np.random.Generator], Weather] | None

# A name, what is drawn over the scene, how it is filmed, and whether a bar of 90% applies.
DISTRACTIONS: list[tuple[str, Distraction, dict[str, Any], bool]] = [
    ("blinking lamp", scenes.blinking, {}, True),
    ("snow", scenes.snow, {}, True),
    ("rain", scenes.rain, {}, True),
    ("screen static", scenes.static, {}, False),
    ("snow, twice as thick", partial(scenes.snow, count=800), {}, False),
    ("snow, three times as thick", partial(scenes.snow, count=1200), {}, False),
    ("lamp in snow", scenes.together(scenes.blinking, scenes.snow), {}, False),
    ("lamp in snow, 10 fps", scenes.together(scenes.blinking, scenes.snow), {"fps": 10}, False),
    ("lamp in snow, 60 fps", scenes.together(scenes.blinking, scenes.snow), {"fps": 60}, False),
    ("snow, camera panning", scenes.snow, {"pan_px_per_s": 90}, False),
]


def direction_errors(
    photo: np.ndarray,
    rng: np.random.Generator,
    thing: np.ndarray,
    degrees: float,
    px_per_frame: float,
    **how: Any,
) -> list[float]:
    """How far `direction_deg` is from the truth in each of 20 frames; 180 if it is null."""
    fps = how.get("fps", 30)
    duration_s = SETTLE_S + 20 / fps
    mover = Mover(thing, scenes.straight(degrees, px_per_frame * fps, duration_s))
    # When the camera pans, the truth is the motion against the scene.
    dx, dy = np.subtract(mover.centre_at(1), mover.centre_at(0))
    degrees = math.degrees(math.atan2(-dy, dx + how.get("pan_px_per_s", 0)))
    eye, errors = Eye(Config(faces=False, cortex=True)), []
    for frame, t in film(photo, rng, [mover], duration_s, **how):
        seen = eye.step(frame, t).events[-1].direction_deg
        if t >= SETTLE_S:
            errors.append(180.0 if seen is None else abs((seen - degrees + 180) % 360 - 180))
    return errors


def shares_on(
    frames: Iterator[tuple[np.ndarray, float]], mover: Mover, configs: Sequence[Config]
) -> list[float]:
    """For each config, the share of frames with the gaze on the mover."""
    eyes, hits = [Eye(config) for config in configs], []
    for frame, t in frames:
        glances = [eye.step(frame, t) for eye in eyes]
        if t >= SETTLE_S:
            hits.append([mover.holds(glance.x, glance.y, t) for glance in glances])
    return np.mean(hits, axis=0).tolist()


def two_ways(rng: np.random.Generator, wanted_deg: float, other_deg: float) -> list[Mover]:
    """For 2 s, a mover that goes the wanted way, and a larger, bolder one that does not."""
    return [
        Mover(scenes.square(rng, 40, 60), scenes.straight(wanted_deg, 90, 2, (160, 240))),
        Mover(scenes.square(rng, 64, 128), scenes.straight(other_deg, 90, 2, (480, 240))),
    ]


def directions(photo: Photo, rng: np.random.Generator) -> Iterator[Result]:
    cases: list[tuple[int, str, dict[str, Any]]] = [(speed, "", {}) for speed in (1, 2, 4, 8, 14)]
    cases += [
        (8, ", 10 fps", {"fps": 10}),
        (2, ", 60 fps", {"fps": 60}),
        (4, ", panning", {"pan_px_per_s": 60}),
    ]
    for speed, note, how in cases:
        errors = [
            direction_errors(photo(), rng, scenes.any_thing(rng, i + i // 8), 45 * i, speed, **how)
            for i in range(16)
        ]
        name, barred = f"{speed} px a frame{note}", speed <= 8 and not how
        worst = float(np.median(errors, axis=1).max())
        yield f"{name}: frames within 15 degrees", float(np.mean(np.array(errors) <= 15)), True
        yield f"{name}: median error, degrees", float(np.median(errors)), True
        yield f"{name}: median error of the worst of 16 clips", worst, worst <= 15 or not barred


def distractions(photo: Photo, rng: np.random.Generator, clips: int = 8) -> Iterator[Result]:
    for name, weather, how, barred in DISTRACTIONS:
        shares = []
        for i in range(clips):
            mover = Mover(scenes.any_thing(rng, i), scenes.circling(rng, rng.uniform(60, 200)))
            frames = film(photo(), rng, [mover], 3, weather and weather(rng), **how)
            shares.append(shares_on(frames, mover, [Config(faces=False, cortex=True), Config(faces=False)]))
        on, off = np.mean(shares, axis=0)
        yield f"{name}: on the mover", on, on >= 0.9 or not barred
        yield f"{name}: on the mover without the cortex", off, True


def nothing_to_see(photo: Photo, rng: np.random.Generator, clips: int = 4) -> Iterator[Result]:
    for name, weather, _, _ in DISTRACTIONS[:4]:
        drawn = np.zeros(2)
        for _ in range(clips):
            eyes = Eye(Config(faces=False, cortex=True)), Eye()
            for frame, t in film(photo(), rng, [], 3, weather and weather(rng)):
                drawn += [
                    any(e.type == "fixation" and e.cause == "motion" for e in eye.step(frame, t).events)
                    for eye in eyes
                ]
        yield f"{name} alone: motion fixations in {3 * clips} s", drawn[0], True
        yield f"{name} alone: the same without the cortex", drawn[1], True


def wanted_direction(photo: Photo, rng: np.random.Generator) -> Iterator[Result]:
    for apart in (180, 90, 60):
        shares = []
        for wanted in range(0, 360, 45):
            movers = two_ways(rng, wanted, wanted + apart)
            configs = [
                Config(faces=False, cortex=True, direction_deg=wanted),
                Config(faces=False, cortex=True),
            ]
            shares.append(shares_on(film(photo(), rng, movers, 2), movers[0], configs))
        chosen, free = np.mean(shares, axis=0)
        yield f"rival {apart} degrees off: on the wanted mover", chosen, chosen >= 0.9
        yield f"rival {apart} degrees off: the same with no direction set", free, True


def speed(photo: Photo, rng: np.random.Generator) -> Iterator[Result]:
    def stepper(**settings: Any) -> Callable[[np.ndarray], object]:
        eye, ticks = Eye(Config(**settings)), count()
        return lambda frame: eye.step(frame, next(ticks) / 30).events

    def farneback(size: tuple[int, int]) -> Callable[[np.ndarray], object]:
        last = [np.zeros(size[::-1], np.uint8)]

        def flow(frame: np.ndarray) -> object:
            last.append(cv2.resize(grey(frame), size, interpolation=cv2.INTER_AREA))
            return cv2.calcOpticalFlowFarneback(last.pop(0), last[0], None, 0.5, 3, 15, 3, 5, 1.2, 0)

        return flow

    mover = Mover(scenes.square(rng), scenes.circling(rng))
    for name, how in (("", {}), (", panning in snow", {"weather": scenes.snow(rng), "pan_px_per_s": 90})):
        frames = [frame for frame, _ in film(photo(), rng, [mover], 1, **how)]
        frames += frames[-2:0:-1]
        runners = {"on": stepper(cortex=True), "off": stepper(), "small": farneback((160, 120))}
        us = race(frames, runners) | race(frames[:6], {"full": farneback((640, 480))})
        added = us["on"] - us["off"]
        yield f"ms added to a 640x480 frame{name}", added / 1000, added <= 1000
        yield f"  over Farneback's {us['full'] / 1000:.1f} ms", added / us["full"], added < us["full"] / 5
        yield f"  over Farneback's {us['small'] / 1000:.1f} ms at 160x120", added / us["small"], True


PARTS = {part.__name__: part for part in (directions, distractions, nothing_to_see, wanted_direction, speed)}


def main() -> int:
    parser = options(__doc__)
    parser.add_argument("--only", choices=PARTS, nargs="+", default=PARTS)
    args = parser.parse_args()
    cv2.setNumThreads(1)
    photos, status = sorted((args.data / "stills").glob("*.jpg")), 0
    for name in args.only:
        rng = np.random.default_rng(args.seed)
        status |= report(PARTS[name](lambda rng=rng: cv2.imread(str(rng.choice(photos))), rng))
    return status


if __name__ == "__main__":
    sys.exit(main())
