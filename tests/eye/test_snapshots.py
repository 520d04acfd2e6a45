"""Which looks become snapshots, and what they show."""

import copy
import pickle

import cv2
import numpy as np
import pytest

from saccade_server import Config, Eye
from saccade_server.geometry import Box
from saccade_server.snapshot import Snapshot, pack
from saccade_server.sources import make_source
from saccade_server.targets.detectors.faces import find_faces
from tests.faces import LIGHT, scene_with
from tests.tracking.test_detectors import by_colour, things
from tests.tracking.watching import ROOM, WALKER, ids, people, talking, watch, with_walker
from tests.visitors import LEFT, RIGHT, write_visitors


def eye_of(detect=None, **settings):
    eye = Eye(Config(**settings))
    eye.use_detector(detect)
    eye.use_snapshots()
    return eye


def taken(scene, seconds, eye=None, start=0.0, **settings):
    glances = watch(scene, seconds, eye or eye_of(**settings), start=start)
    return [snapshot for glance in glances for snapshot in glance.snapshots]


def crossing(t):
    return (40 + 110 * t, 200) if t < 5 else None


def talker(t):
    return 320, 170, 90, talking(t)


def body_of_each_face(image):
    boxes = (face.box for face in find_faces(image))
    return [(x - w, y - 0.75 * h, 2 * w, 3 * h, "person", 0.9) for x, y, w, h in boxes]


def test_each_visitor_gets_one_snapshot_of_a_whole_face_cut_from_the_frame_that_it_names():
    glances = watch(people(LEFT.at, RIGHT.at), 7, eye_of())
    found = [snapshot for glance in glances for snapshot in glance.snapshots]
    assert [(each.id, each.subject, each.kind, each.label, each.reason) for each in found] == [
        (0, 1, "face", "face", "new"),
        (1, 2, "face", "face", "new"),
    ]
    for snapshot, visitor in zip(found, (LEFT, RIGHT), strict=True):
        glance = glances[snapshot.frame]
        left, top, width, height = snapshot.box
        assert np.array_equal(snapshot.image, glance.picture.pixels[top : top + height, left : left + width])
        assert snapshot.image.shape == (height, width, 3)
        assert snapshot.t == glance.t
        assert snapshot.x == pytest.approx(visitor.at(snapshot.t)[0], abs=15)
        fixations = [e.id for g in glances[: snapshot.frame + 1] for e in g.events if e.type == "fixation"]
        assert snapshot.fixation == fixations[-1]
        [face] = find_faces(cv2.imdecode(np.frombuffer(snapshot.jpeg, np.uint8), cv2.IMREAD_COLOR))
        assert Box.from_xywh(0, 0, width, height).holds(face.box)


def test_a_large_subject_is_not_made_smaller():
    frame = scene_with(cv2.resize(ROOM, (1920, 1080)), (900, 540, 340))
    [snapshot] = taken(lambda t: frame, 2)
    assert min(snapshot.image.shape[:2]) > 700


def test_a_face_that_only_peeks_in_gets_none():
    assert taken(people(lambda t: (np.interp(t, (0, 1, 2), (-90, 15, -90)), 170, 90)), 3) == []


def test_the_sharp_moment_is_chosen():
    sharp = people(lambda t: (320, 170, 90))
    [snapshot] = taken(lambda t: sharp(t) if 0.25 < t < 0.45 else cv2.blur(sharp(t), (9, 1)), 2)
    assert 0.25 < snapshot.t < 0.45


def test_a_mover_with_no_face_gets_one_and_a_flag_and_an_empty_room_get_none():
    [snapshot] = taken(with_walker(people(), crossing), 7)
    assert (snapshot.subject, snapshot.kind, snapshot.label) == (None, "mover", "mover")
    assert Box.from_xywh(*snapshot.box).holds(Box(*crossing(snapshot.t), 48, 96))
    assert snapshot.box[2] * snapshot.box[3] < 8 * 48 * 96
    assert taken(with_walker(people(), lambda t: (300 + 6 * np.sin(7 * t), 200)), 8) == []
    assert taken(people(), 20) == []


def test_a_mover_that_is_too_fast_for_optical_flow_gets_one():
    def dashing(t):
        return (30 + 650 * (t - 1), 200) if 1 < t < 1.89 else None

    [snapshot] = taken(with_walker(people(), dashing), 3)
    assert Box.from_xywh(*snapshot.box).contains(*dashing(snapshot.t))


