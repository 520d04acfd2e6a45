"""Whether skin tone decides who is merged: how often a stranger would get the id of someone who has left.

Each of MUCT's people is tracked and lost, and then everyone of the same third of skin tone and the same
lighting is offered to that track. All stand before one backdrop, and few show their clothes.
"""

import itertools
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from benchmarks.common import Result, options, report, rows
from benchmarks.subjects.faces import cheek_lightness
from saccade_server.files.frame import Frame
from saccade_server.geometry import Rect
from saccade_server.targets.detectors.base import Detection, Roi
from saccade_server.targets.detectors.faces import find_faces
from saccade_server.tracking.association import Associator
from saccade_server.tracking.rules import FACE_RULES
from saccade_server.tracking.template import TemplateTracklet
from saccade_server.vision import CameraMotion

THIRDS = ("darkest third", "middle third", "lightest third")
WHOLE = Roi(Rect(0, 0, 192, 256), (96, 128), 0.5)
VISIT = 8  # detections
Shot = tuple[Frame, list[Detection]]


def shot(photo: np.ndarray, light: float, rng: np.random.Generator) -> Shot:
    """The photo a little tilted, shifted and scaled, with sensor noise."""
    pose = cv2.getRotationMatrix2D((96, 128), rng.uniform(-7, 7), rng.uniform(0.93, 1.07))
    pose[:, 2] += rng.uniform(-4, 4, 2)
    moved = cv2.warpAffine(photo, pose, (192, 256), borderMode=cv2.BORDER_REPLICATE)
    frame = Frame((light * moved + rng.normal(0, 2, moved.shape)).clip(0, 255).astype(np.uint8))
    return frame, WHOLE.detect(find_faces, frame)[:1]


def gets_the_id(visit: list[Shot], comers: list[Shot]) -> list[bool]:
    """For each comer, whether they would be taken for the visitor, ten seconds after that one has gone."""
    associator = Associator(FACE_RULES, TemplateTracklet, itertools.count(1))
    for tick, (frame, found) in enumerate(visit):
        associator.update(found, associator.call(WHOLE, frame, 0.3 * tick))
    associator.predict(Frame(np.zeros((256, 192), np.uint8)), 3.0, CameraMotion(cut=True), 0.0)
    lost, answers = associator.lost, []
    for frame, found in comers:
        associator.tracks, associator.lost = [], lost.copy()
        associator.update(found, associator.call(WHOLE, frame, 13.0))
        answers.append(len(associator.lost) < len(lost))
    return answers


def lookalikes(data: Path, muct: Path, seed: int) -> Iterator[Result]:
    rng, firsts = np.random.default_rng(seed), {}
    for row in rows(data / "faces/muct_eyes.csv"):
        firsts.setdefault(row["subject"], row)
    photos = {name: cv2.imread(str(muct / row["image"])) for name, row in firsts.items()}
    tones = {name: cheek_lightness(photos[name], row) for name, row in firsts.items()}
    lightings = {name: row["image"][4] for name, row in firsts.items()}
    groups = defaultdict(list)
    for name, tone in tones.items():
        # Within one lighting, as that differs by more than skin does.
        peers = [tones[other] for other in tones if lightings[other] == lightings[name]]
        third = np.searchsorted(np.quantile(peers, [1 / 3, 2 / 3]), tone)
        groups[THIRDS[third], lightings[name]].append(
            cv2.resize(photos[name], (192, 256), interpolation=cv2.INTER_AREA)
        )
    for condition, light in (("as taken", 1.0), ("a sixth of the light", 1 / 6)):
        merged, known = defaultdict(list), defaultdict(list)
        for (third, _), group in groups.items():
            comers = [shot(photo, light, rng) for photo in group]
            for index, photo in enumerate(group):
                answers = gets_the_id([shot(photo, light, rng) for _ in range(VISIT)], comers)
                known[third].append(answers.pop(index))
                merged[third] += answers
        for third in THIRDS:
            share = float(np.mean(merged[third]))
            yield f"{condition}, {third}: strangers merged, of {len(merged[third])}", share, share <= 0.02
            yield f"{condition}, {third}: own id back, of {len(known[third])}", np.mean(known[third]), True


if __name__ == "__main__":
    parser = options(__doc__)
    parser.add_argument("--muct", type=Path, required=True, help="the folder of MUCT's pictures")
    args = parser.parse_args()
    cv2.setNumThreads(1)
    sys.exit(report(lookalikes(args.data, args.muct, args.seed)))
