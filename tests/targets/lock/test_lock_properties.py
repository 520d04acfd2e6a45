"""Each kernel against a plain statement of it, and the whole lock on any frame and box."""

import math

import cv2
import numpy as np
import pytest
from hypothesis import given, reject
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

from saccade_server.errors import InputError
from saccade_server.files.frame import Frame
from saccade_server.targets.lock import Cues, TargetLock
from saccade_server.targets.lock.background import INSIDE, SAME, LocalBackground
from saccade_server.targets.lock.correlation import ENERGY_FLOOR, REACH, ncc_map
from saccade_server.targets.lock.distractors import Distractors, add_gradient
from saccade_server.targets.lock.fitting import Warp, fit_similarity, fit_warp
from saccade_server.targets.lock.foreground import ColourModel, measure_fill
from saccade_server.targets.lock.pose import Pose, inverse, similarity
from saccade_server.targets.lock.voters import FIELD, Voters, cast_votes, match_parts, sum_parts, tally
from saccade_server.targets.lock.window import (
    CHANNELS,
    COLOUR_LIMIT,
    COLOUR_WEIGHT,
    NOISE,
    SURROUND,
    Window,
    extract_features,
    sample,
)
from saccade_server.targets.population import encode
from saccade_server.vision.egomotion.camera import CameraMotion

generators = st.integers(0, 2**32).map(np.random.default_rng)
sides = st.integers(1, 150)


def features(rng, rows, cols):
    values = rng.normal(0, 0.2, (rows, cols, CHANNELS)).astype(np.float32)
    values[..., -1] = 0
    return values


def normalised_dots(values, weights):
    views = sliding_window_view(values, weights.shape)[:, :, 0]
    squares = np.square(views).sum(axis=(2, 3, 4)) + ENERGY_FLOOR * weights.shape[0] * weights.shape[1]
    return np.einsum("yxrck,rck->yx", views, weights) / np.sqrt(squares)


@given(generators, st.integers(1, 11), st.integers(1, 11), st.integers(2, 6))
def test_the_ncc_map_is_a_normalised_dot_product(rng, rows, cols, room):
    values, pooled = features(rng, rows + room, cols + 2 * room), features(rng, rows, cols)
    responses = ncc_map(values, np.square(values).sum(axis=2), pooled)
    assert responses == pytest.approx(normalised_dots(values, pooled), abs=1e-4)


@given(generators)
def test_the_delta_rule_adds_each_view_times_its_error(rng):
    values, errors, change = features(rng, 9, 11), rng.random((4, 5), np.float32).round(), features(rng, 6, 7)
    expected = change + np.einsum("yxrck,yx->rck", sliding_window_view(values, change.shape)[:, :, 0], errors)
    add_gradient(values, errors, change)
    assert change == pytest.approx(expected, abs=1e-4)


@given(generators)
def test_a_neuron_responds_with_a_normalised_dot_product(rng):
    values, own, sites = features(rng, 13, 13), features(rng, FIELD, FIELD), rng.integers(0, 4, (1, 2))
    responses = np.empty((1, 1, 5, 5), np.float32)
    match_parts(values, REACH, REACH, sites, own.reshape(1, 1, -1), responses)
    expected = normalised_dots(values, own)[sites[0, 1] :, sites[0, 0] :][:5, :5]
    assert responses[0, 0] == pytest.approx(expected, abs=1e-4)


@given(generators)
def test_a_distractor_template_responds_with_a_normalised_dot_product(rng):
    learnt, shown, distractors = features(rng, 8, 9), features(rng, 8, 9), Distractors(8, 9)
    shown += learnt
    distractors.learn(learnt)
    distractors.learn(features(rng, 8, 9))
    weights = learnt / math.sqrt(np.square(learnt).sum() + ENERGY_FLOOR * 72)
    assert distractors.ncc(shown) == pytest.approx(normalised_dots(shown, weights)[0, 0], abs=1e-4)


@given(generators)
def test_the_rigid_template_is_the_neurons_laid_at_their_sites(rng):
    weights, shares = features(rng, 6 * FIELD, FIELD).reshape(3, 2, -1), rng.random((3, 2))
    sites, (pooled, expected) = rng.integers(0, 4, (3, 2)), np.zeros((2, 9, 9, CHANNELS), np.float32)
    sum_parts(weights, shares, sites, pooled)
    for (left, top), own, share in zip(sites, weights, shares, strict=True):
        expected[top : top + FIELD, left : left + FIELD] += (share @ own).reshape(FIELD, FIELD, -1)
    assert pooled == pytest.approx(expected, abs=1e-5)


