"""A user's own detector: a function that finds coloured boxes."""

import logging
from concurrent.futures import Future, ThreadPoolExecutor
from threading import Event

import cv2
import numpy as np
import pytest

from saccade_server import Config, Eye
from saccade_server.errors import InputError
from tests.faces import room
from tests.tracking.watching import ROOM, WALKER, fixations, ids, share_on, watch, with_walker

CHANNELS = {"car": 0, "dog": 1, "person": 2}


def things(backdrop=ROOM, size=(48, 96), **paths):
    """Each is a textured box of its label's colour."""

    def scene(t):
        frame = backdrop.copy()
        for label, path in paths.items():
            if place := path(t):
                left, top = round(place[0] - size[0] / 2), round(place[1] - size[1] / 2)
                box = frame[top : top + size[1], left : left + size[0]]
                box[:] = cv2.resize(WALKER, size) // 2
                box[..., CHANNELS[label]] += 120
        return frame

    return scene


def by_colour(image):
    assert image.dtype == np.uint8 and image.shape[2] == 3
    rows, planes = [], cv2.split(image)
    for label, channel in CHANNELS.items():
        mask = cv2.subtract(planes[channel], planes[channel - 1]) > 60
        if mask.any():
            rows.append((*cv2.boundingRect(mask.view(np.uint8)), label, 0.9))
    return rows


def eye_with(detect, **settings):
    eye = Eye(Config(faces=False, **settings))
    eye.use_detector(detect)
    return eye


def stroller(t):
    return 60 + 80 * t, 100


def racer(t):
    return 320 + 250 * np.sin(t), 280


@pytest.mark.parametrize("rate", [1, 3, 1000])
def test_boxes_are_carried_between_calls_which_keep_to_their_rate(rate):
    calls = []
    eye = eye_with(lambda image: calls.append(image.shape) or by_colour(image), detections_per_s=rate)
    glances = watch(things(person=stroller), 5, eye)
    assert min(rate, 15) * 4 <= len(calls) <= min(rate, 15) * 5
    assert min(calls) < ROOM.shape
    assert ids(glances) == {1}
    for glance in glances:
        (subject,) = glance.subjects
        box = subject.x, subject.y, subject.width, subject.height
        assert box == pytest.approx((*stroller(glance.t), 48, 96), abs=4)


def test_two_who_cross_keep_their_ids_and_a_leaver_is_dropped():
    scene = things(person=stroller, dog=lambda t: (580 - 90 * t, 150) if t < 5 else None)
    glances = watch(scene, 6, eye_with(by_colour))
    assert len({(s.id, s.label) for glance in glances for s in glance.subjects}) == 2
    assert [subject.label for subject in glances[-8].subjects] == ["person"]


def test_movers_share_the_gaze_and_a_look_at_one_is_motion():
    scene = things(person=lambda t: (320 + 200 * np.sin(t / 2), 90), car=racer)
    looks = fixations(watch(scene, 10, eye_with(by_colour)))[1:]
    assert {look.subject for look in looks} >= {1, 2}
    assert "motion" in {look.cause for look in looks if look.subject}
    assert len(looks) <= 10


def test_prefer_keeps_the_eye_off_all_else_and_goes_in_order():
    def person(t):
        return (100, 100) if 2 < t < 4 else None

    def dog(t):
        return (540, 100) if t > 1 else None

    scene = with_walker(things(car=racer, person=person, dog=dog), lambda t: (320 + 40 * np.sin(4 * t), 100))
    glances = watch(scene, 6, eye_with(by_colour, prefer="Person, dog"))
    assert share_on(glances, lambda t: (320, 180), 0, 1, reach=1) == 1
    assert (
        share_on(glances, person, 2.5, 4)
        == share_on(glances, dog, 1.5, 2)
        == share_on(glances, dog, 4.7)
        == 1
    )
    assert {subject.label for subject in glances[-1].subjects} == {"car", "dog"}


def test_with_nobody_preferred_in_view_the_eye_can_go_home():
    scene = things(car=racer, person=lambda t: (100, 100) if t < 1 else None)
    last = watch(scene, 4, eye_with(by_colour, prefer="person", when_still="home", home=(600, 20)))[-1]
    assert (last.x, last.y) == (600, 20)


def test_a_parked_thing_does_not_hold_the_gaze_and_costs_few_calls():
    calls, parked = [], things(car=lambda t: (100, 250))
    eye = eye_with(lambda image: calls.append(1) or by_colour(image))
    assert all(glance.subjects for glance in watch(parked, 60, eye, fps=5))
    assert len(calls) < 15

    def walker(t):
        return 300 + 60 * (t - 60), 100

    assert share_on(watch(with_walker(parked, walker), 3, eye, start=60), walker, 60.5, reach=60) == 1


