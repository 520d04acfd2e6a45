"""A simulated head on real footage: a window that slides over PETS's crossing pedestrians."""

import sys
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from statistics import mean

import cv2
import numpy as np

from benchmarks.common import Box, Result, boxes_of, frames_of, options, report
from saccade_server import Eye
from saccade_server.ptz import Pilot
from saccade_server.ptz.demo import Build
from saccade_server.ptz.demo.camera import Motors

FPS, WIDTH, HEIGHT = 10, 320, 240
HOME = 430, 260  # in the clip's pixels
ENDS = (-0.84, 0.55), (-0.6, 0.43), (0, 0)  # where the window meets the clip's edge


def in_middle_half(boxes: dict[str, Box], x: float, y: float) -> set[str]:
    return {
        name
        for name, (left, top, width, height) in boxes.items()
        if abs(left + width / 2 - x) <= WIDTH / 4 and abs(top + height / 2 - y) <= HEIGHT / 4
    }


def results(data: Path) -> Iterator[Result]:
    """People walk through the picture from the first frame, so calibration has them to cope with too."""
    clip = data / "motion" / "pets"
    truth = boxes_of(clip / "boxes.csv")
    for delay_s in (0.1, 0.4, 0.8):
        motors, eye, pilot = Motors(Build(delay_s, ends=ENDS)), Eye(), Pilot()
        turned, fixed, states = [], [], []
        for index, frame in enumerate(frames_of(clip / "video.avi")):
            t = index / FPS
            motors.advance(t - delay_s)
            x, y = HOME[0] + WIDTH * motors.pose[0], HOME[1] - WIDTH * motors.pose[1]
            if (
                speeds := pilot.step(eye.step(cv2.getRectSubPix(frame, (WIDTH, HEIGHT), (x, y)), t))
            ) is not None:
                motors.command(t, speeds)
            states.append(pilot.state)
            if pilot.state != "calibrating":
                turned.append(bool(in_middle_half(truth[index], x, y)))
                fixed.append(bool(in_middle_half(truth[index], *HOME)))
        label, calibration_s = f"{delay_s} s late", states.count("calibrating") / FPS
        yields = sum(state == "yielding" for state, _ in groupby(states))
        drift = float(np.abs(np.subtract(pilot.odometry.pose, motors.pose)[:2]).max())
        yield f"{label}: seconds to calibrate", calibration_s, calibration_s <= 20
        yield f"{label}: frames with someone in the middle half", mean(turned), mean(turned) > mean(fixed)
        yield f"{label}: the same, if the camera stays at home", mean(fixed), True
        yield f"{label}: share of frames spent following", states.count("following") / len(turned), True
        yield f"{label}: times that it yielded to nobody", yields, yields == 0
        yield f"{label}: views of drift at the end", drift, True


if __name__ == "__main__":
    cv2.setNumThreads(1)
    sys.exit(report(results(options(__doc__).parse_args().data)))
