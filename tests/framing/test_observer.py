import cv2
import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.framing import Figure, Kind, Observer
from saccade_server.framing.bars import Bars
from tests.framing.staging import LOCK, A, B, face, locked
from tests.support import backdrop

PICTURE = backdrop(320, 240)
WHOLE = 0, 0, 320, 240


def leads(script, seconds):
    """`script(t)` gives the named figures, their interest, and what is watched."""
    observer, frame = Observer(1280, 720), Frame(np.full((720, 1280), 99, np.uint8))
    return [
        observer.see(frame, tick / 10, False, *script(tick / 10), (640, 360)).lead
        for tick in range(seconds * 10)
    ]


def mover(x):
    return Figure(Kind.MOVER, x, 300, 60, 60)


def test_a_glance_at_a_newcomer_does_not_lead_but_a_turn_to_a_speaker_does():
    people = {A: face(300), B: face(900)}
    found = leads(lambda t: (people, {A: 1, B: 0.3 if t < 3 else 1.5}, B if 1 < t < 2 or t >= 3 else A), 4)
    assert found == [A] * 30 + [B] * 10


def test_a_lock_leads_and_is_waited_for_before_a_face_takes_over():
    found = leads(lambda t: ({A: face(300)} | ({LOCK: locked(900)} if t < 1 else {}), {A: 1}, A), 5)
    assert (found[9], found[10], found[35], found[45]) == (LOCK, None, None, A)


def test_of_two_movers_the_one_that_holds_the_eye_leads():
    found = leads(lambda t: ({}, {}, mover(1000 if t % 1 > 0.65 else 200 + 30 * t)), 6)
    assert len(set(found)) == 1
    assert found[0][0] == Kind.MOVER


def test_the_scenery_leads_only_until_something_has_moved():
    found = leads(lambda t: ({}, {}, mover(200) if 1 < t < 2 else None), 6)
    assert (found[9][0], found[15][0], found[-1]) == (Kind.SCENERY, Kind.MOVER, None)


def test_darkness_is_no_bar():
    ball, fading = np.zeros_like(PICTURE), PICTURE * np.linspace(0, 1, 240)[:, None, None] ** 2
    cv2.circle(ball, (160, 120), 100, (255, 255, 255), -1)
    for picture in (ball, fading.astype(np.uint8), np.zeros_like(PICTURE)):
        assert Bars().bounds(Frame(picture), 0, True) == WHOLE


def test_bars_outlast_subtitles_and_a_dark_scene_but_not_a_full_picture():
    boxed, bars = PICTURE.copy(), Bars()
    boxed[:30] = boxed[-30:] = 0
    cv2.putText(boxed, "So it goes, and so on", (50, 230), cv2.FONT_HERSHEY_SIMPLEX, 0.6, (255, 255, 255), 2)
    pictures = boxed, np.zeros_like(boxed), PICTURE
    found = [bars.bounds(Frame(picture), t, False) for t, picture in enumerate(pictures)]
    assert found == [(0, 30, 320, 180), (0, 30, 320, 180), WHOLE]
