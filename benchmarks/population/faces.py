"""A trained target on the MUCT faces: the image-left pupil, learnt from 18 people and found in 42 others.

The Haar cascades are timed only where OpenCV has them (opencv-contrib-python-headless 4).
"""

import argparse
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import cv2
import numpy as np

from benchmarks.common import Result, options, race, report, rows, saccade
from saccade_server.targets.population import TrainedTarget
from saccade_server.targets.population.augmentation import Example

Row = dict[str, str]

# Model-labelled: the photos in which a face shows clearly enough that it may hold the target.
STILLS_WITH_FACES = {1002, 1020, 1023, 1025, 1028, 1034, 1039, 1042, 1045, 1048, 1050, 1051, 1059, 1060}


def face_options(description: str | None) -> argparse.ArgumentParser:
    parser = options(description)
    parser.add_argument("--muct", type=Path, required=True, help="the folder of the MUCT .jpg files")
    return parser


def subjects(args: argparse.Namespace) -> list[list[Row]]:
    """Each person's labelled pictures, with the people in the seed's order."""
    by_subject = defaultdict(list)
    for row in rows(args.data / "faces/muct_eyes.csv"):
        by_subject[row["subject"]].append(row)
    return [by_subject[name] for name in np.random.default_rng(args.seed).permutation(sorted(by_subject))]


