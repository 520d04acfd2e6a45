"""The live lock, or NanoTrack or CSRT, on labelled clips: precision, overlap and false locks."""

import itertools
import sys
from collections.abc import Iterator

import cv2
import numpy as np

from benchmarks.common import Result, options, report
from benchmarks.lock.trials import Tracker, Trial, clips, lock, pedestrians, peer, score


def following(kind: str, trials: Iterator[Trial], track: Tracker, with_bars: bool) -> Iterator[Result]:
    scores = []
    for trial in trials:
        scores.append(result := score(track(trial), trial.boxes))
        if kind == "clips":
            yield f"{trial.name} (overlap {result[1]:.2f}, false {result[2]:.2f})", result[0], True
    precision, iou, false = np.mean(scores, axis=0)
    yield f"{kind}: mean precision", precision, not with_bars or precision >= 0.9
    yield f"{kind}: mean overlap", iou, not with_bars or iou >= 0.67
    yield f"{kind}: falsely locked", false, not with_bars or false <= 0.025


def main() -> int:
    parser = options(__doc__)
    parser.add_argument("--peer", choices=["nano", "csrt"], help="csrt needs opencv-contrib-python-headless")
    args = parser.parse_args()
    cv2.setNumThreads(1)
    track = peer(args.peer, args.data) if args.peer else lock
    return report(
        itertools.chain(
            following("clips", clips(args.data), track, not args.peer),
            following("pedestrians", pedestrians(args.data), track, False),
        )
    )


if __name__ == "__main__":
    sys.exit(main())
