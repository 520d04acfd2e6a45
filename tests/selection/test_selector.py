"""The selector alone, on scripted tracks."""

from itertools import groupby, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saccade_server import Config
from saccade_server.geometry import Box
from saccade_server.selection.selector import Selector
from saccade_server.tracking.scene import CameraPose, Scene, Track
from saccade_server.vision import STEADY
from tests.framing.staging import FRAME, LOCK, MOVER, A, B, face, locked, mover

FPS = 10


def car(x, **more):
    return Track(0, "object", Box(x, 500, 200, 100), label="car", **more)


def focuses(script, seconds, prefer=()):
    selector, config = Selector(), Config()
    for tick in range(round(seconds * FPS)):
        t = tick / FPS
        tracks = tuple(each._replace(id=key, last_t=each.last_t or t) for key, each in script(t).items())
        yield selector.step(Scene(t, *FRAME, STEADY, CameraPose(), 0, tracks), config, prefer, False)


def runs(script, seconds, pick=lambda focus: focus.lead, **more):
    """Each id in turn, with the seconds for which it lasts."""
    ids = [track and track.id for track in map(pick, focuses(script, seconds, **more))]
    return [(key, len(list(run)) / FPS) for key, run in groupby(ids)]


def looked_at(focus):
    return focus.glance or focus.lead


def test_the_order_of_priority():
    tracks = {
        LOCK: locked(100),
        1: face(200, side=20),
        MOVER: mover(400),
        -4: mover(500, live=False, dwell_s=2, displaced=True),
        2: face(640, side=200, live=False, first_t=-60),
        3: car(900),
        -5: mover(1100, live=False, dwell_s=2),
        -3: mover(1200, live=False, dwell_s=0.5),
    }
    for first in list(tracks):
        assert runs(lambda t: tracks, 0.1) == [(first, 0.1)]
        del tracks[first]


def test_a_preferred_label_beats_a_speaker_and_nothing_else_leads_without_it():
    def script(t):
        return {A: face(300, speaking=1), MOVER: mover(600)} | ({B: car(900)} if t < 1 else {})

    assert runs(script, 3, prefer=("car",)) == [(B, 1.9), (None, 1.1)]
    assert list(focuses(script, 3, ("car",)))[-1].reflex == "never"


def test_someone_who_arrives_takes_the_lead_from_a_parked_car():
    assert runs(lambda t: {A: car(900)} | ({B: face(300)} if t >= 1 else {}), 3) == [(A, 1.5), (B, 1.5)]


def test_a_large_portrait_competes_with_a_live_face_only_while_it_is_new():
    assert runs(lambda t: {A: face(640, side=300, live=False), B: face(100, side=20)}, 5) == [
        (A, 3.5),
        (B, 1.5),
    ]


def test_motion_within_an_object_is_that_object():
    assert runs(lambda t: {A: car(600), MOVER: mover(620, 500)}, 1) == [(A, 1)]


def test_a_glance_at_a_newcomer_does_not_lead_but_a_turn_to_a_speaker_does():
    def script(t):
        newcomer = face(900, first_t=2, moving=True, speaking=float(t >= 4))
        return {A: face(300, speaking=0.3)} | ({B: newcomer} if t >= 2 else {})

    assert runs(script, 6) == [(A, 4.5), (B, 1.5)]
    assert runs(script, 6, looked_at) == [(A, 2), (B, 0.8), (A, 1.2), (B, 2)]


def test_a_slightly_better_rival_does_not_take_the_lead():
    def script(t):
        return {A: face(440, speaking=0.5), B: face(840, speaking=0.7 if t > 1 else 0)}

    assert runs(script, 5, looked_at) == [(A, 5)]


def test_a_sure_speaker_takes_the_lead_from_a_doubtful_one():
    def script(t):
        return {A: face(440, speaking=0.75), B: face(840, speaking=0.95 if t >= 1 else 0)}

    assert runs(script, 3, looked_at) == [(A, 1), (B, 2)]


def test_a_lock_leads_and_is_waited_for_before_a_face_takes_over():
    def script(t):
        return {A: face(300), LOCK: locked(900) if t < 1 else locked(900, state="lost", last_t=0.9)}

    assert runs(script, 5) == [(LOCK, 3.9), (A, 1.1)]
    assert runs(script, 5, looked_at) == [(LOCK, 1), (A, 4)]


def test_several_locks_take_turns_at_the_gaze_while_the_newest_leads():
    def script(t):
        return {-1: locked(100), -2: locked(500)} | ({-3: locked(900, first_t=1)} if t >= 1 else {})

    assert runs(script, 11) == [(-1, 1), (-3, 10)]
    assert runs(script, 11, looked_at) == [(-1, 1), (-3, 3), (-2, 3), (-1, 3), (-3, 1)]


@pytest.mark.parametrize(
    ("dwell_s", "travelling", "leads"),
    [(0.7, False, [(-2, 3)]), (1.3, False, [(-2, 1.5), (-3, 1.5)]), (1.3, True, [(-2, 3)])],
)
def test_a_mover_leads_while_it_travels_or_until_the_gaze_dwells_far_longer_on_another(
    dwell_s, travelling, leads
):
    def script(t):
        other = mover(900, dwell_s=dwell_s * (t >= 1), moving=travelling)
        return {-2: mover(200, dwell_s=0.5, moving=travelling), -3: other}

    assert runs(script, 3) == leads


@given(st.integers(0, 2**32))
def test_whatever_the_scores_a_lead_that_stays_in_view_lasts_half_a_second(seed):
    levels = np.random.default_rng(seed).uniform(size=(60, 3)) ** 4

    def script(t):
        return {key + 1: face(400 * key + 200, speaking=levels[round(t * FPS), key]) for key in range(3)}

    found = list(focuses(script, 6))
    assert all(focus.lead in focus.group and looked_at(focus) in focus.group for focus in found)
    starts = sorted({focus.since_t for focus in found})
    assert all(after - before >= 0.5 for before, after in pairwise(starts))


def test_a_person_keeps_the_lead_as_their_face_comes_and_goes():
    def script(t):
        person = Track(0, "object", Box(300, 400, 200, 500), label="person", live=True)
        return {A: person} | ({B: face(300, parent=A)} if 1 <= t < 2 else {})

    assert runs(script, 3) == runs(script, 3, looked_at) == [(A, 1), (B, 1), (A, 1)]
    assert {focus.since_t for focus in focuses(script, 3)} == {0}