def face(muct: Path, row: Row, scale: float = 1) -> Example:
    """At scale 1 the picture is halved, which puts the eyes about 44 px apart."""
    image, zoom = cv2.imread(str(muct / row["image"]), cv2.IMREAD_GRAYSCALE), scale / 2
    image = cv2.resize(image, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
    return Example(image, (float(row["x"]) + 0.5) * zoom - 0.5, (float(row["y"]) + 0.5) * zoom - 0.5)


def misses(guesses: Sequence[Sequence[float]], examples: Sequence[Example]) -> np.ndarray:
    return np.hypot(*(np.array(guesses) - [example[1:] for example in examples]).T)


def in_scene(portrait: Example, scale: float, photo: np.ndarray, rng: np.random.Generator) -> Example:
    """The head alone, blended into a photo at a random place."""
    x, y = rng.uniform(90 * scale, np.array(photo.shape[::-1]) - 90 * scale)
    shift = np.array([[1, 0, round(x - portrait.x)], [0, 1, round(y - portrait.y)]], float)
    moved = cv2.warpAffine(portrait.image, shift, photo.shape[::-1], borderMode=cv2.BORDER_REPLICATE)
    head = (x + 22 * scale, y + 10 * scale), (116 * scale, 160 * scale), 0
    mask = cv2.blur(cv2.ellipse(np.zeros(photo.shape, np.float32), head, 1, -1), (5, 5))
    return Example(cv2.blendLinear(moved, photo, mask, 1 - mask), *(shift @ (portrait.x, portrait.y, 1)))


def haar_eye() -> Callable[[np.ndarray], Sequence[float]]:
    faces = cv2.CascadeClassifier(cv2.data.haarcascades + "haarcascade_frontalface_default.xml")
    eyes = cv2.CascadeClassifier(cv2.data.haarcascades + "haarcascade_eye.xml")

    def find(image: np.ndarray) -> Sequence[float]:
        boxes = faces.detectMultiScale(image, 1.1, 4, minSize=(60, 60))
        if not len(boxes):
            return image.shape[1] / 2, image.shape[0] / 2
        x, y, w, h = max(boxes, key=lambda box: box[2])
        guess = x + 0.31 * w, y + 0.39 * h
        seen = eyes.detectMultiScale(image[y : y + h * 6 // 10, x : x + w * 55 // 100], 1.05, 2)
        centres = [(x + a + (c - 1) / 2, y + b + (d - 1) / 2) for a, b, c, d in seen]
        return min(centres, key=lambda point: np.hypot(*np.subtract(point, guess)), default=guess)

    return find


def trained_on(examples: Sequence[Example], flags: str) -> tuple[TrainedTarget, float]:
    """Run `saccade train`, and give its target and the seconds that the whole command took."""
    with tempfile.TemporaryDirectory() as name:
        folder, lines = Path(name), ["image,x,y"]
        for number, (image, x, y) in enumerate(examples):
            cv2.imwrite(str(folder / f"{number}.png"), image)
            lines.append(f"{number}.png,{x},{y}")
        (folder / "labels.csv").write_text("\n".join(lines))
        start = time.perf_counter()
        saccade("train", folder / "labels.csv", "--out", folder / "eye.npz", *flags.split())
        seconds = time.perf_counter() - start
        return TrainedTarget.load(folder / "eye.npz"), seconds


def accuracy(target: TrainedTarget, test: Sequence[Example]) -> Iterator[Result]:
    guesses = [target.locate(example.image) for example in test]
    errors, found = (
        misses([guess[:2] for guess in guesses], test),
        np.mean([guess.found for guess in guesses]),
    )
    yield "mean error px", errors.mean(), errors.mean() <= 2
    yield "median error px", np.median(errors), np.median(errors) <= 1
    yield "within 4 px", np.mean(errors < 4), np.mean(errors < 4) >= 0.96
    yield "found", found, found >= 0.95


def against_haar(target: TrainedTarget, test: Sequence[Example]) -> Iterator[Result]:
    runners = {"ours": target.locate, **({"haar": haar_eye()} if hasattr(cv2, "CascadeClassifier") else {})}
    us = race([example.image for example in test[::3]], runners, rounds=4)
    yield "locate, ms", us["ours"] / 1000, True
    if "haar" not in runners:
        print("This OpenCV has no Haar cascades, so they are not compared.", file=sys.stderr)
        return
    yield (
        f"locate over Haar cascades' {us['haar'] / 1000:.1f} ms",
        us["ours"] / us["haar"],
        us["ours"] <= us["haar"] / 5,
    )
    errors = misses([runners["haar"](example.image) for example in test], test)
    yield "Haar cascades: mean error px", errors.mean(), True
    yield "Haar cascades: within 4 px", np.mean(errors < 4), True


def elsewhere(target: TrainedTarget, test: Sequence[Row], args: argparse.Namespace) -> Iterator[Result]:
    """Other sizes, larger frames, and pictures without the target."""
    rng = np.random.default_rng(args.seed)
    files = sorted((args.data / "stills").glob("*.jpg"))
    photos = [cv2.imread(str(f), cv2.IMREAD_GRAYSCALE) for f in files if int(f.stem) not in STILLS_WITH_FACES]
    for scale in (0.5, 0.7, 1, 1.4, 2):
        portraits = [face(args.muct, row, scale) for row in test]
        scenes = [in_scene(one, scale, photos[k % len(photos)], rng) for k, one in enumerate(portraits)]
        for name, examples in (("portrait", portraits), ("in an 800x600 photo", scenes)):
            guesses = [target.locate(example.image) for example in examples]
            near = misses([guess[:2] for guess in guesses], examples) < 4 * scale
            found = np.mean([guess.found for guess in guesses])
            yield f"size x{scale}, {name}: within {4 * scale:g} px", near.mean(), near.mean() >= 0.9
            yield f"size x{scale}, {name}: found", found, found >= 0.9
    noise = [rng.normal(128, sigma, (480, 640)).clip(0, 255).astype(np.uint8) for sigma in (0, 1, 5, 20, 80)]
    blurred = [
        cv2.normalize(cv2.GaussianBlur(noise[-1], (0, 0), s), None, 0, 255, cv2.NORM_MINMAX)
        for s in (2, 4, 8)
    ]
    for name, pictures in (("photos without a face", photos), ("blank and noise pictures", noise + blurred)):
        false = sum(target.locate(picture).found for picture in pictures)
        yield f"found in {len(pictures)} {name}", false, false <= len(pictures) // 40


def measure(args: argparse.Namespace) -> Iterator[Result]:
    people = subjects(args)
    train = [row for person in people[: args.people] for row in person[: args.views]]
    test = [row for person in people[18:60] for row in person[:5]]
    target, seconds = trained_on([face(args.muct, row) for row in train], args.flags)
    yield f"training on {len(train)} faces, s", seconds, seconds <= 30
    yield "coding neurons", target.neurons, True
    portraits = [face(args.muct, row) for row in test]
    yield from accuracy(target, portraits)
    yield from against_haar(target, portraits)
    yield from elsewhere(target, test, args)


if __name__ == "__main__":
    parser = face_options(__doc__)
    parser.add_argument(
        "--people", type=int, default=18, choices=range(1, 19), metavar="1..18", help="to train on"
    )
    parser.add_argument("--views", type=int, default=5, help="of each of them")
    parser.add_argument("--flags", default="", help="for `saccade train`, as --flags='--coding single'")
    cv2.setNumThreads(1)
    sys.exit(report(measure(parser.parse_args())))
