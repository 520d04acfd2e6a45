"""Who makes a visit, how long it lasts, and which picture it gets."""

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saccade_server import Config, Eye
from saccade_server.files.frame import Frame
from saccade_server.geometry import Box, polygon_contains
from saccade_server.targets.detectors.faces import find_faces
from saccade_server.tracking.best_shot import BestShot
from saccade_server.tracking.scene import CameraPose, Scene, Track
from saccade_server.tracking.visits import VisitTracker
from saccade_server.vision import STEADY, CameraMotion
from tests.faces import LIGHT, scene_with
from tests.tracking.test_detectors import by_colour, eye_with, things
from tests.tracking.watching import ROOM, people, talking, watch

FRAME = Frame(ROOM)
LEFT_HALF = [[0, 0], [320, 0], [320, 360], [0, 360]]
FLOOR = [[0, 250], [640, 250], [640, 360], [0, 360]]


def reports_of(steps, config):
    tracker = VisitTracker()
    return [
        report for scene, frame in steps for report in tracker.step(scene, frame, config)
    ] + tracker.finish()


def ended(reports):
    return [report for report in reports if report.stage == "ended"]


def visits_in(glances):
    return ended(reports_of([(each.scene, each.picture) for each in glances], glances[0].config))


def scene_of(t, *tracks, camera=STEADY):
    return Scene(t, 640, 360, camera, CameraPose(), 0.0, tuple(filter(None, tracks)))


def visits_of(tracks_at, seconds, fps=10, **settings):
    """For tracks that are given, and not found in pictures."""
    steps = [(scene_of(tick / fps, *tracks_at(tick / fps)), FRAME) for tick in range(round(seconds * fps))]
    return ended(reports_of(steps, Config(**settings)))


def face(number, x, y=100, **more):
    return Track(number, "face", Box(x, y, 40, 50), label="face", **more)


def thing(number, x, y=200, label="person", size=(80, 240), **more):
    return Track(number, "object", Box(x, y, *size), label=label, **more)


def walk(t, start=100, stop=400):
    return min(start + 100 * t, stop)


def test_a_walker_makes_one_visit_and_the_portrait_that_they_pass_makes_none():
    def walker(t):
        return (np.interp(t, (1, 5), (-100, 740)), 190, 90, 0.0, LIGHT, False, (40, 90, 150), (50, 50, 170))

    glances = watch(people(lambda t: (420, 150, 60), walker), 7, zones={"left": LEFT_HALF, "floor": FLOOR})
    [visit] = visits_in(glances)
    assert len({subject.id for glance in glances for subject in glance.subjects}) >= 2
    assert (visit.label, visit.zones) == ("face", ("left",))
    assert 1.4 < visit.first_t < 2.1 and 4 < visit.last_t < 5
    picture = cv2.imdecode(np.frombuffer(visit.picture, np.uint8), cv2.IMREAD_COLOR)
    whole = Box.from_xywh(0, 0, *picture.shape[1::-1])
    assert any(whole.holds(found.box.scaled(1.3)) and found.box.width > 70 for found in find_faces(picture))


def test_someone_who_sits_and_talks_makes_a_visit_unless_they_are_in_an_ignored_region():
    glances = watch(people(lambda t: (200, 170, 90, talking(t))), 4)
    [visit] = visits_in(glances)
    assert visit.first_t < 0.2 and visit.last_t > 3.8
    steps = [(each.scene, each.picture) for each in glances]
    assert reports_of(steps, Config(ignore=[(100, 50, 200, 250)])) == []


def test_subjects_say_their_zones_and_an_object_is_where_it_stands():
    zones = {"left": LEFT_HALF, "floor": FLOOR}
    scene = things(dog=lambda t: (100 + 100 * t, 220), car=lambda t: (560, 80))
    glances = watch(scene, 4, eye_with(by_colour, zones=zones))
    said = [
        {each["label"]: each.get("zones") for each in g.events[-1].to_dict()["subjects"]} for g in glances[5:]
    ]
    assert (said[0], said[-1]) == ({"dog": ["left", "floor"], "car": None}, {"dog": ["floor"], "car": None})
    assert [(visit.label, visit.zones) for visit in visits_in(glances)] == [("dog", ("left", "floor"))]


