import math

import cv2
import numpy as np
import pytest

from benchmarks.lock.scenes import Sprite, chequer, film
from saccade_server import Eye
from saccade_server.errors import InputError
from saccade_server.files.frame import Frame
from saccade_server.sources.demo import DemoSource
from saccade_server.targets.lock import Cues, TargetLock
from saccade_server.vision.egomotion.camera import CameraMotion
from tests.support import backdrop
from tests.targets.lock.watching import SCENERY, TARGET, assert_on_target, during, lock_event, states, watch


def circling(t):
    return [Sprite(TARGET, 200 + 90 * math.cos(2 * t), 150 + 90 * math.sin(2 * t))]


@pytest.mark.parametrize("fps", [10, 30, 60])
def test_follows_at_any_frame_rate(fps):
    assert_on_target(watch(circling, 2, fps=fps), circling)


@pytest.mark.parametrize(
    "camera",
    [
        lambda frame, t: cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY),
        lambda frame, t: frame if t < 1 else cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY),
        lambda frame, t: cv2.convertScaleAbs(frame, alpha=1 if t < 1 else 0.35),
    ],
    ids=["grey", "night mode comes on", "light goes down"],
)
def test_follows_without_its_colours(camera):
    assert_on_target(watch(circling, 2, camera=camera), circling)


@pytest.mark.parametrize("fps", [10, 60])
@pytest.mark.parametrize("zoom", [0.55, 2])
def test_box_follows_size(zoom, fps):
    def nearing(t):
        return [Sprite(TARGET, 120 + 50 * t, 150, zoom ** (min(t, 2.5) / 2.5))]

    events = watch(nearing, 3, fps=fps)
    assert_on_target(events, nearing, 6)
    assert events[-1].width == pytest.approx(40 * zoom, rel=0.15)


def test_follows_a_turning_target():
    def turning(t):
        return [Sprite(TARGET, 120 + 50 * t, 150, turn_deg=30 * t)]

    assert_on_target(watch(turning, 3, fps=15), turning, 5)


def test_follows_a_somersault_and_the_box_turns_with_it():
    def tumbling(t):
        return [Sprite(cv2.resize(TARGET, (64, 32)), 120 + 50 * t, 150, turn_deg=180 * t)]

    events = watch(tumbling, 2.55, fps=20)
    assert_on_target(events, tumbling, 6)
    assert (events[-1].width, events[-1].height) == pytest.approx((32, 64), rel=0.2)


def test_width_and_height_change_apart():
    def squashed(t):
        share = min(t / 2, 1)
        return [
            Sprite(cv2.resize(TARGET, (round(48 + 20 * share), round(48 - 12 * share))), 120 + 40 * t, 150)
        ]

    events = watch(squashed, 3, fps=15)
    assert_on_target(events, squashed)
    assert (events[-1].width, events[-1].height) == pytest.approx((68, 36), rel=0.15)


@pytest.mark.parametrize("fps", [5, 25])
@pytest.mark.parametrize(("pan", "zoom"), [(110, 1), (0, 1.25)], ids=["pan", "zoom"])
def test_a_sudden_move_of_the_camera_does_not_shake_it_off(pan, zoom, fps):
    def walking(t):
        return [Sprite(chequer(1, 24), 280 + 10 * t, 100)]

    def view(t):
        share = min(max((t - 1) / 0.2, 0), 1)
        scale = zoom**share
        return np.array([[scale, 0, 200 * (1 - scale) - pan * share], [0, scale, 150 * (1 - scale)]], float)

    def filmed(frame, t):
        return cv2.warpAffine(frame, view(t), (400, 300), borderMode=cv2.BORDER_REFLECT)

    events = watch(walking, 2, camera=filmed, fps=fps)
    assert_on_target(events, lambda t: [Sprite(None, *view(t) @ (*walking(t)[0][1:3], 1))], 5)
    assert events[-1].width == pytest.approx(24 * zoom, rel=0.15)


def test_holds_a_target_that_the_camera_follows_though_the_scene_seems_to_leap():
    frames = [Frame(frame) for frame, _ in film(SCENERY, lambda t: [Sprite(TARGET, 200, 150)], 2.2, 25)]
    lock = TargetLock.teach(frames[0], 200, 150, 40, 40)
    for tick, frame in enumerate(frames):
        sighting = lock.step(frame, tick / 25, Cues(CameraMotion(dx=-55.0 * (tick == 50))))
    assert sighting[:3] == ("locked", pytest.approx(200, abs=3), pytest.approx(150, abs=3))


def test_learns_a_target_that_slowly_becomes_another():
    def changing(t):
        blend = cv2.addWeighted(TARGET, max(1 - t / 4, 0), chequer(2, 40), min(t / 4, 1), 0)
        return [circling(t / 3)[0]._replace(picture=blend)]

    assert_on_target(watch(changing, 5, fps=15), changing, 8)


