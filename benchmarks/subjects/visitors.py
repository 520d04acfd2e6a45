"""People who come, cross and come back before a webcam: who is seen, and who keeps which id.

Real heads and shoulders are cut from the clips of people talking, and walked over one office. The cut is
tight, so that nobody can be told by a rim of their own backdrop.

These people come back in the same pose and light, so expect more new ids in a real room.
"""

import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from benchmarks.common import Result, frames_of, options, report, rows
from saccade_server import Config, Eye

WIDTH, HEIGHT = 640, 480
FACE_PX = 80
FACE_Y = 300
OFF_STAGE = (-130, WIDTH + 130)
BUST_PX = (240, 290)
SETTLE_S = 0.5


class Condition(NamedTuple):
    fps: int = 25
    uniform: bool = False  # everyone wears the same shirt
    light: float = 1.0
    switched: bool = False  # the light changes in level and colour every few seconds
    grey: bool = False
    knocked: bool = False
    busy: bool = False  # a screen and small things keep moving


CONDITIONS = {
    "plain": Condition(),
    "the same clothes": Condition(uniform=True),
    "a sixth of the light": Condition(light=1 / 6),
    "no colour": Condition(grey=True),
    "10 fps": Condition(fps=10),
    "changing light": Condition(switched=True),
    "a knocked camera": Condition(knocked=True),
    "a busy room": Condition(busy=True),
    "the same clothes, dim, 10 fps": Condition(fps=10, uniform=True, light=1 / 6),
}

Walk = tuple[int, list[tuple[float, float]]]  # who, and the times and places of their stops


def silhouette() -> tuple[np.ndarray, np.ndarray]:
    """The masks of the head and shoulders, and of the shirt alone."""
    head, shirt = np.zeros((2, *BUST_PX[::-1]), np.float32)
    cv2.ellipse(head, (120, 100), (48, 76), 0, 0, 360, 1, -1)
    cv2.rectangle(head, (96, 150), (144, 200), 1, -1)
    cv2.ellipse(shirt, (120, 270), (105, 92), 0, 0, 360, 1, -1)
    return tuple(cv2.GaussianBlur(mask, (5, 5), 0)[..., None] for mask in (np.maximum(head, shirt), shirt))


def cast(data: Path) -> list[list[np.ndarray]]:
    """Ten seconds of each labelled person, at 25 fps and centred on their face."""
    people = []
    for labels in sorted(data.glob("*/*/speakers.csv")):
        boxes = defaultdict(dict)
        for row in rows(labels):
            boxes[row["id"]][int(row["frame"])] = [float(row[key]) for key in "xywh"]
        busts = {who: [] for who, found in boxes.items() if all(i in found for i in range(250))}
        for i, frame in enumerate(islice(frames_of(labels.parent / "video.mp4"), 250)):
            for who, bust in busts.items():
                x, y, w, h = np.mean([boxes[who][j] for j in range(max(i - 5, 0), min(i + 6, 250))], axis=0)
                k = FACE_PX / boxes[who][0][2]
                to_bust = np.array([[k, 0, 120 - k * (x + w / 2)], [0, k, 120 - k * (y + h / 2)]])
                bust.append(cv2.warpAffine(frame, to_bust, BUST_PX, borderMode=cv2.BORDER_REPLICATE))
        people += busts.values()
    return people


def script(rng: np.random.Generator, count: int) -> list[Walk]:
    """One person stays, and four others make two visits each, in front of or behind them."""
    host, *guests = rng.choice(count, 5, replace=False).tolist()
    walks, t = [], 1.0
    for who in [*guests, *rng.permutation(guests).tolist()]:
        place = rng.choice([120, 520]) + rng.uniform(-30, 30)
        start, end = rng.choice(OFF_STAGE, 2)
        speed = rng.uniform(200, 450)
        arrival = t + abs(place - start) / speed
        departure = arrival + rng.uniform(1.2, 2)
        gone = departure + abs(end - place) / speed
        walks.append((who, [(t, start), (arrival, place), (departure, place), (gone, end)]))
        t = gone + rng.uniform(0, 0.6)
    walks.insert(rng.integers(2, 7), (host, [(0, 320), (t, 320)]))
    return walks