def test_a_face_and_its_body_are_one_visit_which_outlasts_either():
    def tracks(t):
        has_body = 0.3 < t < 15
        has_face = t < 4 or t > 13  # it comes back under a new id
        return has_body and thing(2, walk(t)), has_face and face(
            1 if t < 4 else 3, walk(t), live_t=t, parent=2 * has_body
        )

    [visit] = visits_of(tracks, 30)
    assert (visit.label, visit.subject, visit.first_t, visit.last_t) == ("person", 2, 0, 29.9)


def test_the_body_of_someone_who_only_talks_keeps_the_visit_while_they_turn_away():
    [visit] = visits_of(lambda t: (thing(2, 300), t < 4 and face(1, 300, live_t=t, parent=2)), 20)
    assert (visit.label, visit.last_t) == ("person", 19.9)


def test_a_face_that_passes_a_portrait_does_not_join_its_body_for_good():
    def tracks(t):
        return thing(1, 300), t < 4 and face(2, walk(t, stop=600), live_t=t, parent=int(1.7 < t < 2.3))

    [visit] = visits_of(tracks, 20)
    assert visit.last_t == 3.9


def test_two_people_whose_faces_swap_bodies_for_a_moment_stay_two_visits():
    def tracks(t):
        parents = (2, 1) if 3 < t < 3.5 else (1, 2)
        xs = walk(t), 640 - walk(t)
        return [
            thing(1, xs[0]),
            thing(2, xs[1]),
            *(face(3 + n, xs[n], live_t=t, parent=parents[n]) for n in (0, 1)),
        ]

    assert sorted((visit.subject, visit.last_t) for visit in visits_of(tracks, 8)) == [(1, 7.9), (2, 7.9)]


@pytest.mark.parametrize(("stop", "away_s", "count"), [(400, 6, 1), (400, 9, 2), (630, 2, 1), (630, 4, 2)])
def test_a_brief_absence_does_not_end_a_visit_and_one_in_mid_frame_may_be_longer(stop, away_s, count):
    assert (
        len(visits_of(lambda t: [not 6 < t < 6 + away_s and face(1, walk(t, stop=stop), live_t=t)], 18))
        == count
    )


@pytest.mark.parametrize(("back_t", "spans"), [(6, [(0, 19.9)]), (15, [(0, 3.9), (15, 19.9)])])
def test_a_new_id_that_turns_out_to_be_an_old_one_makes_no_visit_of_its_own(back_t, spans):
    def tracks(t):
        is_new = back_t <= t < back_t + 1.5
        return [not 4 <= t < back_t and face(2 if is_new else 1, 300, live_t=t, first_t=back_t * is_new)]

    assert [(visit.first_t, visit.last_t) for visit in visits_of(tracks, 20)] == spans


def test_what_is_carried_or_jitters_or_flashes_by_makes_no_visit():
    def tracks(t):
        parked = thing(3, 560 + 25 * np.sin(5 * t), label="car", size=(120, 60), live=True, live_t=t)
        flash = 1 < t < 1.4 and face(4, 500, live_t=t)
        return thing(1, walk(t)), thing(2, walk(t), label="tie", size=(10, 40)), parked, flash

    assert [visit.label for visit in visits_of(tracks, 5)] == ["person"]


def test_someone_who_walks_straight_at_the_camera_makes_a_visit():
    assert len(visits_of(lambda t: [thing(1, 320, size=(30 + 20 * t, 90 + 60 * t))], 3)) == 1


def test_a_moving_camera_makes_no_visit_of_a_portrait_or_a_parked_car():
    shifts = [6 + 3 * (-1) ** tick for tick in range(60)]
    scenes = [
        scene_of(tick / 10, face(1, 50 + x, live_t=tick / 10), thing(2, 150 + x), camera=CameraMotion(dx=dx))
        for tick, (dx, x) in enumerate(zip(shifts, np.cumsum(shifts), strict=True))
    ]
    assert reports_of([(scene, FRAME) for scene in scenes], Config()) == []
    assert len(ended(reports_of([(scene._replace(camera=STEADY), FRAME) for scene in scenes], Config()))) == 2