def test_a_trembling_camera_and_a_hunting_exposure_give_none():
    random = np.random.default_rng(0)
    tiles = np.tile(WALKER, (4, 14, 1))

    def scene(t):
        shaken = cv2.getRectSubPix(tiles, (640, 360), tuple(random.normal((330, 190), 1)))
        return cv2.convertScaleAbs(shaken, alpha=1 + 0.15 * np.sin(2 * t))

    assert taken(scene, 10) == []


def test_a_tiny_face_is_shown_with_the_body_under_it():
    [snapshot] = taken(people(lambda t: (100 + 40 * t, 60, 22)), 4)
    assert Box.from_xywh(*snapshot.box).holds(Box(snapshot.x, 150, 66, 200))


def test_a_mover_that_passes_a_portrait_is_not_taken_for_it():
    scene = with_walker(people(lambda t: (200, 120, 50)), lambda t: crossing(t - 2) if t > 2 else None)
    assert [snapshot.kind for snapshot in taken(scene, 8)] == ["face", "mover"]


@pytest.mark.parametrize(("every_s", "reasons"), [(2, ["new", "interval", "interval"]), (0, ["new"])])
def test_someone_who_stays_gets_another_after_the_stated_time(every_s, reasons):
    assert [each.reason for each in taken(people(talker), 6.5, snapshot_every_s=every_s)] == reasons


def test_a_portrait_gets_only_one_even_if_it_is_lost_and_found_again():
    scene = people(lambda t: None if 3 < t < 8 else (320, 170, 90))
    glances = watch(scene, 12, eye_of(snapshot_every_s=1, remember_s=0))
    assert len({subject.id for glance in glances for subject in glance.subjects}) == 2
    assert sum(len(glance.snapshots) for glance in glances) == 1


def test_a_portrait_gets_only_one_even_if_a_passer_by_gives_it_another_id_for_a_while():
    scene = with_walker(people(lambda t: (300, 170, 70)), lambda t: crossing(t - 2) if t > 2 else None)
    glances = watch(scene, 7, eye_of(), fps=10)
    assert ids(glances) == {1, 2}
    assert [snapshot.kind for glance in glances for snapshot in glance.snapshots] == ["face", "mover"]


def test_a_car_that_has_parked_gets_no_more_until_it_drives_on():
    scene = things(car=lambda t: (np.interp(t, (0, 2, 12, 15), (100, 260, 260, 500)), 180))
    times = [each.t for each in taken(scene, 15, detect=by_colour, faces=False, snapshot_every_s=1)]
    assert not [t for t in times if 7 < t < 12]
    assert times[0] < 2 and times[-1] > 12


def test_a_talker_whose_body_never_moves_gets_another_after_the_stated_time():
    found = taken(people(talker), 6.5, detect=body_of_each_face, snapshot_every_s=2)
    assert [(each.label, each.reason) for each in found] == [("person", "new"), ("person", "interval")]


def test_after_a_cut_someone_in_the_same_place_is_new():
    before = scene_with(ROOM, (320, 170, 90))
    after = scene_with(255 - ROOM, (325, 170, 90, 0.0, LIGHT, False, RIGHT.hair, RIGHT.shirt))
    found = taken(lambda t: before if t < 1 else after, 2)
    assert [(each.subject, each.reason) for each in found] == [(1, "new"), (2, "new")]


def test_a_change_waits_its_turn_also_if_its_subject_leaves():
    scene = people(lambda t: (320, np.interp(t, (1, 1.2), (32, 62)), 90) if t < 1.25 else None)
    glances = watch(scene, 4, eye_of(), fps=10)
    (new_t, _), (changed_t, reason) = ((g.t, each.reason) for g in glances for each in g.snapshots)
    assert reason == "changed"
    assert changed_t - new_t > 2.99


def test_a_change_brings_another():
    def scene(t):
        frame = people(talker)(t)
        if t > 4:  # something is held up on both sides of the face
            frame[100:260, 250:282] = frame[100:260, 358:390] = cv2.resize(WALKER, (32, 160))
        return frame

    found = taken(scene, 7)
    assert [snapshot.reason for snapshot in found] == ["new", "changed"]
    assert found[1].t > 4


def test_someone_who_comes_much_nearer_gets_another():
    found = taken(people(lambda t: (320, 170, 2 * round(np.interp(t, (2, 5), (15, 70))), talking(t))), 7)
    assert found[0].reason == "new"
    assert found[-1].reason == "changed"
    assert found[-1].box[2] > 2 * found[0].box[2]


def test_a_face_and_its_body_share_one_snapshot():
    def walker(t):
        return 100 + 60 * t, 110, 60, 0.0, LIGHT

    [snapshot] = taken(people(walker), 5, detect=body_of_each_face)
    assert snapshot.label == "person"


