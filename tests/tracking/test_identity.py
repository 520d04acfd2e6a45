"""Who is seen, and who keeps which id: the real face finder on painted people, before one backdrop."""

import gc
from concurrent.futures import Future

import cv2
import numpy as np
import pytest

from saccade_server import Config, Eye
from saccade_server.tracking.appearance import Gallery
from saccade_server.tracking.association import MAX_TRACKS
from tests.faces import BROWN, DARK, HAIR, LIGHT, SHIRT, room, scene_with
from tests.tracking.test_detectors import by_colour, eye_with, things
from tests.tracking.watching import ROOM, WALKER, ids, people, talking, watch

FAIR, RED, GREY = (90, 170, 200), (30, 70, 150), (170, 170, 170)
ANN = LIGHT, FAIR, (40, 40, 170)
BEN = BROWN, HAIR, SHIRT
CY = DARK, GREY, (60, 150, 60)
DI = LIGHT, HAIR, (200, 200, 200)
ED = DARK, HAIR, (40, 180, 200)
FLO = BROWN, RED, (150, 40, 130)
OUT_LEFT, OUT_RIGHT, LEVEL = -110, 750, 170

# Frames a second, the share of the light, and whether all wear one shirt.
hard = pytest.mark.parametrize(
    ("fps", "light", "uniform"), [(25, 1, False), (10, 1, False), (15, 0.2, False), (15, 1, True)]
)


def walk(look, *stops, uniform=False, turned=lambda t: False):
    """Each stop is a time and an x. There is nobody before the first, or after the last."""
    skin, hair, shirt = look

    def path(t):
        if stops[0][0] <= t <= stops[-1][0]:
            x = np.interp(t, *zip(*stops, strict=True))
            return x, LEVEL, 60, 0, skin, turned(t), hair, SHIRT if uniform else shirt

    return path


def lit(scene, gain):
    return lambda t: cv2.transform(scene(t), np.diag(np.broadcast_to(gain(t), 3).astype(float)))


def ids_at(glances, path, start, end):
    """The ids that a person has in this stretch; None stands for frames in which they are no subject."""
    found = set()
    for glance in glances:
        if start <= glance.t < end:
            near = [s.id for s in glance.subjects if s.label == "face" and abs(s.x - path(glance.t)[0]) < 30]
            found |= set(near or [None])
    assert found
    return found


