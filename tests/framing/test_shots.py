"""Which shots and layouts are chosen, in scripted conversations."""

from itertools import groupby

import numpy as np
import pytest

from tests.framing.staging import LOCK, A, B, conversation, face, framings, glances, holds, locked

looking_ahead = pytest.mark.parametrize("ahead", ["file", "pipe"])


def edit(script, seconds, *how, **more):
    return framings(glances(script, seconds, fps=10, rigged=False), *how, **more)


def layouts(edited):
    return [(layout, next(run).t) for layout, run in groupby(edited, lambda each: each.layout)]


def cuts(edited):
    return [each.t for each in edited[1:] if each.cut]


def test_a_file_opens_on_the_first_speaker_however_late_they_start():
    script = conversation((300, lambda t: False), (1050, lambda t: t > 6))
    edited = edit(script, 9)
    assert cuts(edited) == []
    assert holds(edited[0].crops[0], face(1050))
    assert cuts(edit(script, 9, "pipe"))


@looking_ahead
def test_a_pause_is_no_reason_to_cut_to_a_listener(ahead):
    script = conversation((250, lambda t: not 3 < t < 7), (700, lambda t: False))
    assert cuts(edit(script, 10, ahead)) == []


@looking_ahead
def test_silent_people_who_are_about_as_prominent_get_no_cuts(ahead):
    def script(t):
        return {A: face(300, side=90 + 15 * np.sin(t / 2)), B: face(980)}

    assert cuts(edit(script, 30, ahead)) == []


def test_auto_splits_for_as_long_as_two_talk_together():
    script = conversation((950, lambda t: t < 14), (300, lambda t: t > 6))
    edited = edit(script, 22, rule="auto")
    assert [layout for layout, _ in layouts(edited)] == ["fill", "split", "fill"]
    assert cuts(edited) == pytest.approx([6, 14], abs=0.5)
    upper, lower = edited[100].crops
    assert holds(upper, face(300)) and holds(lower, face(950))
    assert upper[2] / upper[3] == pytest.approx(404 / 360, abs=0.02)


@looking_ahead
def test_auto_splits_for_quick_turns_but_not_for_long_ones(ahead):
    def turns(turn_s):
        script = conversation((300, lambda t: t // turn_s % 2 == 0), (950, lambda t: t // turn_s % 2 == 1))
        return edit(script, 15, ahead, "auto")

    assert np.mean([each.layout == "split" for each in turns(0.8)]) > 0.7
    assert layouts(turns(5)) == [("fill", 0)]


def test_wide_panes_close_in_until_each_holds_one_face():
    people = face(430, side=150), face(800, side=150)
    edited = edit(lambda t: dict(enumerate(people, 1)), 3, rule="split", ratio=4 / 5)
    assert [[holds(crop, each) for each in people] for crop in edited[-1].crops] == [
        [True, False],
        [False, True],
    ]


def test_two_who_fit_in_one_crop_are_split_only_on_request():
    script = conversation((500, lambda t: True), (730, lambda t: True))
    assert layouts(edit(script, 5, rule="auto")) == [("fill", 0)]
    assert layouts(edit(script, 5, rule="split")) == [("split", 0)]


@looking_ahead
def test_split_fills_the_picture_with_one_who_is_alone(ahead):
    edited = edit(lambda t: {A: face(300), B: face(950)} if t < 5 else {A: face(300)}, 10, ahead, "split")
    assert [layout for layout, _ in layouts(edited)] == ["split", "fill"]
    assert cuts(edited) == pytest.approx([4.7], abs=0.3)


@pytest.mark.parametrize(("count", "layout"), [(1, "fill"), (2, "split"), (3, "fit")])
def test_auto_with_a_group_shot_shows_everybody(count, layout):
    script = conversation(*[(200 + 440 * place, lambda t, n=place: n == 0) for place in range(count)])
    assert layouts(edit(script, 4, rule="auto", framing="group")) == [(layout, 0)]


def test_a_lock_is_shown_large_whoever_talks():
    talk = conversation((300, lambda t: True), (640, lambda t: True))
    edited = edit(lambda t: {**talk(t), LOCK: locked(1100)}, 4, rule="auto")
    assert layouts(edited) == [("fill", 0)]
    assert all(holds(each.crops[0], locked(1100)) for each in edited)