@pytest.mark.parametrize(
    ("settings", "labels"),
    [
        ({}, ["car", "dog"]),
        ({"prefer": ["dog"]}, ["dog"]),
        ({"prefer": ["person"]}, []),
        ({"ignore": [[0, 0, 640, 170]]}, ["dog"]),
    ],
)
def test_preferred_labels_and_ignored_regions_apply(settings, labels):
    scene = things(car=lambda t: (100 + 80 * t, 80), dog=lambda t: (540 - 80 * t, 270))
    assert sorted(each.label for each in taken(scene, 4, detect=by_colour, **settings)) == labels


def test_a_lock_gets_one_under_its_name_unless_it_is_on_a_subject():
    eye = eye_of()
    eye.lock(40, 200, 48, 96, name="box")
    eye.lock(520, 80, 50, 60, name="host", add=True)
    found = taken(with_walker(people(lambda t: (520, 80, 50)), crossing), 3.5, eye)
    assert sorted((each.kind, each.label) for each in found) == [("face", "face"), ("lock", "box")]


def test_a_refilled_buffer_and_a_grey_source_give_the_right_picture():
    scene = with_walker(people(), crossing)
    frames = [cv2.cvtColor(scene(tick / 15), cv2.COLOR_BGR2GRAY) for tick in range(60)]
    pool = np.empty((2, *frames[0].shape), np.uint8)
    eye = eye_of()
    found = []
    for tick, frame in enumerate(frames):
        pool[tick % 2] = frame
        found += eye.step(pool[tick % 2], tick / 15).snapshots
    [snapshot] = found
    left, top, width, height = snapshot.box
    assert snapshot.image.shape == (height, width, 3)
    assert np.array_equal(snapshot.image[..., 0], frames[snapshot.frame][top:, left:][:height, :width])


def test_a_snapshot_that_is_cut_from_the_newest_frame_outlasts_its_buffer():
    scene = people(lambda t: (320, 170, 2 * round(15 + 15 * t)))
    eye = eye_of()
    buffer = scene(0)
    for tick in range(4):
        frame = buffer[:] = scene(tick / 2)
        if found := eye.step(buffer, tick / 2).snapshots:
            break
    buffer[:] = 0
    [snapshot] = found
    left, top, width, height = snapshot.box
    assert snapshot.frame == tick
    assert np.array_equal(snapshot.image, frame[top:, left:][:height, :width])


def test_a_snapshot_of_a_decoded_frame_can_be_pickled_copied_and_compared(tmp_path):
    eye = eye_of()
    with make_source(str(write_visitors(tmp_path / "door.mp4", empty_s=0))) as source:
        first, second = (each for timed in source for each in eye.step(timed.frame, timed.t).snapshots)
    copies = [pickle.loads(pickle.dumps(first)), copy.deepcopy(first)]
    assert all(np.array_equal(each.image, first.image) for each in copies)
    received = Snapshot.from_message(pack(first, first.jpeg))
    assert received.image.shape == first.image.shape
    assert {first, second, received, *copies} == {first, second}
    assert first != second
    assert first != Snapshot.from_message(pack(first, second.jpeg))


def test_snapshots_change_no_event_and_none_is_chosen_unasked():
    without, with_them = (watch(with_walker(people(RIGHT.at), crossing), 6, eye) for eye in (Eye(), eye_of()))
    assert [glance.events for glance in without] == [glance.events for glance in with_them]
    assert any(glance.snapshots for glance in with_them)
    assert not any(glance.snapshots for glance in without)


@pytest.mark.parametrize("size", [(640, 360), (320, 180)])
def test_a_snapshot_that_waits_outlasts_a_reset_or_a_new_size(size):
    eye = eye_of()
    assert taken(people(LEFT.at), 1.9, eye) == []
    if size == (640, 360):
        eye.reset()
    [snapshot] = taken(lambda t: cv2.resize(ROOM, size), 1, eye, start=2)
    assert len(find_faces(snapshot.image)) == 1


def test_ids_go_on_after_a_pause_and_a_reset():
    eye = eye_of()
    scene = people(talker)
    found = taken(scene, 2, eye)
    eye.use_snapshots(False)
    assert taken(scene, 2, eye, start=2) == []
    eye.use_snapshots()
    found += taken(scene, 2, eye, start=4)
    eye.reset()
    found += taken(scene, 2, eye, start=6)
    assert [(each.id, each.reason) for each in found] == [(0, "new"), (1, "new"), (2, "new")]