def film(
    room: np.ndarray, people: list[list[np.ndarray]], walks: list[Walk], condition: Condition, seed: int
) -> Iterator[tuple[float, np.ndarray, dict[int, float]]]:
    """Each time, its frame, and the x of everyone in it, back to front."""
    rng = np.random.default_rng(seed)
    mask, shirt = silhouette()
    noise = rng.normal(0, 2, (HEIGHT + 32, WIDTH + 32, 3)).astype(np.int16)
    gains = rng.uniform(0.5, 1.1, (20, 1)) * rng.uniform(0.85, 1.15, (20, 3))
    knocks = rng.integers(-45, 46, 20)
    stage = cv2.copyMakeBorder(room, 0, 0, 300, 300, cv2.BORDER_REFLECT)
    for t in np.arange(0, max(stops[-1][0] for _, stops in walks), 1 / condition.fps):
        frame, here = stage.copy(), {}
        if condition.busy:
            frame[20:120, 700:860] = cv2.resize(rng.integers(0, 256, (5, 8, 3), np.uint8), (160, 100))
            for n in range(6):
                cv2.circle(
                    frame, (300 + int(t * (40 + 25 * n) + 99 * n) % WIDTH, 30 + 25 * n), 9, (9, 9, 9), -1
                )
        for who, stops in walks:
            if stops[0][0] <= t <= stops[-1][0]:
                x = round(np.interp(t, *zip(*stops, strict=True)))
                bust = people[who][abs(round(25 * t) % 498 - 249)]
                if condition.uniform:
                    bust = bust * (1 - shirt) + shirt * (110, 60, 40)
                part = frame[HEIGHT - BUST_PX[1] :, x + 180 : x + 420]
                part[:] = part * (1 - mask) + bust * mask
                here[who] = x
        shift = knocks[int(t / 3.7) % 20] * condition.knocked
        gain = condition.light * (gains[int(t / 4.3) % 20] if condition.switched else np.ones(3))
        lit = cv2.transform(frame[:, 300 + shift :][:, :WIDTH], np.diag(gain))
        a, b = rng.integers(32, size=2)
        seen = cv2.add(lit, noise[a : a + HEIGHT, b : b + WIDTH], dtype=cv2.CV_8U)
        if condition.grey:
            seen = cv2.cvtColor(seen, cv2.COLOR_BGR2GRAY)
        yield t, seen, {who: x - shift for who, x in here.items()}


def tally(frames: Iterator[tuple[float, np.ndarray, dict[int, float]]]) -> Counter[str]:
    """Counts frames in which a person has been whole and unhidden for `SETTLE_S`, and their returns."""
    eye, counts = Eye(Config()), Counter()
    clear_since, owners, last_ids = {}, {}, {}
    for t, frame, here in frames:
        subjects = eye.step(frame, t).subjects
        order = list(here)
        clear = [
            who
            for who, x in here.items()
            if 50 < x < WIDTH - 50
            and all(abs(x - here[front]) > 100 for front in order[order.index(who) + 1 :])
        ]
        clear_since = {who: clear_since.get(who, t) for who in clear}
        for who, since in clear_since.items():
            if t - since < SETTLE_S:
                continue
            by_distance = sorted(subjects, key=lambda s: abs(s.x - here[who]))
            near = [s.id for s in by_distance if abs(s.x - here[who]) < 40 and abs(s.y - FACE_Y) < 60]
            counts["frames"] += 1
            if near:
                counts["seen"] += 1
                counts["merged"] += owners.setdefault(near[0], who) != who
                if who in last_ids and (last_ids[who][0] != near[0] or t - last_ids[who][1] > 0.5):
                    counts["returns"] += 1
                    counts["known"] += owners[near[0]] == who and near[0] in last_ids[who][2]
                last_ids[who] = near[0], t, {near[0], *last_ids.get(who, (0, 0, ()))[2]}
    return counts


def visitors(data: Path, seed: int, scenes: int) -> Iterator[Result]:
    people = cast(data)
    room = cv2.resize(next(frames_of(data / "motion/office/video.mp4")), (WIDTH, HEIGHT))
    for name, condition in CONDITIONS.items():
        counts = Counter()
        for each in range(seed, seed + scenes):
            walks = script(np.random.default_rng(each), len(people))
            counts += tally(film(room, people, walks, condition, each))
        seen = counts["seen"] / counts["frames"]
        yield f"{name}: frames as a subject", seen, seen >= 0.97
        merged = counts["merged"] / counts["seen"]
        yield f"{name}: frames under another's id", merged, merged <= 0.01
        yield (
            f"{name}: own id back, of {counts['returns']} returns",
            counts["known"] / counts["returns"],
            True,
        )


if __name__ == "__main__":
    parser = options(__doc__)
    parser.add_argument("--scenes", type=int, default=6, help="for each condition")
    args = parser.parse_args()
    cv2.setNumThreads(1)
    sys.exit(report(visitors(args.data, args.seed, args.scenes)))