@given(generators)
def test_a_vote_is_the_peak_of_the_response_plus_the_offset(rng):
    (x, y), offset, (rows, cols) = rng.uniform(-1.4, 1.4, 2), rng.normal(size=2), np.mgrid[-2:3, -2:3]
    responses, votes = np.float32(0.8 - 0.05 * ((cols - x) ** 2 + (rows - y) ** 2)), np.empty((1, 1, 3))
    cast_votes(responses[None, None], offset[None, None], np.full((1, 1), 0.5), 0.0, votes)
    assert votes[0, 0] == pytest.approx([x + offset[0], y + offset[1], 0.4], abs=1e-4)


@given(generators)
def test_the_move_is_the_response_weighted_mean_of_the_votes(rng):
    votes, trust, weights = rng.random((4, 3, 3)), rng.random(4), np.empty((4, 3))
    move = np.average(votes[..., :2] @ [1, 1j], weights=trust[:, None] * votes[..., 2] ** 2)
    support = np.average(votes[..., 2].max(axis=1), weights=trust)
    assert tally(votes, trust, weights) == pytest.approx((move.real, move.imag, support), abs=1e-6)


@given(generators)
def test_width_height_and_turn_are_read_apart_and_a_shear_is_no_turn(rng):
    places, weights, (wider, higher, turn) = (
        rng.normal(0, 30, (40, 2)) @ [1, 1j],
        rng.random(40),
        rng.normal(0, 0.1, 3),
    )
    moves = 3 + wider * places.real + 1j * (higher * places.imag + turn * places)
    assert fit_warp(places, moves, weights) == pytest.approx((wider, higher, turn), abs=1e-3)
    assert fit_warp(places, 0.2 * places.imag + 0j, weights) == pytest.approx((0, 0, 0), abs=1e-3)


@given(generators)
def test_the_robust_fit_ignores_a_third_that_moves_otherwise(rng):
    places, shift, warp = rng.uniform(-6, 6, (36, 2)) @ [1, 1j], 1 - 2j, complex(*rng.uniform(-0.1, 0.1, 2))
    moves, strays, agreed = shift + warp * places, rng.permutation(36) < 12, np.empty(36)
    moves[strays] += 8
    assert fit_similarity(places, moves, np.ones(36), 0.3, 1e-6, agreed) == pytest.approx(
        (shift, warp), abs=1e-3
    )
    assert agreed == pytest.approx(1.0 - strays, abs=0.01)


@given(generators)
def test_a_pose_and_its_matrix_agree(rng):
    pose, cells = Pose(*rng.uniform(0.5, 9, 5)), rng.normal(size=2)
    pixel = pose.moved(*cells)[:2]
    assert pose.offset(*pixel) == pytest.approx(cells)
    assert inverse(pose.matrix()) @ (*pixel, 1) == pytest.approx((*cells, 1))


@given(generators)
def test_a_window_is_pooled_patterns_and_colours_less_their_surround(rng):
    frame, reliability = rng.integers(0, 256, (22, 26, 3), np.uint8), rng.random((5, 6), np.float32)
    patch = sample(Frame(frame), Pose(12.5, 10.5, 4), 5, 6)
    coded, energy = extract_features(patch, reliability)
    codes, responses = (part[0] for part in encode(cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY)[None]))
    pull = (codes[..., None] >> np.arange(8) & 1) @ np.exp(1j * np.pi / 4 * np.arange(-3, 5))
    strength = responses * abs(pull) * math.sin(np.pi / 8)
    blocks = strength[..., None] * np.eye(16)[np.rint(np.angle(pull) * 8 / np.pi).astype(int) % 16]
    tents = [
        np.maximum(1 - abs(np.arange(-1, n + 1)[:, None] - (np.arange(4 * n) - 1.5) / 4), 0) for n in (5, 6)
    ]
    pooled = np.einsum("ry,cx,yxk->rck", *tents, blocks)
    pooled = (pooled / (cv2.blur(pooled.sum(axis=2), (3, 3)) + NOISE)[..., None])[1:-1, 1:-1]
    edges = pooled[..., ::2] + (pooled[..., 1::2] + np.roll(pooled[..., 1::2], 1, axis=2)) / 2
    edges = [np.sqrt(part) for part in (edges, edges[..., :4] + edges[..., 4:])]
    blue, green, red = patch.colours.reshape(5, 2, 6, 2, 3).sum(axis=(1, 3), dtype=float).transpose(2, 0, 1)
    light = blue + green + red + 240
    colours = np.dstack([np.log(light), 12 * (red - green) / light, (3 * (red + green) - 6 * blue) / light])
    cells = np.dstack(
        [*(part - part.mean(axis=2, keepdims=True) / 2 for part in edges), COLOUR_WEIGHT * colours]
    )
    cells -= cv2.GaussianBlur(cells, (5, 5), 1.5) * ([SURROUND] * 12 + [1] * 3)
    cells[..., 12:] /= 1 + abs(cells[..., 12:]) / COLOUR_LIMIT
    assert coded[..., :15] == pytest.approx(cells * reliability[..., None], abs=2e-3)
    assert energy == pytest.approx(np.square(coded).sum(axis=2), abs=1e-4)


