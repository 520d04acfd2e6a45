import cv2
import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.framing.bars import BarDetector
from saccade_server.framing.view import SCENERY
from tests.framing.staging import MOVER, mover, views
from tests.support import backdrop

PICTURE = backdrop(320, 240)
WHOLE = 0, 0, 320, 240


def test_the_scenery_is_shown_only_until_something_has_moved():
    found = views(lambda t: {MOVER: mover(200)} if 1 < t < 2 else {}, 6, fps=10)
    assert [list(found[index].tracks) for index in (9, 15, -1)] == [[SCENERY], [MOVER], []]


def test_darkness_is_no_bar():
    ball, fading = np.zeros_like(PICTURE), PICTURE * np.linspace(0, 1, 240)[:, None, None] ** 2
    cv2.circle(ball, (160, 120), 100, (255, 255, 255), -1)
    for picture in (ball, fading.astype(np.uint8), np.zeros_like(PICTURE)):
        assert BarDetector().bounds(Frame(picture), 0, True) == WHOLE


def test_bars_outlast_subtitles_and_a_dark_scene_but_not_a_full_picture():
    boxed, bars = PICTURE.copy(), BarDetector()
    boxed[:30] = boxed[-30:] = 0
    cv2.putText(boxed, "So it goes, and so on", (50, 230), cv2.FONT_HERSHEY_SIMPLEX, 0.6, (255, 255, 255), 2)
    pictures = boxed, np.zeros_like(boxed), PICTURE
    found = [bars.bounds(Frame(picture), t, False) for t, picture in enumerate(pictures)]
    assert found == [(0, 30, 320, 210), (0, 30, 320, 210), WHOLE]
