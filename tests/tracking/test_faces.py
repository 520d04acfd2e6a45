"""The real face finder, on painted people."""

import logging

import cv2
import numpy as np
import pytest

from saccade_server import Config, Eye
from saccade_server.targets.detectors import faces
from saccade_server.tracking import tracker
from tests.faces import BROWN, DARK, LIGHT, room, scene_with
from tests.tracking.watching import (
    ROOM,
    fixations,
    ids,
    people,
    share_on,
    talking,
    watch,
    with_walker,
)


def sitter(t):
    return 200, 150, 60


def speaker(t):
    return 200, 150, 60, talking(t)


@pytest.fixture
def looks(monkeypatch):
    """The size of each picture that the face finder is given."""
    sizes = []
    monkeypatch.setattr(tracker, "find_faces", lambda p: sizes.append(p.shape) or faces.find_faces(p))
    return sizes


@pytest.mark.parametrize("skin", [LIGHT, BROWN, DARK])
@pytest.mark.parametrize("light", [1.0, 0.15])
def test_a_face_is_named_and_looked_at(skin, light):
    scene = people(lambda t: (450, 170, 70, 0, skin))
    glances = watch(lambda t: (scene(t) * light).astype(np.uint8), 1)
    gaze = glances[-1].events[-1].to_dict()
    (face,) = gaze["subjects"]
    assert face["label"] == "face"
    assert (face["x"], face["y"], face["width"]) == pytest.approx((450, 170, 70), abs=10)
    assert (gaze["x"], gaze["y"], gaze["subject"]) == pytest.approx((450, 170, face["id"]), abs=12)
    assert [(f.cause, f.subject) for f in fixations(glances)][1:] == [("pattern", face["id"])]


@pytest.mark.parametrize("settings", [{"faces": False}, {"profile": "paper"}])
def test_with_faces_off_none_is_sought(settings, looks):
    gaze = watch(people(speaker), 1, **settings)[-1].events[-1].to_dict()
    assert not looks
    assert not {"subject", "subjects"} & set(gaze)


def test_faces_can_be_switched_off_and_on_and_ids_are_not_used_again():
    eye, scene = Eye(), people(speaker)
    first = ids(watch(scene, 0.5, eye))
    eye.config = Config(faces=False)
    assert not ids(watch(scene, 0.5, eye, start=0.5))
    eye.config = Config()
    again = ids(watch(scene, 0.5, eye, start=1))
    assert len(first) == len(again) == 1 and first != again


@pytest.mark.parametrize(("width", "speed", "wait_s"), [(30, 120, 0.7), (60, 250, 6), (150, 400, 2)])
def test_a_face_that_enters_is_found_within_half_a_second(width, speed, wait_s):
    def newcomer(t):
        return min(-1.5 * width + speed * (t - wait_s), 320), 150, width

    whole_t = wait_s + 2 * width / speed
    glances = watch(people(newcomer), whole_t + 1.5)
    assert next(glance.t for glance in glances if glance.subjects) <= whole_t + 0.5
    assert len(ids(glances)) == 1
    assert share_on(glances, newcomer, whole_t + 0.6) == 1


def test_a_small_face_in_a_4k_frame_is_found_where_the_eye_looks():
    frame, eye = scene_with(room(3840, 2160), (3500, 300, 30)), Eye(Config(when_still="rest"))
    assert not ids(watch(lambda t: frame, 1, eye))
    eye.look(3470, 340)
    (face,) = watch(lambda t: frame, 2, eye, start=1)[-1].subjects
    assert (face.x, face.y) == pytest.approx((3500, 300), abs=6)


def test_a_small_face_that_moves_in_1080p_is_found():
    def far(t):
        return (1500 + 60 * t, 800, 26) if t > 1 else None

    wall = room(1920, 1080)
    glances = watch(lambda t: scene_with(wall, *filter(None, [far(t)])), 2)
    assert next(glance.t for glance in glances if glance.subjects) <= 1.5


def test_looking_backs_off_with_nobody_there(looks):
    eye = Eye(Config(when_still="rest"))
    watch(lambda t: ROOM, 60, eye, fps=5)
    early = len(looks)
    watch(lambda t: ROOM, 60, eye, fps=5, start=60)
    assert 1 <= len(looks) - early <= 2 < early


def test_the_gaze_goes_to_whoever_speaks():
    def left(t):
        return 160, 150, 66, talking(t) * (t < 3 or t > 6)

    def right(t):
        return 500, 160, 54, talking(t) * (3 < t < 6)

    glances = watch(people(left, right), 9)
    assert (
        share_on(glances, left, 1, 3) == share_on(glances, right, 4.5, 6) == share_on(glances, left, 7.5) == 1
    )
    assert len(ids(glances)) == 2
    assert len(fixations(glances)) <= 5


def test_a_speaker_keeps_the_gaze_from_their_own_hands():
    scene = with_walker(people(speaker), lambda t: (260 + 25 * np.sin(5 * t), 290))
    assert share_on(watch(scene, 6), speaker, 0.3) == 1


def test_a_speaker_whose_hand_stays_by_their_face_is_still_known_to_be_alive():
    scene = with_walker(people(speaker), lambda t: (262 + 6 * np.sin(5 * t), 190 + 20 * np.sin(4 * t)))
    assert share_on(watch(scene, 5), speaker, 2.5) == 1


def test_the_eye_glances_at_a_sudden_mover_and_comes_back():
    def mover(t):
        return (520 + 60 * np.sin(3 * t), 200) if t > 3 else None

    glances = watch(with_walker(people(speaker), mover), 9)
    assert share_on(glances, mover, 3.1, 4.5, reach=60) > 0.3
    assert share_on(glances, speaker, 4.6) == 1


