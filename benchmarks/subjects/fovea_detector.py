"""What examples/fovea_detector.py saves and misses on the pedestrians, against HOG on whole frames.

With OpenCV 5 it needs opencv-contrib-python-headless. The eye sees every frame, and the detector every fifth.
A person is found when the centre of a detection lies in their labelled box, each detection counting once.
"""

import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from benchmarks.common import Box, Result, boxes_of, frames_of, options, report
from examples.fovea_detector import in_fovea, people
from saccade_server import Config, Eye

FPS, EVERY = 10, 5


def found_among(labelled: dict[str, Box], detections: list[Box]) -> set[str]:
    found: set[str] = set()
    for x, y, width, height in detections:
        cx, cy = x + width / 2, y + height / 2
        holders = {
            person: np.hypot(left + w / 2 - cx, top + h / 2 - cy)
            for person, (left, top, w, h) in labelled.items()
            if person not in found and left <= cx <= left + w and top <= cy <= top + h
        }
        if holders:
            found.add(min(holders, key=holders.__getitem__))
    return found


def measure(folder: Path, seed: int) -> Iterator[Result]:
    cv2.setNumThreads(1)
    truth, detect, eye = boxes_of(folder / "boxes.csv"), people(), Eye(Config(seed=seed))
    spent: dict[str, list[float]] = defaultdict(list)
    found: dict[str, dict[int, set[str]]] = defaultdict(dict)
    for index, frame in enumerate(frames_of(folder / "video.avi")):
        start = time.thread_time()
        glance = eye.step(frame, index / FPS)
        stepped_s = time.thread_time() - start
        if index % EVERY != EVERY - 1:
            continue
        top, left = (frame.shape[0] - 256) // 2, (frame.shape[1] - 256) // 2
        for way in ("whole frame", "fovea", "fixed centre crop"):
            start = time.thread_time()
            if way == "fovea":
                boxes, start = in_fovea(glance, detect), start - stepped_s
            elif way == "whole frame":
                boxes = detect(frame)
            else:
                boxes = [box + np.array([left, top, 0, 0]) for box in detect(frame[top:, left:][:256, :256])]
            spent[way].append(time.thread_time() - start)
            found[way][index] = found_among(truth[index], boxes)

    everyone = {person for boxes in truth.values() for person in boxes}
    entered = {person: min(index for index in truth if person in truth[index]) for person in everyone}
    for way, by_frame in found.items():
        first = {person: index for index in reversed(by_frame) for person in by_frame[index]}
        sightings = sum(map(len, by_frame.values())) / sum(len(truth[index]) for index in by_frame)
        delays = [(index - entered[person]) / FPS for person, index in first.items()]
        yield f"{way}: ms a frame", 1000 * float(np.mean(spent[way])), True
        yield f"{way}: share of the people in a frame found", sightings, True
        yield f"{way}: people found at least once, of {len(everyone)}", len(first), True
        yield f"{way}: median seconds from entering to being found", float(np.median(delays)), True


if __name__ == "__main__":
    args = options(__doc__).parse_args()
    sys.exit(report(measure(args.data / "motion/pets", args.seed)))