def test_follows_through_a_jolt_of_the_camera():
    def jolted(t):
        return [Sprite(TARGET, 150 + 60 * (t >= 1), 150)]

    events = watch(lambda t: jolted(0), 1.5, camera=lambda frame, t: np.roll(frame, 60 * (t >= 1), axis=1))
    assert_on_target(events, jolted)


@pytest.mark.parametrize("offset", [0, 45], ids=["in front", "beside"])
def test_ignores_a_stronger_mover(offset):
    def passed(t):
        return [Sprite(TARGET // 3 + 85, 200, 150), Sprite(chequer(5, 64), 40 + 160 * t, 150 + offset)]

    events = watch(passed, 2)
    assert max(math.dist((event.x, event.y), (200, 150)) for event in events) < 15
    assert_on_target(during(events, 1.5), passed)


def test_keeps_to_its_own_of_two_twins_that_cross():
    def twins(t):
        return [Sprite(TARGET, 80 + 100 * t, 140), Sprite(TARGET, 320 - 100 * t, 170)]

    assert_on_target(watch(twins, 2.4), twins, 6)


def test_leaves_with_the_target_though_the_box_was_mostly_background():
    def leaving(t):
        return [Sprite(chequer(1, 32), 100 + 50 * max(t - 1, 0), 150)]

    eye = Eye()
    eye.lock(100, 150, 50, 50)
    assert_on_target(watch(leaving, 5, eye=eye, fps=15), leaving, 12)


def test_does_not_creep_on_a_still_target():
    def still(t):
        return [Sprite(TARGET, 200, 150)]

    events = watch(still, 60, fps=5)
    assert_on_target(events, still, 2)
    assert events[-1].width == pytest.approx(40, rel=0.1)


@pytest.mark.parametrize(
    ("side", "x", "y"), [(10, 100, 100), (40, 12, 12), (220, 150, 130)], ids=["tiny", "in a corner", "huge"]
)
def test_follows_awkward_boxes(side, x, y):
    def sliding(t):
        return [Sprite(chequer(3, side), x + 40 * t, y + 20 * t)]

    assert_on_target(watch(sliding, 1.5), sliding, 9)


def test_carries_over_a_change_of_resolution():
    events = watch(circling, 2, camera=lambda frame, t: frame if t < 1 else cv2.resize(frame, (800, 600)))
    assert states(events) == {"locked"}
    target = circling(events[-1].t)[0]
    assert events[-1].x == pytest.approx(2 * target.x, abs=6)
    assert events[-1].width == pytest.approx(80, rel=0.15)


@pytest.mark.parametrize("side", [24, 48, 90])
def test_a_bare_click_finds_the_size(side):
    def sliding(t):
        return [Sprite(chequer(4, side), 150 + 60 * t, 150)]

    eye = Eye()
    eye.lock(150 + side / 5, 150 - side / 6)
    events = watch(sliding, 1.5, eye=eye)
    assert 0.7 < math.sqrt(events[0].width * events[0].height) / side < 1.5
    assert_on_target(events, sliding, side / 3)


@pytest.mark.parametrize("thing", ["balloon", "boat", "van"])
def test_one_click_holds_a_thing_of_the_demo(thing):
    demo, eye = DemoSource(), Eye()
    eye.lock(*demo.things_at(5)[thing][:2])
    held = []
    for t in np.arange(5, 15, 0.1):
        event, truth = lock_event(eye.step(demo.frame_at(t), t)), demo.things_at(t).get(thing)
        on_it = (
            truth and abs(event.x - truth.x) < truth.width / 2 and abs(event.y - truth.y) < truth.height / 2
        )
        if truth and truth.visible > 0.9:
            held.append(event.state == "locked" and on_it)
    assert np.mean(held) > 0.95


def test_the_gaze_is_the_lock_and_the_votes_surround_it():
    eye = Eye()
    eye.lock(*circling(0)[0][1:3], 40, 40, name="kite")
    for frame, t in film(SCENERY, circling, 0.5):
        glance = eye.step(frame, t)
    event, trace = lock_event(glance), eye.inspect().lock
    assert (event.target, event.x, event.y) == ("kite", glance.x, glance.y)
    votes = np.array(trace.votes)
    assert 18 <= len(votes) <= 200
    assert np.average(votes[:, :2], axis=0, weights=votes[:, 2]) == pytest.approx((event.x, event.y), abs=1)
    assert trace.path[-1] == pytest.approx((event.x, event.y), abs=0.1)


def test_the_same_frames_give_the_same_events():
    scenery = backdrop(400, 300, seed=2)
    first, second = (watch(lambda t: circling(t) * (t < 0.5), 1.2, scenery=scenery) for _ in range(2))
    assert states(first) == {"locked", "lost"}
    assert first == second


def test_a_blank_box_is_refused():
    eye = Eye()
    eye.lock(100, 100, 30, 30)
    with pytest.raises(InputError, match="blank"):
        eye.step(np.full((200, 200), 90, np.uint8), 0)