def test_the_foreground_has_the_colours_of_the_box_and_gives_its_extent():
    frame, pose = np.full((96, 96, 3), (20, 200, 20), np.uint8), Pose(47.5, 47.5, 4)
    frame[32:64, 24:72] = 20, 20, 200
    patch, palette = sample(Frame(frame), pose, 24, 24), ColourModel(12, 8)
    planes = LocalBackground(pose).compare(patch)
    palette.learn(Window(patch, None, None, None, None, planes), pose, math.inf)
    reliability, foreground = palette.segment(patch, planes)
    assert foreground == pytest.approx(1.0 * (frame[::4, ::4, 2] > 100), abs=0.01) and reliability.min() == 1
    wide, high, clean = measure_fill(foreground, 10.0, 10.0, 0.0, 0.0)
    assert (math.exp(wide), math.exp(high), clean) == pytest.approx((1.2, 0.8, 1), abs=0.06)


def test_the_background_is_known_again_after_a_pan_that_was_measured_a_little_wrong():
    scene = cv2.GaussianBlur(np.random.default_rng(0).random((160, 200, 3), np.float32), (0, 0), 4)
    scene, pose = (128 + 2000 * (scene - 0.5)).clip(0, 255).astype(np.uint8), Pose(79.5, 79.5, 4)
    background, patch = LocalBackground(pose), sample(Frame(scene[:, :160]), pose, 32, 32)
    background.learn(patch, background.compare(patch), pose, 8, 8, 1.0)
    panned = scene[:, 30:190].copy()
    panned[24:40, 40:56] ^= 128  # something new
    background.apply_camera_motion(similarity(0j, -28 + 1j, 1 + 0j))
    patch = sample(Frame(panned), pose.at(49.5, 79.5), 32, 32)
    before = background.compare(patch)[SAME, 44:60, 12:60].mean()
    for _ in range(4):
        background.align(patch)
    planes = background.compare(patch)
    assert planes[SAME, 44:60, 12:60].mean() > 0.95 > before + 0.1
    assert planes[SAME, 5:11, 28:34].max() < 0.1
    assert planes[SAME, 26:38, 26:38].max() == 0  # what the target hid is not known
    assert planes[INSIDE, 0, [6, 8]].tolist() == [0, 1]


@given(generators)
def test_neurons_are_added_only_where_the_population_errs(rng):
    voters, first = Voters(10, 10), features(rng, 16, 16)
    voters.teach(first[2:-2, 2:-2])
    changed = first.copy()
    changed[:, :7] = features(rng, 16, 7)  # the left column of sites sees this, the right one does not
    for view, added in ((first, [False, False]), (changed, [True, False])):
        voters.learn(view[2:-2, 2:-2], voters.vote(view, 2, 2), Warp(), view[:12, :12], 0.2)
        assert voters.arrays()["weights"][[3, 5], 2:].any(axis=(1, 2)).tolist() == added


@given(
    generators,
    st.lists(
        st.tuples(sides, sides, st.booleans(), st.sampled_from([0, 1e-9, 0.03, 0.4, 1e7])),
        min_size=1,
        max_size=5,
    ),
    st.tuples(st.floats(0, 1), st.floats(0, 1)),
    st.one_of(st.just((None, None)), st.tuples(st.floats(1, 16000), st.floats(1, 200))),
)
def test_any_frames_and_box_give_a_finite_sighting_inside_the_frame(tmp_path, rng, shots, place, size):
    frames = [rng.integers(0, 256, (h, w, 3) if colour else (h, w), np.uint8) for h, w, colour, _ in shots]
    try:
        lock = TargetLock.teach(
            Frame(frames[0]), place[0] * (shots[0][1] - 1), place[1] * (shots[0][0] - 1), *size
        )
    except InputError:
        reject()
    t = 0.0
    for frame, (height, width, _, dt) in zip(frames, shots, strict=True):
        camera = CameraMotion(
            *rng.normal(0, 9, 2), rng.random() < 0.1, rng.uniform(0.8, 1.2), rng.normal(0, 0.1)
        )
        cues = Cues(camera, lambda: [(0.0, 0.0)])
        for shown in (frame, frame, frame * 0):
            _, x, y, *box, confidence = lock.step(Frame(shown), t := t + dt, cues)
            assert 0 <= x <= width - 1 and 0 <= y <= height - 1 and 0 <= confidence <= 1
            assert all(0 < side < math.inf for side in box)
            assert np.isfinite(lock.trace().votes).all() and len(lock.trace().votes) <= 200
    (tmp_path / "any.npz").write_bytes(lock.packed())
    assert TargetLock.load(tmp_path / "any.npz").step(Frame(frames[-1]), 0, Cues()).confidence <= 1