def test_a_thing_outlasts_the_wait_between_rare_calls():
    glances = watch(
        things(car=lambda t: (100, 250)), 130, eye_with(by_colour, detections_per_s=1 / 60), fps=1
    )
    assert [len(glance.subjects) for glance in glances] == [1] * 130
    assert ids(glances) == {1}


def test_a_thing_too_small_for_the_whole_frame_is_named_in_a_crop():
    def short_sighted(image):
        return by_colour(image) if image.shape[1] < 900 else []

    def dog(t):
        return 1500 + 80 * t, 950

    scene = things(room(1920, 1080), (30, 30), dog=dog, car=lambda t: (60 + 80 * t, 60))
    glances = watch(scene, 4, eye_with(short_sighted), fps=10)
    assert len(ids(glances)) == 2
    assert {subject.label for subject in glances[-1].subjects} == {"car", "dog"}


def test_a_late_answer_is_carried_to_the_present():
    jobs, eye, scene = [], eye_with(by_colour), things(person=stroller)
    eye.detect_with(lambda job: jobs.append((job, Future())) or jobs[-1][1])
    for frame in range(60):
        if frame % 10 == 9:
            ((job, answer),) = jobs
            answer.set_result(job())
            jobs.clear()
        subjects = eye.step(scene(frame / 15), frame / 15).subjects
        assert [(s.id, s.x) for s in subjects] == [(1, pytest.approx(stroller(frame / 15)[0], abs=5))] * (
            frame >= 9
        )


def test_no_step_waits_for_a_detector_on_a_thread():
    answer, eye = Event(), eye_with(lambda image: answer.wait(60) and by_colour(image))
    with ThreadPoolExecutor(1) as pool:
        eye.detect_with(pool.submit)
        glances = watch(things(person=stroller), 1, eye)
        answer.set()
    assert not ids(glances)
    assert share_on(glances, stroller, 0.5, reach=60) == 1
    assert eye.step(things(person=stroller)(1), 1).subjects


@pytest.mark.parametrize(
    ("detect", "words"),
    [
        (lambda image: 1 / 0, "ZeroDivisionError"),
        (lambda image: [(1, 2, 3, 4)], "rows of (left, top, width, height, label, score)"),
        (lambda image: [(1, 2, np.nan, 4, "cat", 1)], "nan"),
        (lambda image: 7, "TypeError"),
    ],
)
def test_a_faulty_detector_gets_one_line_and_costs_no_frames(detect, words, caplog):
    with caplog.at_level(logging.WARNING):
        glances = watch(things(person=stroller), 3, eye_with(detect, prefer="person"))
    (message,) = caplog.messages
    assert words in message and "\n" not in message
    assert share_on(glances, stroller, 0.5, reach=60) == 1


def test_a_detector_that_recovers_is_used_again():
    calls = []
    eye = eye_with(lambda image: calls.append(1) or (by_colour(image) if len(calls) > 2 else 1 / 0))
    assert watch(things(person=stroller), 2, eye)[-1].subjects


def test_a_detector_may_draw_on_its_picture_and_gets_colour_from_grey():
    def scribble(image):
        image[:] = 0
        return np.array([(10, 10, 40, 40, 3, 0.8)], object) if image.shape == ROOM.shape else None

    for frame in (ROOM.copy(), ROOM[..., 0].copy()):
        (subject,) = watch(lambda t, frame=frame: frame, 0.1, eye_with(scribble))[-1].subjects
        assert subject.label == "3"
        assert frame.min() > 100


def test_none_stops_the_detector_and_a_non_function_is_refused():
    eye, scene = eye_with(by_colour, prefer="dog"), things(person=stroller)
    assert watch(scene, 1, eye)[-1].subjects
    eye.use_detector(None)
    glances = watch(scene, 1.5, eye, start=1)
    assert not ids(glances)
    assert share_on(glances, stroller, 1.7, reach=60) == 1
    with pytest.raises(InputError, match="function"):
        eye.use_detector("yolo.onnx")


def test_a_bare_click_on_a_subject_locks_on_its_box():
    eye, scene = eye_with(by_colour), things(person=lambda t: (300, 200))
    watch(scene, 0.2, eye)
    eye.lock(290, 170)
    lock = next(event for event in eye.step(scene(0), 1).events if event.type == "lock")
    assert (lock.x, lock.y, lock.width, lock.height) == pytest.approx((300, 200, 48, 96), abs=2)
