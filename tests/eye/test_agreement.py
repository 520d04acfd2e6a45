"""The gaze, the crop and the head watch the same lead, glances aside.

A real eye films a wide stage through a window that a real pilot pans, so only what a user sees is checked.
"""

import numpy as np
import pytest

from saccade_server import Config, Eye
from saccade_server.ptz import Pilot
from tests.faces import scene_with
from tests.support import backdrop
from tests.tracking.test_detectors import by_colour, things
from tests.tracking.watching import WALKER, talking, with_walker

FPS = 15
WIDTH = 640
TOP_SPEED_PX = 400
LEFT, MIDDLE, RIGHT = 510, 640, 770  # either side stays in view while the head is on the other
STAGE = backdrop(2 * MIDDLE, 360).mean(axis=2, keepdims=True).repeat(3, axis=2).astype(np.uint8) // 2 + 100


class Studio:
    def __init__(self, stage=STAGE, **settings):
        self.eye = Eye(Config(framing="full", aspect="9:16", ptz_travel=(1, 1, 0, 0), **settings))
        self._pilot = Pilot()
        self._noise = np.random.default_rng(0)
        self._left = MIDDLE - WIDTH / 2
        self._frames = 0
        while self._pilot.state == "calibrating":
            self._step(stage)
        assert self._pilot.state != "failed"

    def lock(self, x, name):
        self.eye.lock(x - round(self._left), 200, 48, 96, name=name, add=True)

    def run(self, scene, seconds):
        """Gives rows of the stage's x at the gaze, the crop's middle and the picture's middle."""
        return np.array([self._step(scene(tick / FPS)) for tick in range(round(seconds * FPS))])

    def _step(self, stage):
        left = round(self._left)
        frame = stage[:, left : left + WIDTH] + self._noise.integers(0, 3, (360, WIDTH, 1), np.uint8)
        glance = self.eye.step(frame, self._frames / FPS)
        self._pilot.step(glance)
        self._frames += 1
        self._left = np.clip(self._left + TOP_SPEED_PX * self._pilot.speeds.pan / FPS, 0, MIDDLE)
        return left + glance.x, left + glance.crop[0] + glance.crop[2] / 2, left + WIDTH / 2


def assert_all_watch(x, rows, gaze_share=0.95):
    """Over the last three seconds. The sides of the stage are 260 px apart, and the crop is 202 px wide."""
    gaze, crop, head = (abs(rows - np.reshape(x, (-1, 1))) < 100)[-3 * FPS :].mean(axis=0)
    assert (gaze >= gaze_share, crop, head) == (True, 1, 1), (gaze, crop, head)


def with_signs(*places, stage=STAGE):
    """Things to lock on, each with a pattern of its own."""
    frame = stage.copy()
    for x in places:
        frame[152:248, x - 24 : x + 24] = np.minimum(WALKER if x == LEFT else 255 - WALKER[::-1], 250)
    return lambda t: frame


def test_a_walker_leads_and_not_a_portrait():
    wall = scene_with(STAGE, (LEFT, 120, 60))
    studio = Studio(wall)
    assert_all_watch(LEFT, studio.run(lambda t: wall, 6))
    xs = RIGHT + 35 * np.sin(2 * np.arange(8 * FPS) / FPS)
    walking = with_walker(lambda t: wall.copy(), lambda t: (xs[round(t * FPS)], 250))
    assert_all_watch(xs, studio.run(lambda t: np.minimum(walking(t), 250), 8))
    assert_all_watch(LEFT, studio.run(lambda t: wall, 9))


@pytest.mark.parametrize(("first", "second"), [(LEFT, RIGHT), (RIGHT, LEFT)])
def test_the_newest_lock_leads(first, second):
    studio = Studio()
    studio.lock(first, "first")
    assert_all_watch(first, studio.run(with_signs(LEFT, RIGHT), 6))
    studio.lock(second, "second")
    rows = studio.run(with_signs(LEFT, RIGHT), 9)
    assert abs(rows[: 2 * FPS, 0] - second).max() < 10
    assert_all_watch(second, rows)  # the gaze is back from its turn on the first


@pytest.mark.parametrize(("first", "second"), [(LEFT, RIGHT), (RIGHT, LEFT)])
def test_of_locks_made_together_the_first_named_leads(first, second):
    studio = Studio()
    studio.lock(first, "first")
    studio.lock(second, "second")
    assert_all_watch(first, studio.run(with_signs(LEFT, RIGHT), 9))


def test_a_lost_lock_is_waited_for_then_gives_way_and_leads_again_when_found():
    wall = scene_with(STAGE, (LEFT, 120, 60))
    studio = Studio(wall)
    studio.lock(RIGHT, "sign")
    assert_all_watch(RIGHT, studio.run(with_signs(RIGHT, stage=wall), 6))
    rows = studio.run(lambda t: wall, 9)
    assert abs(rows[: 3 * FPS, 1:] - RIGHT).max() < 100
    assert_all_watch(LEFT, rows)
    assert_all_watch(RIGHT, studio.run(with_signs(RIGHT, stage=wall), 7))


def test_an_older_lock_takes_over_from_a_lost_one():
    studio = Studio()
    studio.lock(LEFT, "older")
    studio.run(with_signs(LEFT, RIGHT), 1)
    studio.lock(RIGHT, "newer")
    studio.run(with_signs(LEFT, RIGHT), 3)
    assert_all_watch(LEFT, studio.run(with_signs(LEFT), 7))


def test_the_speaker_leads_and_not_the_listener():
    studio = Studio(scene_with(STAGE, (LEFT, 150, 60), (RIGHT, 150, 60)))
    for speaker in (RIGHT, LEFT):

        def talk(t, speaker=speaker):
            return scene_with(STAGE, *((x, 150, 60, talking(t) * (x == speaker)) for x in (LEFT, RIGHT)))

        assert_all_watch(speaker, studio.run(talk, 8))


def test_a_preferred_label_leads_and_the_earlier_label_first():
    studio = Studio(prefer="dog, car")
    studio.eye.use_detector(by_colour)
    car = {"car": lambda t: (LEFT + 30 * np.sin(2 * t), 250)}
    assert_all_watch(LEFT, studio.run(things(STAGE, **car, person=lambda t: (RIGHT, 100)), 6))
    assert_all_watch(RIGHT, studio.run(things(STAGE, **car, dog=lambda t: (RIGHT, 250)), 7))


def with_flag(stage, x, width, height, hertz):
    """Stripes that ripple in one place."""
    columns, rows = np.meshgrid(np.arange(width), np.arange(height))

    def scene(t):
        frame = stage.copy()
        ripple = 6 * columns / width * np.sin(columns / 9 - 2 * np.pi * hertz * t) + 3 * np.sin(1.7 * t)
        stripes = 130 + 100 * np.sin((rows + ripple) / 3) * np.cos(columns / 7 + ripple / 4)
        frame[200 : 200 + height, x - width // 2 : x + width // 2] = stripes[..., None]
        return frame

    return scene


@pytest.mark.parametrize(("width", "height", "hertz"), [(40, 30, 2), (90, 60, 1.5), (140, 90, 1)])
def test_a_flag_does_not_take_the_crop_or_the_head_from_a_still_face(width, height, hertz):
    wall = scene_with(STAGE, (LEFT, 120, 60))
    studio = Studio(wall, habituation_s=0)
    studio.run(lambda t: wall, 6)
    rows = studio.run(with_flag(wall, RIGHT - 50, width, height, hertz), 25)
    assert (abs(rows[:, 0] - LEFT) > 100).any()  # the gaze does notice it
    assert abs(rows[:, 1:] - LEFT).max() < 100
