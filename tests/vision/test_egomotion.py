"""The camera's own motion, as other stages are told it."""

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.attention.camera import PATHS, errors_px, filmed, motions
from benchmarks.attention.stage import pose
from tests.support import backdrop

PHOTO, OTHER = backdrop(640, 480), backdrop(640, 480, 1)
RESTING = [pose(0, 0)]


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize(("fps", "mover"), [(5, False), (30, True)])
def test_steps_are_right_to_a_pixel_and_add_up(path, fps, mover):
    errors, drift = errors_px(PHOTO, path, fps, mover)
    assert np.median(errors) < 0.5
    assert errors.max() < 2.5
    assert drift < (1 if "creep" in path else 6)


def test_a_large_mover_is_not_the_camera():
    assert not any(camera.moving for camera in motions(filmed(PHOTO, 16 * RESTING, mover=True), 15))


@pytest.mark.parametrize("before", [10, 11])
@pytest.mark.parametrize("bar_px", [0, 40])
def test_a_cut_is_told_on_its_first_frame_even_if_that_would_be_coasted_over(before, bar_px):
    frames = np.array([*filmed(PHOTO, before * RESTING), *filmed(OTHER, 4 * RESTING)])
    frames[:, :bar_px] = frames[:, 480 - bar_px :] = 0
    cameras = motions(frames, 30)
    assert [i + 1 for i, camera in enumerate(cameras) if camera.cut] == [before]


@pytest.mark.parametrize(("gain", "offset"), [(0.4, 0), (1.5, 60)])
def test_a_flash_is_neither_a_cut_nor_a_move(gain, offset):
    frames = list(filmed(PHOTO, 12 * RESTING))
    frames[8] = cv2.convertScaleAbs(frames[8], alpha=gain, beta=offset)
    assert not any(camera.cut or camera.moving for camera in motions(frames, 30))


def test_a_blank_wall_is_not_trusted():
    cameras = motions(np.random.default_rng(0).integers(115, 125, (12, 240, 320), np.uint8), 30)
    assert not any(camera.trusted or camera.cut for camera in cameras)


@given(st.integers(1, 330), st.integers(1, 250), st.lists(st.integers(0, 60), min_size=2, max_size=6))
def test_any_size_of_frame_gives_a_finite_motion(width, height, places):
    for camera in motions((PHOTO[at : at + height, 2 * at : 2 * at + width] for at in places), 30):
        assert np.isfinite(camera.warp_point(0, 0)).all()
