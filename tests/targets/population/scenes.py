"""A generated thing to train on: a badge whose face differs a little from one picture to the next."""

from functools import cache
from pathlib import Path

import cv2
import numpy as np

from saccade_server.targets.population.augmentation import Example
from tests.support import backdrop

SAMPLE = Path(__file__).parents[2] / "samples/trained_v1.npz"  # trained on these badges
BADGE_PX = 72


@cache
def empty(seed, size=(320, 240)):
    return cv2.cvtColor(backdrop(*size, seed), cv2.COLOR_BGR2GRAY)


def badge(rng):
    image = np.full((144, 144), rng.integers(170, 220), np.uint8)
    for x, y, radius, shade in ((72, 72, 9, 20), (108, 60, 15, 90), (36, 50, 12, 250), (60, 24, 8, 60)):
        cv2.circle(image, (x, y), radius + int(rng.integers(-1, 2)), shade + int(rng.integers(6)), -1)
    cv2.line(image, (30, 100 + int(rng.integers(5))), (110, 112), 40, 8)
    cv2.rectangle(image, (88, 18), (104, 34), 120, -1)
    return cv2.GaussianBlur(image, (0, 0), 1.5)


def scene(seed, scale=1.0, size=(320, 240), at=None):
    """A badge, a little turned, somewhere on a backdrop. The label is on its darkest dot."""
    rng = np.random.default_rng(seed)
    margin = BADGE_PX * scale / 2
    x, y = at or rng.uniform(margin, np.subtract(size, margin))
    warp = cv2.getRotationMatrix2D((72, 72), rng.uniform(-8, 8), scale * BADGE_PX / 144)
    warp[:, 2] += (x - 72, y - 72)
    mask = cv2.warpAffine(cv2.circle(np.zeros((144, 144), np.float32), (72, 72), 70, 1, -1), warp, size)
    image = cv2.blendLinear(cv2.warpAffine(badge(rng), warp, size), empty(seed % 12, size), mask, 1 - mask)
    lit = image * rng.uniform(0.7, 1.1) + rng.normal(0, 2, image.shape)
    return Example(lit.clip(0, 255).astype(np.uint8), float(x), float(y))


def write_table(folder, examples):
    lines = ["image,x,y"]
    for number, (image, x, y) in enumerate(examples):
        cv2.imwrite(str(folder / f"{number}.png"), image)
        lines.append(f"{number}.png,{x},{y}")
    (folder / "labels.csv").write_text("\n".join(lines))
    return folder / "labels.csv"


def miss(guess, example):
    return float(np.hypot(guess.x - example.x, guess.y - example.y))
