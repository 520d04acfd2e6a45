import itertools
import math

import pytest

from benchmarks.lock.scenes import Sprite, chequer, film
from saccade_server import Eye
from saccade_server.errors import InputError
from tests.targets.lock.watching import SCENERY, TARGET, assert_on_target, lock_event

OTHER = chequer(2, 40)


def pair(t):
    return [Sprite(TARGET, 80 + 10 * t, 80), Sprite(OTHER, 300 - 10 * t, 220)]


def eye_on(script, names="ab"):
    eye = Eye()
    for name, sprite in zip(names, script(0), strict=False):
        eye.lock(sprite.x, sprite.y, 40, 40, name=name, add=True)
    return eye


def locks(glance):
    return [(event.target, event.state) for event in glance.events if event.type == "lock"]


def test_the_gaze_goes_round_calmly():
    eye = eye_on(pair)
    glances = [eye.step(frame, t) for frame, t in film(SCENERY, pair, 7, fps=5)]
    assert all(locks(glance) == [("a", "locked"), ("b", "locked")] for glance in glances)
    turns = [(left, len(list(run))) for left, run in itertools.groupby(g.x < 200 for g in glances)]
    assert turns == [(True, 15), (False, 15), (True, 5)]


def test_one_of_several_is_renamed_saved_released_and_loaded(tmp_path):
    eye, frames = eye_on(pair), film(SCENERY, pair, 2)
    eye.step(*next(frames))
    eye.rename_target("kite", old="a")
    eye.save_target(tmp_path / "kite.npz", name="kite")
    eye.release("kite")
    assert locks(eye.step(*next(frames))) == [("kite", "released"), ("b", "locked")]
    assert eye.load_target(tmp_path / "kite.npz", add=True) == "kite"
    assert [locks(eye.step(*frame)) for frame in frames][-1] == [("b", "locked"), ("kite", "locked")]


def test_a_lock_without_add_replaces_all_and_one_with_it_only_its_namesake():
    eye, frames = eye_on(pair), film(SCENERY, pair, 1)
    eye.step(*next(frames))
    eye.lock(80, 80, 30, 30, name="a", add=True)
    assert locks(eye.step(*next(frames))) == [("a", "released"), ("b", "locked"), ("a", "locked")]
    eye.lock(80, 80, 30, 30)
    assert locks(eye.step(*next(frames))) == [("b", "released"), ("a", "released"), ("target", "locked")]


def test_unnamed_targets_are_numbered_up_to_sixteen():
    eye = Eye()
    names = [eye.lock(20 * n + 20, 100, 30, 30, add=True) for n in range(16)]
    assert names == ["target", *(f"target-{n}" for n in range(2, 17))]
    with pytest.raises(InputError, match="at most 16"):
        eye.lock(50, 50, add=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda eye: eye.release("c"), "no target named 'c'; choose from 'a', 'b'"),
        (lambda eye: eye.save_target("unwritten.npz"), "say which"),
        (lambda eye: eye.rename_target("c"), "say which"),
        (lambda eye: eye.rename_target("b", old="a"), "another target"),
        (lambda eye: eye.lock(80, 80, seen=[(SCENERY, 5.0)]), "frames that were stepped"),
        (lambda eye: (eye.lock(80, 80, name="c", add=True), eye.step(SCENERY * 0, 0.01)), "blank"),
    ],
)
def test_a_refused_command_costs_no_target(call, message):
    eye, frames = eye_on(pair), film(SCENERY, pair, 1)
    eye.step(*next(frames))
    with pytest.raises(InputError, match=message):
        call(eye)
    assert locks(eye.step(*next(frames))) == [("a", "locked"), ("b", "locked")]


def test_a_lock_chosen_in_an_earlier_frame_catches_up():
    def running(t):
        return [Sprite(TARGET, 60 + 150 * t, 150)]

    eye, frames = Eye(), [(frame, t + 100) for frame, t in film(SCENERY, running, 1.5, fps=20)]
    for frame, t in frames[:25]:
        eye.step(frame, t)
    eye.lock(*running(0.25)[0][1:3], 40, 40, seen=frames[5:25])
    events = [lock_event(eye.step(frame, t)) for frame, t in frames[25:]]
    assert_on_target(events, running)
    assert math.dist((events[0].x, events[0].y), running(0.25)[0][1:3]) > 100


def test_twins_that_cross_keep_a_lock_each():
    def twins(t):
        return [Sprite(TARGET, 100 + 60 * t, 150), Sprite(TARGET, 300 - 60 * t, 156)]

    eye = eye_on(twins)
    *_, last = (eye.step(frame, t) for frame, t in film(SCENERY, twins, 3, fps=15))
    assert locks(last) == [("a", "locked"), ("b", "locked")]
    assert [e.x for e in last.events if e.type == "lock"] == pytest.approx([276, 124], abs=5)


def test_a_lost_lock_leaves_alone_a_twin_that_another_holds():
    def twins(t):
        return [Sprite(TARGET, 100, 100)] * (t < 0.5) + [Sprite(TARGET, 300 - 70 * t, 200 - 25 * t)]

    eye = eye_on(twins)
    glances = [eye.step(frame, t) for frame, t in film(SCENERY, twins, 2.5, fps=10)]
    assert all(locks(glance) == [("a", "lost"), ("b", "locked")] for glance in glances[10:])


def test_two_locks_on_one_thing_both_hold_it():
    eye = eye_on(lambda t: pair(t)[:1] * 2)
    assert all(
        locks(eye.step(*shot)) == [("a", "locked"), ("b", "locked")] for shot in film(SCENERY, pair, 1, 10)
    )
