"""One mover, followed by optical flow."""

import numpy as np
import pytest

from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.tracking.flow import FlowTracker
from saccade_server.vision import CameraMotion


def picture_with(box):
    picture = np.full((320, 320, 3), 128, np.uint8)
    left, top = round(box.x - 20), round(box.y - 20)
    tiles = np.random.default_rng(0).integers(0, 256, (8, 8, 1))
    picture[top : top + 40, left : left + 40] = tiles.repeat(5, 0).repeat(5, 1)
    return Frame(picture)


@pytest.mark.parametrize("step", [(5, 0), (-5, 0), (0, 5), (0, -5), (4, -4)])
def test_an_outline_that_reaches_back_to_a_ghost_does_not_hold_the_box_back(step):
    ghost = Box(160, 160, 40, 40)
    flow = FlowTracker(picture_with(ghost), 0, ghost)
    for tick in range(1, 16):
        mover = ghost.at(160 + tick * step[0], 160 + tick * step[1])
        box = flow.step(picture_with(mover), tick / 10, CameraMotion(), Box.enclosing([ghost, mover]))
    assert box[:2] == pytest.approx(mover[:2], abs=10)
    assert box[2:] == pytest.approx((40, 40), abs=20)
