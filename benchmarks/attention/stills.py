"""How well the first eight fixations on a photo agree with where people look."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from benchmarks.attention.peers import Point, eye
from benchmarks.common import Result, rows

DEGREE_PX = 24  # one degree of visual angle in OSIE
FIXATIONS = 8
SHOWN_FRAMES = 120  # four seconds
STILL_PEERS = ("human", "spectral", "centre")

Observers = dict[str, list[Point]]


def fixations_by_image(folder: Path) -> dict[str, Observers]:
    people: dict[str, Observers] = defaultdict(lambda: defaultdict(list))
    for row in rows(folder / "fixations.csv"):
        if row["order"] != "0":
            people[row["image"]][row["observer"]].append((float(row["x"]), float(row["y"])))
    return people


def _pixel(point: Point, image: np.ndarray) -> tuple[int, int]:
    return int(np.clip(point[1], 0, image.shape[0] - 1)), int(np.clip(point[0], 0, image.shape[1] - 1))


def fixation_density(observers: Observers, image: np.ndarray) -> np.ndarray:
    """In standard deviations above its mean."""
    density = np.zeros(image.shape[:2], np.float32)
    for points in observers.values():
        for point in points:
            density[_pixel(point, image)] += 1
    density = cv2.GaussianBlur(density, (0, 0), DEGREE_PX)
    return (density - density.mean()) / density.std()


def spectral_scanpath(image: np.ndarray) -> Iterator[Point]:
    saliency = cv2.saliency.StaticSaliencySpectralResidual_create().computeSaliency(image)[1]
    strength = cv2.GaussianBlur(saliency, (0, 0), 12)
    for _ in range(FIXATIONS):
        x, y = cv2.minMaxLoc(strength)[3]
        cv2.circle(strength, (x, y), 2 * DEGREE_PX, 0, -1)
        yield x, y


def our_scanpath(image: np.ndarray, settings: dict[str, Any]) -> list[Point]:
    look = eye(**settings)
    events = [event for _ in range(SHOWN_FRAMES) for event in look(image).events]
    return [(e.x, e.y) for e in events if e.type == "fixation" and e.cause != "start"]


def stills(data: Path, seed: int, peer: str | None, settings: dict[str, Any]) -> Iterator[Result]:
    """Fixations after the starting one count, each place once; a missing one scores 0."""
    rng, scores = np.random.default_rng(seed), []
    for name, observers in fixations_by_image(data / "stills").items():
        image = cv2.imread(str(data / "stills" / name))
        height, width = image.shape[:2]
        points = observers.pop("0")  # the one person who is scored against the others
        if peer == "spectral":
            points = list(spectral_scanpath(image))
        elif peer == "centre":
            points = list(rng.normal((width / 2, height / 2), (width / 8, height / 8), (FIXATIONS, 2)))
        elif peer is None:
            points = our_scanpath(image, settings)
        density = fixation_density(observers, image)
        fresh = [
            point
            for i, point in enumerate(points[:FIXATIONS])
            if all(np.hypot(*np.subtract(point, earlier)) > DEGREE_PX for earlier in points[:i])
        ]
        scores.append(sum(density[_pixel(point, image)] for point in fresh) / FIXATIONS)
    yield "agreement with people", float(np.mean(scores)), bool(np.mean(scores) >= 2.15)
