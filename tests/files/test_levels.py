import cv2
import numpy as np
import pytest

from saccade_server.files.levels import AutoLevels
from tests.support import backdrop

ROOM = 29315 + (backdrop(160, 120)[..., 1] - 128.0) * 1.5  # hundredths of a kelvin


def thermal_frames(count, enters):
    """A room at 20 C that a walker at 30 C comes into, and where the walker is."""
    rng, path = np.random.default_rng(0), [(20 + 3 * (index - enters), 70) for index in range(count)]
    frames = [ROOM + rng.normal(0, 5, ROOM.shape) for _ in path]
    for frame, place in zip(frames[enters:], path[enters:], strict=True):
        cv2.ellipse(frame, place, (7, 22), 0, 0, 360, 30315, -1)
    return [frame.astype(np.uint16) for frame in frames], path


def shown(frames, fps=9):
    levels = AutoLevels()
    return np.array(
        [levels.to_8_bits(frame.astype(np.uint16), n / fps) for n, frame in enumerate(frames)], float
    )


def test_the_room_keeps_its_greys_when_someone_warm_comes_in():
    pictures = shown(thermal_frames(30, enters=10)[0])
    assert np.ptp(pictures[:, :40].mean((1, 2))) < 0.5
    assert pictures[0].std() > 8
    assert pictures[10, 70, 20] - pictures[9, 70, 20] > 80


def test_a_recalibration_does_not_show():
    frames = thermal_frames(4, enters=4)[0]
    assert np.ptp(shown([*frames[:2], frames[2] + 150, frames[3] - 900]).mean((1, 2))) < 0.5


def test_a_room_that_warms_for_hours_stays_in_view_without_a_jump():
    rng = np.random.default_rng(0)
    means = shown([ROOM[::4, ::4] + n + rng.normal(0, 5, (30, 40)) for n in range(1500)], fps=0.2).mean(
        (1, 2)
    )
    assert abs(np.diff(means)).max() < 1 and np.ptp(means) < 50


def test_the_noise_of_a_blank_wall_is_not_stretched():
    rng = np.random.default_rng(0)
    assert shown([29315 + rng.normal(0, 20, ROOM.shape) for _ in range(3)]).std() < 2


@pytest.mark.parametrize("first", [0 * ROOM, 0 * ROOM + 29315, (ROOM - 29315) * 3 + 9000])
def test_the_scene_is_found_after_a_first_frame_that_shows_another(first):
    pictures = shown([first, ROOM, ROOM])
    assert pictures[1].std() > 5 and 60 < pictures[1].mean() < 180


def test_one_bright_pixel_does_not_darken_a_film_of_12_bits():
    film = np.linspace(0, 4000, 160 * 120).reshape(120, 160)
    glint = film.copy()
    glint[0, 0] = 5000
    assert np.ptp(shown([film, glint, film]).mean((1, 2))) < 0.5
