import math

import numpy as np
import pytest

from tests.framing.staging import (
    LOCK,
    MOVER,
    A,
    B,
    C,
    conversation,
    crops,
    cut_times,
    face,
    holds,
    locked,
    mover,
    steps,
)

both = pytest.mark.parametrize("ahead", ["file", "pipe", None])
looking_ahead = pytest.mark.parametrize("ahead", ["file", "pipe"])
WIDE = {"ratio": 16 / 9}


def talk(speaker):
    """Two people too far apart for one upright crop."""
    people = {A: face(300), B: face(950)}
    return lambda t: {speaker(t): people[speaker(t)], **people}


@both
@pytest.mark.parametrize("framing", ["full", "close", "medium", "group"])
def test_someone_who_sways_in_their_seat_moves_nothing(ahead, framing):
    noise = np.random.default_rng(0)

    def swaying(t):
        return {A: face(500 + 14 * math.sin(3 * t) + noise.normal(0, 2), side=70 + noise.normal(0, 2))}

    assert not steps(crops(swaying, 8, ahead, framing)).any()


@both
def test_a_walker_is_followed_smoothly_with_room_in_front(ahead):
    def walker(t):
        return face(200 + 170 * np.clip(t - 3, 0, 5))

    path = crops(lambda t: {A: walker(t)}, 13, ahead)
    assert all(holds(crop, walker(index / 25)) for index, crop in enumerate(path))
    assert abs(np.diff(path[:, 0], 2)).max() < 2.5
    assert path[160, 0] + path[160, 2] / 2 > walker(160 / 25).box.x + 15
    assert not steps(path[:25]).any() and not steps(path[-50:]).any()
    assert not (path[-1] % 2).any()  # so that the picture is not resampled


@both
def test_the_path_is_alike_at_any_frame_rate(ahead):
    slow, fast = (crops(lambda t: {A: face(200 + 170 * min(t, 4))}, 6, ahead, fps=fps) for fps in (10, 60))
    assert abs(slow - fast[::6]).max() < 30


@pytest.mark.parametrize(("ahead", "when"), [("file", 3.7), ("pipe", 3.7), (None, 4.5)])
def test_a_new_speaker_gets_a_cut_and_no_sweep(ahead, when):
    path = crops(talk(lambda t: A if t < 4 else B), 8, ahead)
    assert cut_times(path) == pytest.approx([when], abs=0.1)
    assert np.count_nonzero(steps(path)) == 1
    assert holds(path[0], face(300)) and holds(path[-1], face(950))


@looking_ahead
def test_looking_ahead_the_cut_comes_with_the_first_word_though_the_eye_is_late(ahead):
    script = conversation((300, lambda t: t < 3.1), (950, lambda t: t >= 3.1))
    assert cut_times(crops(script, 7, ahead, rigged=False)) == pytest.approx([3.05], abs=0.1)


@looking_ahead
def test_looking_ahead_the_cut_waits_for_the_last_speaker_to_finish(ahead):
    script = conversation((300, lambda t: t < 3.9), (950, lambda t: t >= 3.1))
    assert cut_times(crops(script, 7, ahead, rigged=False)) == pytest.approx([3.5], abs=0.1)


@looking_ahead
def test_looking_ahead_an_interjection_gets_no_shot(ahead):
    assert not steps(crops(talk(lambda t: B if 3 < t < 3.8 else A), 7, ahead)).any()


@both
@pytest.mark.parametrize("turn_s", [0.3, 0.7, 1.2, 2.0])
def test_no_shot_is_short_however_quick_the_talk(ahead, turn_s):
    times = cut_times(crops(talk(lambda t: (A, B)[int(t / turn_s) % 2]), 12, ahead))
    assert np.diff([0, *times]).min(initial=9) >= 1.49
    assert len(times) >= 4 or turn_s < 2


@both
def test_a_cut_in_the_source_is_a_cut_on_the_same_frame(ahead):
    path = crops(lambda t: {A: face(300)} if t < 0.8 else {B: face(950)}, 3, ahead, cuts=[0.8])
    assert cut_times(path) == [0.8]
    assert np.count_nonzero(steps(path)) == 1


@looking_ahead
def test_looking_ahead_a_scene_opens_on_one_who_is_found_late(ahead):
    path = crops(lambda t: {A: face(300)} if t < 2 else {B: face(950)} if t > 3 else {}, 5, ahead, cuts=[2])
    assert cut_times(path) == [2]