@hard
def test_each_of_six_who_come_in_turn_is_seen_within_half_a_second_under_a_new_id(fps, light, uniform):
    paths = []
    for n, look in enumerate((ANN, BEN, CY, DI, ED, FLO)):
        door = (OUT_LEFT, OUT_RIGHT)[n // 2 % 2]
        stops = (3 * n + 0.5, door), (3 * n + 1.5, 320), (3 * n + 2.3, 320), (3 * n + 3.3, door)
        paths.append(walk(look, *stops, uniform=uniform))
    glances = watch(lit(people(*paths), lambda t: light), 18, fps=fps)
    found = [ids_at(glances, path, 3 * n + 1.35, 3 * n + 2.3) for n, path in enumerate(paths)]
    assert [len(each) for each in found] == [1] * 6
    assert len(set.union(*found) - {None}) == 6


def test_someone_is_seen_at_once_in_a_room_that_has_long_been_busy():
    rng, comer = np.random.default_rng(0), walk(ANN, (40, OUT_LEFT), (41, 250), (43, 250))
    scene = people(comer)

    def busy(t):
        frame = scene(t)
        for x, y in rng.integers((0, 0), (600, 320), (8, 2)):
            frame[y : y + 24, x : x + 24] = 30 if x > 400 or y > 280 else frame[y, x]
        return frame

    assert ids_at(watch(busy, 42, fps=10), comer, 40.95, 42) == {1}


@hard
@pytest.mark.parametrize("in_front", [True, False])
def test_two_keep_their_ids_when_one_passes_the_other(fps, light, uniform, in_front):
    stander = walk(BEN, (0, 320), (7, 320), uniform=uniform)
    passer = walk(ANN, (1, OUT_LEFT), (6, OUT_RIGHT), uniform=uniform)
    scene = people(stander, passer) if in_front else people(passer, stander)
    glances = watch(lit(scene, lambda t: light), 6, fps=fps)
    assert ids_at(glances, stander, 0.5, 2.7) == ids_at(glances, stander, 4.7, 6) == {1}
    assert ids_at(glances, passer, 2.4, 2.8) == ids_at(glances, passer, 4.7, 5.1) == {2}
    assert ids(glances) == {1, 2}


@pytest.mark.parametrize(("fps", "speed"), [(15, 500), (25, 350)])
def test_a_face_that_a_fast_pan_brings_in_is_seen_within_half_a_second(fps, speed):
    marks = np.random.default_rng(0).integers(60, 220, (30, 200, 1), np.uint8).repeat(3, axis=2)
    wide = scene_with(cv2.resize(marks, (2400, 360)), (2000, LEVEL, 60))
    whole_t = 1 + (2040 - 640) / speed
    glances = watch(lambda t: wide[:, round(speed * max(t - 1, 0)) :][:, :640].copy(), whole_t + 0.5, fps=fps)
    assert glances[-1].subjects


def test_a_small_face_that_steps_out_from_behind_a_sitter_is_found():
    def far(t):
        return (np.interp(t, (3, 4.2), (1100, 1380)), 560, 44, 0, LIGHT) if t > 3 else None

    wall = room(1920, 1080)
    glances = watch(
        lambda t: scene_with(wall, *filter(None, [far(t)]), (1100, 600, 200, talking(t))), 8, fps=10
    )
    assert len(glances[-1].subjects) == 2


def test_a_weak_object_is_listed_however_slow_its_detector():
    jobs, scene = [], things(dog=lambda t: (300, 200))
    eye = eye_with(lambda image: [(*row[:5], 0.5) for row in by_colour(image)])
    eye.detect_with(lambda job: jobs.append((job, Future())) or jobs[-1][1])
    for frame in range(70):
        if frame % 20 == 19:
            job, answer = jobs.pop()
            answer.set_result(job())
        subjects = eye.step(scene(0), frame / 10).subjects
    assert subjects


def test_a_hidden_face_is_not_listed():
    scene = people(walk(BEN, (0, 320), (5, 320)), walk(ANN, (0, 100), (1, 100), (2, 320), (5, 320)))
    assert [len(glance.subjects) for glance in watch(scene, 4) if glance.t > 2.6] == [1] * 20


def absence(seconds, uniform=False):
    """Ann steps out, Cy drops in, and Ann comes back by the other door."""
    back_t = 3 + seconds
    first = walk(ANN, (0, 320), (2, 320), (3, OUT_LEFT), uniform=uniform)
    other = walk(CY, (3, OUT_LEFT), (4, 300), (5, 300), (6, OUT_LEFT), uniform=uniform)
    again = walk(ANN, (back_t, OUT_RIGHT), (back_t + 1, 400), (back_t + 3, 400), uniform=uniform)
    return people(first, other, again), other, again


@hard
def test_someone_who_comes_back_gets_their_own_id(fps, light, uniform):
    scene, other, again = absence(5, uniform)
    glances = watch(lit(scene, lambda t: light), 10, fps=fps)
    assert (ids_at(glances, other, 4, 5), ids_at(glances, again, 9, 10)) == ({2}, {1})
    assert ids(glances) == {1, 2}


@pytest.mark.parametrize(("remember_s", "wanted"), [(0, 3), (4, 3), (8, 1)])
def test_an_id_is_kept_for_remember_s(remember_s, wanted):
    scene, _, again = absence(5)
    assert ids_at(watch(scene, 10, remember_s=remember_s), again, 9, 10) == {wanted}


def test_time_in_which_the_video_is_paused_counts_as_absence():
    eye, again = Eye(), walk(ANN, (3601, OUT_LEFT), (3602, 320), (3604, 320))
    watch(people(walk(ANN, (0, 320), (3, 320))), 3, eye)
    assert ids(watch(people(again), 4, eye, start=3600)) == {2}


def test_in_grey_video_the_lack_of_colour_is_no_likeness():
    first = walk(BEN, (0, 320), (2, 320), (3, OUT_LEFT))
    other = walk((LIGHT, HAIR, SHIRT), (4, OUT_LEFT), (5, 320), (6, 320), (7, OUT_LEFT))
    again = walk(BEN, (8, OUT_LEFT), (9, 320), (11, 320))
    scene = people(first, other, again)
    glances = watch(lambda t: cv2.cvtColor(scene(t), cv2.COLOR_BGR2GRAY), 11)
    assert (ids_at(glances, other, 5, 6), ids_at(glances, again, 10, 11)) == ({2}, {1})


def galleries():
    gc.collect()
    return sum(isinstance(each, Gallery) for each in gc.get_objects())


@pytest.mark.parametrize("remember_s", [0, 4])
def test_appearance_is_dropped_after_remember_s(remember_s):
    before, eye = galleries(), Eye(Config(remember_s=remember_s))
    scene = people(walk(ANN, (0, 320), (1, 320), (2, OUT_LEFT)))
    watch(scene, 2.4, eye)
    assert galleries() - before == (remember_s > 0)
    watch(scene, remember_s, eye, start=2.4)
    assert galleries() == before


@pytest.mark.parametrize("gain", [0.4, (1.2, 0.9, 0.6)])
@pytest.mark.parametrize("switch_t", [1, 7])
def test_an_id_survives_a_change_of_light_in_view_or_while_away(gain, switch_t):
    scene, _, again = absence(5)
    glances = watch(lit(scene, lambda t: gain if t > switch_t else 1), 10)
    assert ids_at(glances, again, 9, 10) == {1}
    assert ids(glances) == {1, 2}


@pytest.mark.parametrize("knock_px", [30, 90, 200])
def test_ids_survive_a_knocked_camera(knock_px):
    wide = people(walk(ANN, (0, 330), (9, 330)), walk(BEN, (0, 530), (9, 530)), backdrop=room(840))
    glances = watch(lambda t: wide(t)[:, knock_px * (t > 2) :][:, :640].copy(), 4)
    before, after = (
        [s.id for s in sorted(g.subjects, key=lambda s: s.x)] for g in (glances[25], glances[-1])
    )
    assert before == after
    assert len(ids(glances)) == 2


@hard
def test_someone_who_takes_a_seat_behind_a_board_gets_another_id(fps, light, uniform):
    first = walk(BEN, (0, 320), (2.5, 320), uniform=uniform)
    second = walk(ANN, (2.51, 320), (5, 320), uniform=uniform)
    scene = people(first, second)

    def board(t):
        return cv2.rectangle(scene(t), (200, 60), (440, 360), (190, 200, 205), -1) if 2 < t < 3 else scene(t)

    glances = watch(lit(board, lambda t: light), 5, fps=fps)
    assert (ids_at(glances, first, 0.5, 2), ids_at(glances, second, 3.5, 5)) == ({1}, {2})


def test_of_twins_who_both_left_the_one_who_returns_gets_a_new_id():
    left = walk(BEN, (0, 200), (2, 200), (3, OUT_LEFT))
    right = walk(BEN, (0, 440), (2, 440), (3, OUT_RIGHT))
    again = walk(BEN, (6, OUT_LEFT), (7, 320), (9, 320))
    assert ids_at(watch(people(left, right, again), 9), again, 7, 9) == {3}


def test_a_twin_does_not_take_the_id_of_someone_in_view():
    stander, twin = walk(BEN, (0, 450), (5, 450)), walk(BEN, (1, OUT_LEFT), (2, 200), (5, 200))
    glances = watch(people(stander, twin), 4)
    assert (ids_at(glances, stander, 0.5, 4), ids_at(glances, twin, 2, 4)) == ({1}, {2})


def test_an_object_that_was_hidden_gets_its_id_back_and_is_not_listed_meanwhile():
    scene = things(dog=lambda t: (60 + 70 * t, 200))

    def behind_a_wall(t):
        frame = scene(t)
        frame[:, 220:420] = ROOM[:, 220:420]
        return frame

    glances = watch(behind_a_wall, 7.5, eye_with(by_colour))
    assert ids(glances) == {1}
    assert not ids(glance for glance in glances if 3.4 < glance.t < 4.5)
    assert glances[-1].subjects


def test_few_are_remembered_however_many_come():
    rng, before = np.random.default_rng(0), galleries()
    eye = eye_with(lambda image: [(*rng.uniform(0, 200, 2), 30, 30, rng.integers(10**9), 0.9)] * 1)
    assert len(ids(watch(lambda t: np.roll(ROOM, int(t * 50), 1), 50, eye, fps=5))) > 2 * MAX_TRACKS
    assert galleries() - before <= MAX_TRACKS + 5


def shirts(image):
    """A detector of the painted people whose shirt is the usual one."""
    mask = cv2.inRange(image, np.subtract(SHIRT, 8), np.add(SHIRT, 8))
    boxes = [cv2.boundingRect(c) for c in cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]]
    return [(x, y - 0.75 * w, w, h + 0.75 * w, "person", 0.9) for x, y, w, h in boxes if w > 60]


