"""The retina-colliculus paper's four results, on generated patterns. Draws them into a PNG."""

import argparse
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from saccade_server import Config, Eye

SIDE = 512  # the paper's frame
CENTRE = np.array([SIDE // 2, SIDE // 2])
BACKGROUND, LINE, BRIGHT = 40, 80, 240  # the outline twice the background, and features three times that
OUTLINE_RADIUS = 50
# Eyes and mouth, from the centre of a face of size 1.
FEATURES = np.array([(-14, -10), (14, -10), (0, 17)])
# A house's corners and door, likewise.
CORNERS = np.array([(-22, 22), (-22, -8), (0, -28), (22, -8), (22, 22)])


def _blank() -> np.ndarray:
    return np.full((SIDE, SIDE), BACKGROUND, np.uint8)


def ring(t: float) -> np.ndarray:
    """An outline whose size swings by 15%, once a second."""
    picture, radius = _blank(), OUTLINE_RADIUS * (1 + 0.075 * np.sin(2 * np.pi * t))
    return cv2.circle(picture, (16 * CENTRE).tolist(), round(16 * radius), BRIGHT, 2, cv2.LINE_AA, shift=4)


def house(size: float) -> np.ndarray:
    """A still outline with a mark at each corner."""
    picture, corners = _blank(), np.int32(CENTRE + size * CORNERS)
    cv2.polylines(picture, [corners], True, LINE + 40, round(size))
    for corner in corners:
        cv2.circle(picture, corner.tolist(), round(3 * size), BRIGHT, -1)
    return picture


def face(size: float = 2) -> np.ndarray:
    picture, (left, right, mouth) = _blank(), np.int32(CENTRE + size * FEATURES).tolist()
    cv2.ellipse(picture, CENTRE.tolist(), (round(28 * size), round(34 * size)), 0, 0, 360, LINE, 2)
    for centre, half_width in ((left, 3), (right, 3), (mouth, 4)):
        cv2.ellipse(picture, centre, (round(half_width * size), round(2 * size)), 0, 0, 360, BRIGHT, -1)
    return picture


def scanpath(scene: np.ndarray | Callable[[float], np.ndarray], saccades: int, **settings: Any) -> np.ndarray:
    """Where the paper's model lands, at 30 frames a second."""
    eye, landings = Eye(Config(profile="paper", **settings)), []
    for tick in range(100 * saccades):
        events = eye.step(scene(tick / 30) if callable(scene) else scene, tick / 30).events
        landings += [(event.x, event.y) for event in events if event.type == "saccade"]
        if len(landings) == saccades:
            break
    return np.array(landings)


def share_on_outline(path: np.ndarray) -> float:
    return float(np.mean(np.abs(np.hypot(*(path - CENTRE).T) - OUTLINE_RADIUS) <= 0.15 * OUTLINE_RADIUS))


def visits(path: np.ndarray, places: np.ndarray, size: float) -> list[int]:
    """The place that each landing is on, or -1."""
    distances = np.linalg.norm(path[:, None] - (CENTRE + size * places), axis=2)
    return np.where(distances.min(axis=1) <= 6 * size, distances.argmin(axis=1), -1).tolist()


def share_of_returns(visited: list[int]) -> float:
    """How often the gaze goes straight back to where it just was."""
    return float(np.mean([before == after for before, after in zip(visited, visited[2:], strict=False)]))


def _panel(picture: np.ndarray, path: np.ndarray, title: str) -> np.ndarray:
    zoom, half = 2, 80
    shown = cv2.cvtColor(
        picture[SIDE // 2 - half :, SIDE // 2 - half :][: 2 * half, : 2 * half], cv2.COLOR_GRAY2BGR
    )
    shown = cv2.resize(shown, None, fx=zoom, fy=zoom)
    points = np.int32(zoom * (np.vstack([CENTRE, path]) - CENTRE + half)).tolist()
    for start, end in pairwise(points):
        cv2.line(shown, start, end, (60, 190, 255), 1, cv2.LINE_AA)
    for point in points[1:]:
        cv2.circle(shown, point, 3, (40, 90, 255), -1, cv2.LINE_AA)
    shown = cv2.copyMakeBorder(shown, 28, 2, 2, 2, cv2.BORDER_CONSTANT, value=(255, 255, 255))
    return cv2.putText(shown, title, (6, 20), cv2.FONT_HERSHEY_SIMPLEX, 0.55, (0, 0, 0), 1, cv2.LINE_AA)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("docs/img/paper-scanpaths.png"))
    out = parser.parse_args().out
    seeds = range(10)
    print("on the outline:", np.mean([share_on_outline(scanpath(ring, 30, seed=seed)) for seed in seeds]))
    for size in (1, 2):
        seen = [
            len(set(visits(scanpath(house(size), 11, seed=seed), CORNERS, size)) - {-1}) for seed in seeds
        ]
        print(f"corners of 5 seen in 11 saccades, size {size}:", seen)
    for inhibition in (1.0, 0.0):
        runs = [visits(scanpath(face(), 30, seed=seed, inhibition=inhibition), FEATURES, 2) for seed in seeds]
        returns, on = np.mean([share_of_returns(run) for run in runs]), np.mean(np.array(runs) >= 0)
        print(f"face, inhibition {inhibition}: {on:.2f} on features, {returns:.2f} straight back")
    panels = [
        _panel(ring(0), scanpath(ring, 20), "swelling outline"),
        _panel(house(1), scanpath(house(1), 11), "still, 11 saccades"),
        _panel(house(2), scanpath(house(2), 11), "twice the size"),
        _panel(face(), scanpath(face(), 20), "three bright features"),
        _panel(face(), scanpath(face(), 20, inhibition=0), "the same, no inhibition"),
    ]
    out.write_bytes(cv2.imencode(".png", np.hstack(panels))[1].tobytes())


if __name__ == "__main__":
    main()