def test_a_visit_goes_on_between_frames_that_are_far_apart():
    assert len(visits_of(lambda t: [face(1, 300, live_t=t)], 100, fps=0.1)) == 1


def test_without_pictures_nothing_is_cut():
    tracker = VisitTracker(with_pictures=False)
    for tick in range(10):
        tracker.step(scene_of(tick / 5, face(1, 300, live_t=tick)), FRAME, Config())
    assert [report.picture for report in tracker.finish()] == [None]


@pytest.mark.parametrize("flaw", ["blurred", "smeared", "turned", "cut off", "covered", "small"])
@pytest.mark.parametrize("good_first", [False, True])
def test_the_best_shot_is_the_one_without_the_flaw(flaw, good_first):
    def shot(flaw):
        x, width = {"cut off": (20, 90), "small": (300, 40)}.get(flaw, (300, 90))
        image = scene_with(ROOM, (x, 170, width))
        image = cv2.blur(image, {"blurred": (9, 9), "smeared": (25, 1)}.get(flaw, (1, 1)))
        image[..., 0] = 0 if flaw else 255
        more = {"turned": {"facing": 0.6}, "covered": {"visibility": 0.1}}.get(flaw, {})
        return Frame(image), Track(1, "face", Box(x, 170, width, 1.3 * width), **more)

    best = BestShot()
    for t, (frame, track) in enumerate([shot(None), shot(flaw)][:: 1 if good_first else -1]):
        best.offer(frame, scene_of(t, track), track, None)
    assert cv2.imdecode(np.frombuffer(best.jpeg(), np.uint8), cv2.IMREAD_COLOR)[..., 0].mean() > 200


@given(
    st.lists(
        st.lists(st.tuples(st.integers(1, 5), st.integers(0, 639), st.integers(0, 5)), max_size=4),
        max_size=30,
    )
)
def test_whatever_the_tracks_do_each_visit_starts_once_and_ends_once(stretches):
    steps = []
    for stretch in stretches:
        for _ in range(3):
            t = 0.7 * len(steps)
            tracks = {
                n: face(n, x, live_t=t, parent=2 * (parent // 2), first_t=t) if n % 2 else thing(n, x)
                for n, x, parent in stretch
            }
            steps.append((scene_of(t, *tracks.values()), FRAME))
    reports = reports_of(steps, Config())
    for number in {report.number for report in reports}:
        stages = [report.stage for report in reports if report.number == number]
        assert stages == ["started", *["continues"] * (len(stages) - 2), "ended"]
    assert all(report.first_t < report.last_t and report.picture for report in reports)


@given(
    st.lists(st.tuples(st.integers(0, 20), st.integers(0, 20)), min_size=3, max_size=8),
    st.integers(0, 20),
    st.integers(0, 20),
)
def test_a_point_is_in_a_polygon_when_opencv_says_so(corners, x, y):
    distance = cv2.pointPolygonTest(np.float32(corners), (x + 0.3, y + 0.41), True)
    assert abs(distance) < 1e-4 or polygon_contains(corners, x + 0.3, y + 0.41) == (distance > 0)


@pytest.mark.parametrize(
    ("zones", "words"),
    [({" ": FLOOR}, "name"), ({"a": FLOOR[:2]}, "at least 3"), ({"a": [[0, 0], [1, 1], [5, 5]]}, "one line")],
)
def test_a_zone_that_cannot_hold_anyone_is_refused(zones, words):
    with pytest.raises(ValueError, match=words):
        Config().changed({"zones": zones})


def test_settings_with_zones_can_still_be_hashed():
    assert len({Eye(Config(zones={"a": FLOOR})).config, Config(zones={"a": FLOOR}), Config()}) == 2


def test_someone_who_is_soon_back_starts_their_second_visit_when_they_return():
    def tracks_at(t):
        since_s = t % 7
        return [thing(1, 50 + 270 * since_s)] if since_s < 2 else []

    visits = visits_of(tracks_at, 14)
    assert [(visit.first_t, visit.last_t) for visit in visits] == [(0, 1.9), (7, 8.9)]
