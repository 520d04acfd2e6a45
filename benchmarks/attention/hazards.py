"""Generated scenes, each of one thing that fools a motion detector. The tests run them too."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from benchmarks.attention import weather
from benchmarks.attention.stage import Paint, Stage, Take, Thing, circling
from benchmarks.common import Result


class Hazard(NamedTuple):
    measure: Callable[[Stage], float]
    least: float = -np.inf
    most: float = np.inf

    def holds(self, value: float) -> bool:
        return self.least <= value <= self.most


WALKER = Thing(circling(320, 240, 150))


def shaking(stage: Stage) -> Callable[[float], tuple[float, float]]:
    return lambda t: tuple(stage.rng.normal(0, 3, 2))


def hunting(frame: np.ndarray, t: float) -> np.ndarray:
    return cv2.convertScaleAbs(frame, alpha=(1.0, 0.7, 1.15)[int(1.5 * t) % 3] * (1 + 0.06 * np.sin(63 * t)))


def switched_lamp(frame: np.ndarray, t: float) -> np.ndarray:
    return cv2.add(frame, (30.0 * (int(t) % 2),) * 3)


def recompressed(frame: np.ndarray, t: float) -> np.ndarray:
    """Coarse JPEG, sharper once a second like a key frame."""
    quality = 70 if round(30 * t) % 30 == 0 else 20
    return cv2.imdecode(cv2.imencode(".jpg", frame, (cv2.IMWRITE_JPEG_QUALITY, quality))[1], cv2.IMREAD_COLOR)


def leaves(stage: Stage) -> Paint:
    foliage = cv2.resize(stage.rng.integers(40, 130, (24, 24, 1), np.uint8), (192, 192))[..., None]

    def paint(frame: np.ndarray, t: float) -> None:
        x, y = round(16 + 5 * np.sin(7 * t) + 3 * np.sin(2.3 * t)), round(16 + 4 * np.sin(9 * t))
        frame[60:220, 60:220] = foliage[y : y + 160, x : x + 160]

    return paint


def clock(frame: np.ndarray, t: float) -> None:
    frame[60:110, 380:600] = 0
    cv2.putText(frame, f"12:30:{int(t):02}", (390, 100), cv2.FONT_HERSHEY_SIMPLEX, 1.4, (255, 255, 255), 3)


def screen(frame: np.ndarray, t: float) -> None:
    picture = np.random.default_rng(int(8 * t)).integers(30, 225, (6, 8, 3), np.uint8)
    frame[300:390, 440:560] = cv2.resize(picture, (120, 90))


def on_walker(seconds: float = 4, thing: Thing = WALKER, **how: Any) -> Hazard:
    return Hazard(lambda stage: stage.film(seconds, thing, **how).on(thing), least=0.95)


def unmoved(seconds: float = 4, **how: Any) -> Hazard:
    return Hazard(lambda stage: stage.film(seconds, **how).motion_fixations(), most=0)


def still_watching(stage: Stage, paint: Paint, box: tuple[int, int, int, int]) -> float:
    """Share of the time, once it has had 20 s to get used to it, that the eye spends on a restless place."""
    stage.settings = {**stage.settings, "when_still": "home"}
    take, (left, top, right, bottom) = stage.film(26, paint, fps=10), box
    x, y = take.path[take.times >= 20].T
    return float(np.mean((left <= x) & (x <= right) & (top <= y) & (y <= bottom)))


def past_leaves(stage: Stage) -> float:
    walker = Thing(circling(250, 230, 120, start_s=16))
    return stage.film(22, leaves(stage), walker, fps=15).on(walker, 16.5)


def cut_at(start_s: float) -> Paint:
    def other_scene(frame: np.ndarray, t: float) -> None:
        if t >= start_s:
            frame[:] = np.roll(frame, 200, axis=1)[::-1]

    return other_scene


def looks_after_cut(stage: Stage) -> float:
    """A new scene deserves quick looks again, however well the old one was known."""
    return sum(fixation.t >= 10 for fixation in stage.film(13, cut_at(10), fps=10).fixations)


def newcomer(stage: Stage) -> float:
    small = Thing(circling(500, 240, 60, start_s=0.4), side=48)
    return stage.film(3, Thing(circling(170, 240, 90), side=64), small).delay_s(small, 0.4)


def saccades_among_flashes(stage: Stage) -> float:
    places = stage.rng.uniform((80, 80), (560, 400), (45, 2))
    flashes = Thing(lambda t: tuple(places[int(15 * t)]), colour=(255, 255, 255))
    return stage.film(3, flashes).motion_fixations() / 3


def least_of_four(stage: Stage) -> float:
    places = (160, 130, 64), (480, 130, 32), (160, 350, 40), (480, 350, 48)
    things = [Thing(circling(x, y, 55, 80), side) for x, y, side in places]
    take = stage.film(12, *things, fps=20)
    return min(take.on(thing) for thing in things)


def plain_middle(stage: Stage) -> float:
    def wall(frame: np.ndarray, t: float) -> None:
        frame[:] = 60

    box = Thing(lambda t: (80 + 120 * t, 240), side=90, colour=(220, 220, 220))
    return stage.film(4, wall, box).error_px(box, 1.5)


def trembling_px(stage: Stage) -> float:
    """Mean step of the gaze on something that fidgets in one place."""
    fidget = Thing(lambda t: (200 + 2 * np.sin(19 * t), 200 + 2 * np.cos(13 * t)), side=60)
    take = stage.film(4, fidget)
    return float(np.hypot(*np.diff(take.path[30:], axis=0).T).mean()) if take.on(fidget, 1) > 0.9 else np.inf


def with_drops(stage: Stage) -> float:
    times = np.cumsum([0, *stage.rng.choice([1, 1, 1, 2, 3, 6], 60)]) / 30
    return stage.film(0, WALKER, times=times).on(WALKER)


def both(name: str, *layers: Callable[[Stage], Paint], false: int = 0, **how: Any) -> dict[str, Hazard]:
    """A nuisance must neither draw the eye in an empty scene, nor take it off a walker.

    The eye has half a second to learn it.
    """

    def film(stage: Stage, *things: Thing) -> Take:
        return stage.film(3, *(layer(stage) for layer in layers), *things, **how)

    return {
        f"{name}: false motion": Hazard(lambda stage: film(stage).motion_fixations(0.5), most=false),
        f"{name}: on target": Hazard(lambda stage: film(stage, WALKER).on(WALKER), least=0.95),
    }


def insects(stage: Stage) -> float:
    stage.settings = {**stage.settings, "least_motion_s": 0.5}
    return stage.film(5, weather.insects(stage), fps=15).motion_fixations()


FOLLOWED = Thing(lambda t: (380 + 6 * np.sin(3 * t), 220 + 4 * np.sin(5 * t)), side=60)

HAZARDS = {
    "heavy noise: false motion": unmoved(noise=15),
    "heavy noise: on target": on_walker(noise=15),
    "compression: false motion": unmoved(develop=recompressed),
    "exposure: false motion": unmoved(develop=hunting),
    "exposure: on target": on_walker(thing=Thing(WALKER.path, side=32, contrast=40), develop=hunting),
    "lamp: false motion": unmoved(develop=switched_lamp),
    "shake: false motion": Hazard(
        lambda stage: stage.film(4, view=shaking(stage)).motion_fixations(), most=0
    ),
    "shake: on target": Hazard(
        lambda stage: stage.film(4, WALKER, view=shaking(stage)).on(WALKER), least=0.95
    ),
    "slow pan: false motion": unmoved(view=lambda t: (8 * t, 3 * t)),
    "fast pan: false motion": unmoved(view=lambda t: (300 * t, -60 * t)),
    "fast pan: on target": on_walker(view=lambda t: (300 * t, -60 * t)),
    **both("zoom", view=lambda t: (0, 0, 1.3**t)),
    **both("roll", view=lambda t: (0, 0, 1, 20 * t)),
    "followed mover: on target": on_walker(thing=FOLLOWED, view=lambda t: (150 * t, 0)),
    **both("cloud", develop=weather.cloud),
    **both("headlights", develop=weather.headlights),
    **both("mains bands", develop=weather.mains_bands),
    **both("rain", weather.rain),
    **both("surf", weather.surf, false=1),
    **both("blotches", weather.blotches, noise=1),
    "insects: false motion": Hazard(insects, most=0),
    "cut: false motion": Hazard(lambda stage: stage.film(3, cut_at(1)).motion_fixations(), most=0),
    "cut: on target": Hazard(lambda stage: stage.film(3, cut_at(1), WALKER).on(WALKER, 1.3), least=0.95),
    "cut: looks in the next 3 s": Hazard(looks_after_cut, least=5),
    "leaves: still watched": Hazard(lambda s: still_watching(s, leaves(s), (60, 60, 220, 220)), most=0.1),
    "clock: still watched": Hazard(lambda s: still_watching(s, clock, (380, 60, 600, 110)), most=0.1),
    "screen: still watched": Hazard(lambda s: still_watching(s, screen, (440, 300, 560, 390)), most=0.1),
    "walker past leaves: on target": Hazard(past_leaves, least=0.85),
    "slow mover: on target": on_walker(thing=Thing(circling(320, 240, 100, speed=15))),
    "fast mover: on target": on_walker(thing=Thing(circling(320, 240, 180, speed=500))),
    "small mover: on target": on_walker(thing=Thing(circling(320, 240, 150), side=7, colour=(255, 255, 255))),
    "large mover: on target": on_walker(thing=Thing(circling(320, 240, 80), side=280)),
    "newcomer: seconds to land": Hazard(newcomer, most=0.2),
    "flashes: saccades a second": Hazard(saccades_among_flashes, most=5),
    "four movers: share of the least watched": Hazard(least_of_four, least=0.1),
    "textured mover: px from its middle": Hazard(
        lambda stage: stage.film(4, WALKER).error_px(WALKER), most=8
    ),
    "plain mover: px from its middle": Hazard(plain_middle, most=12),
    "fidgeting: px of gaze a frame": Hazard(trembling_px, most=0.3),
    "10 fps: on target": on_walker(fps=10),
    "60 fps: on target": on_walker(fps=60),
    "dropped frames: on target": Hazard(with_drops, least=0.95),
}


def some_photos(data: Path, seed: int, count: int) -> list[np.ndarray]:
    files = np.random.default_rng(seed).choice(sorted((data / "stills").glob("*.jpg")), count, replace=False)
    return [cv2.imread(str(file)) for file in files]


def hazards(data: Path, seed: int, settings: dict[str, Any], photos: int = 5) -> Iterator[Result]:
    """Each scene's mean over a few photos."""
    pictures = some_photos(data, seed, photos)
    for name, hazard in HAZARDS.items():
        value = float(np.mean([hazard.measure(Stage(photo, seed, settings)) for photo in pictures]))
        yield name, value, hazard.holds(value)
