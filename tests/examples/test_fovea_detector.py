import re
import runpy
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest

from tests.media import write_video
from tests.support import backdrop

EXAMPLE = Path(__file__).parents[2] / "examples" / "fovea_detector.py"


def test_a_moving_code_is_found_from_the_fovea_alone(tmp_path):
    code = cv2.resize(
        cv2.QRCodeEncoder.create().encode("parcel"), (100, 100), interpolation=cv2.INTER_NEAREST
    )
    frames = [backdrop(640, 480)] * 30
    for index in range(30):
        frames[index] = frames[index].copy()
        frames[index][300:400, 400 + 3 * index :][:, :100] = code[..., None]
    video = write_video(tmp_path / "v.avi", frames, codec="mjpeg", options={"qmax": "3"})
    printed = subprocess.run(
        [sys.executable, EXAMPLE, video], capture_output=True, text=True, check=True
    ).stdout
    frame, width, height, x, y = np.array(
        re.findall(r"frame (\d+): (\d+)x(\d+) at (\d+),(\d+)", printed), int
    ).T
    assert len(frame) >= 10
    assert np.median(np.hypot(x + width / 2 - (450 + 3 * frame), y + height / 2 - 350)) < 3


def test_the_people_detector_runs_or_says_where_to_get_it():
    people = runpy.run_path(str(EXAMPLE))["people"]
    if hasattr(cv2, "HOGDescriptor"):
        assert people()(np.zeros((256, 256, 3), np.uint8)) == []
    else:
        with pytest.raises(SystemExit, match="opencv-contrib-python-headless"):
            people()