def with_shirts(**settings):
    eye = Eye(Config(**settings))
    eye.use_detector(shirts)
    return eye


def test_each_face_names_its_person():
    glance = watch(people(lambda t: (180, 150, 60), lambda t: (450, 170, 50, 0, LIGHT)), 2, with_shirts())[-1]
    told = glance.events[-1].to_dict()["subjects"]
    persons = {subject["id"]: subject for subject in told if subject["label"] == "person"}
    faces = [subject for subject in told if subject["label"] == "face"]
    assert len(faces) == len(persons) == 2
    assert all(abs(persons[face["parent"]]["x"] - face["x"]) < 15 for face in faces)
    assert not any("parent" in person or "speaking" in person for person in persons.values())


@pytest.mark.parametrize("prefer", [(), ("person",)])
def test_a_face_and_its_person_are_one_to_the_selector(prefer):
    def pacer(t):
        return 320 + 150 * np.sin(t), 150, 60, talking(t)

    glances = watch(people(pacer), 9, with_shirts(prefer=prefer))[15:]
    assert {(g.focus.lead.kind, g.focus.lead.id, g.focus.since_t) for g in glances} == {
        ("face", glances[0].subject, glances[0].focus.since_t)
    }
    assert {g.subject for g in glances} == {glances[0].subject}


