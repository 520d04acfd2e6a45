"""How `speaking` is calibrated, and who gets the gaze by it, on painted people."""

from itertools import product

import cv2
import numpy as np
import pytest

from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.tracking.mouth_motion import MouthMotion
from tests.faces import BROWN, DARK, LIGHT, room, scene_with
from tests.tracking.watching import share_on, talking, watch

SIDE = 288  # of each person's square of the picture
BOOTH = room(SIDE, SIDE)
X, Y = 144, 130
SKINS = {"light": LIGHT, "brown": BROWN, "dark": DARK}

# Each pair of a frame rate, a width and a skin occurs once.
everyone = pytest.mark.parametrize(
    ("fps", "width", "skin"),
    [
        (fps, width, list(SKINS)[(i + j) % 3])
        for (i, fps), (j, width) in product(enumerate((10, 25, 60)), enumerate((30, 60, 120)))
    ],
)


def sits(t, width, skin):
    return scene_with(BOOTH, (X, Y, width, 0, SKINS[skin]))


def talks(t, width, skin):
    return scene_with(BOOTH, (X, Y, width, talking(t), SKINS[skin]))


def chews(t, width, skin):
    """The mouth opens half way, 1.2 times a second."""
    return scene_with(BOOTH, (X, Y, width, round(2 - 2 * np.cos(7.5 * t)) / 8, SKINS[skin]))


def nods(t, width, skin):
    """Twice a second the head drops, and is foreshortened as it does."""
    drop = np.sin(4 * np.pi * t)
    scale = 0.96 - 0.04 * drop
    return warped(sits(t, width, skin), [[1, 0, 0], [0, scale, Y * (1 - scale) + 0.07 * width * drop]])


def rocks(t, width, skin):
    return warped(sits(t, width, skin), cv2.getRotationMatrix2D((X, Y + width), 6 * np.sin(7 * t), 1))


def warped(picture, matrix):
    return cv2.warpAffine(picture, np.array(matrix), (SIDE, SIDE), borderMode=cv2.BORDER_REPLICATE)


def filmed(scene, light=1.0, noise=1.0):
    """With a sensor's noise, whose standard deviation is in grey levels."""
    rng = np.random.default_rng(0)

    def frame(t):
        picture = scene(t)
        grain = noise * rng.standard_normal((*picture.shape[:2], 1), np.float32)
        return (picture * np.float32(light) + grain).clip(0, 255).astype(np.uint8)

    return frame


def levels(act, fps, width, skin, **camera):
    """`speaking` on each frame after the first second."""
    glances = watch(filmed(lambda t: act(t, width, skin), **camera), 2.5, fps=fps)
    return np.array([glance.subjects[0].speaking for glance in glances[fps:]])


@everyone
def test_a_talker_is_speaking(fps, width, skin):
    assert levels(talks, fps, width, skin).min() > 0.5


@everyone
@pytest.mark.parametrize("act", [sits, rocks])
def test_a_closed_mouth_is_silent(act, fps, width, skin):
    assert levels(act, fps, width, skin).max() < 0.05


@everyone
def test_a_nod_is_not_speech(fps, width, skin):
    """Foreshortening deforms sharp lips a little, so a nod is not as silent as a shift."""
    found = levels(nods, fps, width, skin)
    assert found.mean() < 0.35
    assert found.max() < 0.5


@everyone
def test_noise_in_a_dim_face_is_not_speech(fps, width, skin):
    found = levels(sits, fps, width, skin, light=0.25, noise=3)
    assert found.mean() < 0.15
    assert found.max() < 0.5


@pytest.mark.parametrize("skin", SKINS)
def test_a_talker_is_speaking_in_dim_light(skin):
    assert np.median(levels(talks, 25, 60, skin, light=0.25)) > 0.5


def test_a_photo_is_silent():
    assert not levels(sits, 25, 60, "brown", noise=0).any()


def test_a_flickering_lamp_is_not_speech():
    def flickers(t, width, skin):
        return sits(t, width, skin) * (0.8 + 0.1 * np.sin(25 * t))

    assert levels(flickers, 25, 60, "light").max() < 0.3


@pytest.mark.parametrize("fps", [10, 25, 60])
def test_speaking_rises_within_half_a_second_and_falls_within_one(fps):
    glances = watch(filmed(lambda t: (talks if 1 < t < 3 else sits)(t, 60, "brown")), 4.5, fps=fps)
    spoken = [glance.t for glance in glances if glance.subjects and glance.subjects[0].speaking > 0.5]
    assert 1 < spoken[0] < 1.5
    assert 3 <= spoken[-1] < 4


@pytest.mark.parametrize("act", [nods, chews])
@pytest.mark.parametrize(
    ("fps", "talker", "other"), [(10, "brown", "brown"), (25, "dark", "light"), (60, "light", "dark")]
)
def test_a_talker_takes_the_gaze_from_a_larger_face_that_only_moves(act, fps, talker, other):
    def scene(t):
        return np.hstack([act(t, 70, other), (talks if t > 1.5 else sits)(t, 60, talker)])

    glances = watch(filmed(scene), 4, fps=fps)
    assert share_on(glances, lambda t: (X, Y), 1.2, 1.5) == 1
    assert share_on(glances, lambda t: (SIDE + X, Y), 2.7) == 1


def measured(frame_at):
    """The mouth motion of a fixed box, after a second."""
    mouth_motion = MouthMotion()
    for t in np.arange(20) / 20:
        mouth_motion.update(frame_at(t), Box(X, Y, 60, 80), (0.0, 0.27), 1 / 20)
    return mouth_motion


def test_video_of_limited_range_gives_the_same_level():
    class LimitedRange(Frame):
        plane_gain = 255 / 219
        plane_black = 16

    def grey(t):
        return chews(t, 60, "dark")[..., 1].copy()

    full = measured(lambda t: Frame(grey(t))).level
    limited = measured(lambda t: LimitedRange(cv2.convertScaleAbs(grey(t), alpha=219 / 255, beta=16))).level
    assert 0.1 < full < 0.9
    assert limited == pytest.approx(full, abs=0.02)


def test_a_hidden_speaker_is_given_a_moment_and_then_is_silent():
    mouth_motion = measured(lambda t: Frame(talks(t, 60, "brown")))
    mouth_motion.fade(0.6)
    assert mouth_motion.level > 0.5
    mouth_motion.fade(2.5)
    assert mouth_motion.level < 0.05
