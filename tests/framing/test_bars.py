"""Bars that are not quite black, and what only looks like them."""

import cv2
import numpy as np
import pytest

from saccade_server.files.frame import Frame
from saccade_server.framing.bars import BarDetector
from saccade_server.sources import make_source
from tests.media import write_video
from tests.support import backdrop

PICTURE = backdrop(320, 240) // 2 + 80
WHOLE = 0, 0, 320, 240


def boxed(colour, rows=0, columns=0, noise=0.0, seed=0):
    picture = np.full(PICTURE.shape, colour, float)
    inside = np.s_[rows : 240 - rows, columns : 320 - columns]
    picture[inside] = PICTURE[inside]
    grain = np.random.default_rng(seed).normal(0, noise, (240, 320, 1))
    return np.clip(picture + grain, 0, 255).astype(np.uint8)


@pytest.mark.parametrize(("level", "noise"), [(16, 0), (12, 6), (24, 3), (32, 0), (40, 5)])
@pytest.mark.parametrize(("rows", "columns"), [(30, 0), (0, 40)])
def test_lifted_and_noisy_bars_are_found_after_compression(tmp_path, level, noise, rows, columns):
    path = write_video(tmp_path / "v.mp4", [boxed(level, rows, columns, noise, seed) for seed in range(4)])
    bars = BarDetector()
    with make_source(str(path)) as source:
        for timed in source:
            expected = columns, rows, 320 - columns, 240 - rows
            assert bars.bounds(timed.frame, timed.t, True) == pytest.approx(expected, abs=2)


def test_lifted_bars_outlast_subtitles_and_a_fade_but_not_a_full_picture():
    lettered = boxed(34, rows=30)
    cv2.putText(lettered, "So it goes", (100, 230), cv2.FONT_HERSHEY_SIMPLEX, 0.6, (255, 255, 255), 2)
    pictures = boxed(34, rows=30), lettered, np.full_like(PICTURE, 34), PICTURE
    bars = BarDetector()
    found = [bars.bounds(Frame(picture), t, False) for t, picture in enumerate(pictures)]
    assert found == [*[(0, 30, 320, 210)] * 3, WHOLE]


def test_dark_walls_and_the_margins_of_slides_are_no_bars():
    one_wall = PICTURE.copy()
    one_wall[:, :60] = 34
    shaded_walls = boxed(34, columns=40)
    shaded_walls[:, :40] = shaded_walls[:, -40:] = np.linspace(28, 55, 240)[:, None, None]
    spotlit = np.broadcast_to(34 + 90 * np.hanning(320)[:, None] ** 3, PICTURE.shape).astype(np.uint8)
    speaker = cv2.ellipse(np.full_like(PICTURE, 34), (160, 200), (70, 170), 0, 0, 360, (150, 160, 200), -1)
    slides = boxed(34, rows=20, columns=16), boxed((70, 25, 10), rows=30), boxed(235, rows=30)
    for picture in (one_wall, shaded_walls, spotlit, speaker, *slides):
        assert BarDetector().bounds(Frame(picture), 0, True) == WHOLE