def test_a_face_that_was_turned_away_has_its_id_and_its_person_again():
    turner = walk(BEN, (0, 200), (8, 440), turned=lambda t: 2 < t < 6)
    glances = watch(people(turner), 8, with_shirts())
    pairs = {(s.id, s.parent) for g in glances if g.t > 1 for s in g.subjects if s.label == "face"}
    assert len(pairs) == 1 and len(ids(glances)) == 2
    assert ids_at(glances, turner, 6.6, 8) != {None}


def test_the_same_person_keeps_their_id_across_a_cut():
    before = scene_with(ROOM, walk(ANN, (0, 200), (1, 200))(0))
    after = scene_with(cv2.resize(WALKER, (640, 360)) // 2 + 110, walk(ANN, (0, 480), (1, 480))(0))
    glances = watch(lambda t: before if t < 3 else after, 5)
    assert any(glance.camera.cut for glance in glances)
    assert [(face.id, round(face.x, -1)) for face in glances[-1].subjects] == [(1, 480)]


def test_the_appearance_of_movers_is_dropped_with_the_last_lock():
    before, eye = galleries(), Eye(Config(faces=False))
    scene = things(dog=lambda t: (60 + 80 * t, 100), car=lambda t: (500, 260))
    eye.lock(500, 260, 48, 96)
    watch(scene, 2, eye)
    assert galleries() > before
    eye.release()
    watch(scene, 0.2, eye, start=2)
    assert galleries() == before