def test_the_eye_glances_at_a_newcomer_and_comes_back():
    def newcomer(t):
        return max(740 - 200 * (t - 3), 520), 150, 56

    glances = watch(people(speaker, newcomer), 8)
    assert share_on(glances, newcomer, 3, 5, reach=90) > 0.25
    assert share_on(glances, speaker, 5.5) == 1


def test_someone_who_sits_still_is_watched_for_an_hour():
    frames = [people(sitter, seed=seed)(0) for seed in range(7)]
    eye = Eye()
    watch(lambda t: frames[round(15 * t) % 7], 2, eye)
    glances = watch(lambda t: frames[round(t / 6) % 7], 3600, eye, fps=1 / 6, start=2)
    assert share_on(glances, sitter, 0, reach=15) == 1
    assert len(ids(glances)) == 1
    assert not fixations(glances)


def test_someone_who_turns_away_keeps_the_gaze_and_their_id():
    def turner(t):
        return 200 + 8 * t, 150, 60, talking(t) * (t < 2), LIGHT, 2 < t < 8

    glances = watch(people(turner), 10)
    assert share_on(glances, turner, 0.3) == 1
    assert len(ids(glances)) == 1
    assert all(glance.subjects for glance in glances)


@pytest.mark.parametrize("speed", [150, 1e5])
def test_a_face_that_leaves_is_dropped(speed):
    glances = watch(people(lambda t: (200 - speed * max(t - 1, 0), 150, 60)), 4)
    assert glances[10].subjects
    assert not ids(glance for glance in glances if glance.t > 2 + 200 / speed)


@pytest.mark.parametrize("fps", [10, 25, 60])
def test_a_face_that_walks_out_is_dropped_at_the_edge_and_costs_few_looks(fps, looks):
    glances = watch(people(lambda t: (500 + 120 * t, 150, 30)), 2, fps=fps)
    assert glances[fps].subjects
    assert not ids(glance for glance in glances if glance.t > 1.3)
    assert len(looks) < 25


@pytest.mark.parametrize(("width", "level"), [(44, 190), (90, 100), (90, 140)])
def test_a_portrait_does_not_hold_the_gaze_against_a_walker_who_passes_it(width, level):
    def walker(t):
        return (600 - 70 * (t - 2), level) if 2 < t < 10 else None

    glances = watch(with_walker(people(lambda t: (300, 120, width)), walker), 13)
    assert share_on(glances, walker, 2.4, 10, reach=60) > 0.9
    assert share_on(glances, lambda t: (300, 120), 12.5) == 1


def test_a_face_in_an_ignored_region_is_known_but_not_watched():
    glances = watch(people(speaker, lambda t: (500, 160, 40)), 2, ignore=[(100, 50, 200, 200)])
    assert len(glances[-1].subjects) == 2
    assert share_on(glances, lambda t: (500, 160), 1) == 1


def test_a_cut_brings_new_faces():
    before, after = people(speaker), people(lambda t: (480, 200, 80), backdrop=255 - room(seed=3))
    glances = watch(lambda t: before(t) if t < 1 else after(t), 2)
    assert [round(face.x, -1) for face in glances[20].subjects] == [480]
    assert len(ids(glances)) == 2


def test_the_faces_of_a_photo_come_first_and_then_the_rest():
    photo = scene_with(ROOM, (120, 120, 40), (520, 220, 36, 0, DARK))
    seen = fixations(watch(lambda t: photo, 3.5))[1:]
    assert {f.subject for f in seen[:2]} == {1, 2}
    assert {f.cause for f in seen[:2]} == {"pattern"}
    assert any(f.subject is None for f in seen)


@pytest.mark.parametrize("frames_before", [0, 5])
def test_a_bare_click_locks_on_the_whole_face(frames_before):
    frame, eye = scene_with(ROOM, (400, 170, 120)), Eye()
    watch(lambda t: frame, frames_before / 15, eye)
    eye.lock(425, 155)  # an eye
    lock = next(event for event in eye.step(frame, 1).events if event.type == "lock")
    assert (lock.x, lock.y, lock.width, lock.height) == pytest.approx((400, 170, 120, 160), abs=15)


def test_a_model_that_cannot_load_is_told_once_and_the_eye_goes_on(monkeypatch, caplog):
    def missing(name):
        raise faces.metadata.PackageNotFoundError(name)

    monkeypatch.setattr(faces.metadata, "distribution", missing)
    faces._weights.cache_clear()
    try:
        with caplog.at_level(logging.WARNING):
            glances = watch(people(speaker), 1) + watch(people(speaker), 1)
    finally:
        faces._weights.cache_clear()
    assert not ids(glances)
    assert [("without faces" in message) for message in caplog.messages] == [True]


@pytest.mark.parametrize(
    "gain", [lambda t: 1 + 0.4 * np.sin(4.3 * t), lambda t: (1, 0.7, 1.15)[int(1.5 * t) % 3]]
)
def test_a_hunting_exposure_does_not_bring_a_portrait_to_life(gain):
    def walker(t):
        return 480 + 80 * np.sin(1.2 * t), 220

    scene = with_walker(people(lambda t: (180, 150, 80, 0.5, LIGHT)), walker)
    glances = watch(lambda t: cv2.convertScaleAbs(scene(t), alpha=gain(t)), 6, fps=30)
    assert share_on(glances, walker, 1, reach=60) > 0.95
    assert max(subject.speaking for glance in glances for subject in glance.subjects) < 0.3