@looking_ahead
def test_no_cut_comes_just_before_one_in_the_source(ahead):
    script = talk(lambda t: A if t < 3.2 else B)
    assert cut_times(crops(lambda t: script(t) if t < 4 else {C: face(640)}, 6, ahead, cuts=[4])) == [4]


@both
def test_a_flash_that_passes_for_a_cut_moves_nothing(ahead):
    assert not steps(crops(lambda t: {A: face(500 + 4 * t)}, 5, ahead, cuts=[3])).any()


def test_a_face_gets_headroom_and_room_to_look_into():
    ahead, left, right = (
        crops(lambda t, to=to: {A: face(640, facing=to)}, 1, False, "close", **WIDE)[-1]
        for to in (0, -0.8, 0.8)
    )
    assert left[0] + 20 < ahead[0] < right[0] - 20
    assert (300 - ahead[1]) / ahead[3] == pytest.approx(0.38, abs=0.03)


@both
def test_two_share_the_picture_if_they_fit_and_otherwise_neither_is_sliced(ahead):
    pair = crops(lambda t: {A: face(500), B: face(730)}, 1, ahead)[-1]
    assert holds(pair, face(500)) and holds(pair, face(730))
    left, _, width, _ = crops(lambda t: {A: face(500, side=150), B: face(760, side=150)}, 1, ahead)[-1]
    assert left < 425 and 575 < left + width <= 685


@both
@pytest.mark.parametrize("framing", ["close", "medium", "group"])
def test_the_shot_widens_for_one_who_joins_and_closes_in_when_they_leave(ahead, framing):
    one, other = face(400, side=70), face(1000, side=70)
    path = crops(lambda t: {A: one, B: other} if 2 < t < 8 else {A: one}, 16, ahead, framing, **WIDE)
    assert path[0, 3] < 450 and path[-1, 3] < 450
    assert path[140, 3] > 1.15 * path[0, 3] and holds(path[140], other)
    assert all(holds(crop, one) for crop in path)
    assert steps(path).max() < 25


def test_each_framing_has_its_size_and_none_enlarges_more_than_twice():
    def height(framing, *faces):
        return crops(lambda t: dict(zip((A, B), faces, strict=False)), 1, False, framing, **WIDE)[-1, 3]

    near, bystander = face(400, side=105), face(1150, side=30)
    assert height("close", near) < height("medium", near) < height("full", near) == 720
    assert height("close", face(640, side=20)) == 360
    assert height("medium", face(150), bystander) < height("group", face(150), bystander)


@both
def test_a_group_shot_that_cannot_hold_both_does_not_close_in_on_one(ahead):
    assert (
        crops(lambda t: {A: face(300, side=60), B: face(950, side=60)}, 3, ahead, "group")[:, 3] == 720
    ).all()


@both
def test_a_shot_of_no_one_eases_out(ahead):
    path = crops(lambda t: {A: face(400)} if t < 2 else {}, 9, ahead, "close", **WIDE)
    assert not steps(path[:70]).any()
    assert path[0, 3] < 400 and list(path[-1]) == [0, 0, 1280, 720]
    assert steps(path).max() < 25


def test_a_mover_gets_a_close_shot_unless_a_face_has_just_gone():
    hand = {MOVER: mover(450)}
    assert crops(lambda t: hand, 1, False, "close", **WIDE)[-1, 3] == 360
    assert crops(lambda t: {A: face(400)} if t < 2 else hand, 9, False, "close", **WIDE)[-1, 3] == 720


@both
def test_a_lock_stays_in_the_crop_however_it_darts(ahead):
    def dog(t):
        return locked(640 + 450 * math.sin(2.5 * t) + 40 * math.sin(11 * t))

    path = crops(lambda t: {LOCK: dog(t)}, 6, ahead)
    assert all(holds(crop, dog(index / 25)) for index, crop in enumerate(path))


@both
def test_a_lock_that_is_found_elsewhere_gets_a_cut(ahead):
    path = crops(lambda t: {LOCK: locked(200)} if t < 2 else {LOCK: locked(1000)} if t > 3 else {}, 5, ahead)
    assert np.count_nonzero(steps(path)) == 1
    assert holds(path[76], locked(1000))
