"""Each kernel against a plain statement of it, and the whole lock on any frame and box."""

import math

import cv2
import numpy as np
import pytest
from hypothesis import given, reject
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

from saccade_server.errors import InputError
from saccade_server.targets.lock import TargetLock
from saccade_server.targets.lock import responses as kernels
from saccade_server.targets.lock.background import Backdrop
from saccade_server.targets.lock.colours import Palette
from saccade_server.targets.lock.patch import CHANNELS, LIGHT, NOISE, SURROUND, VIVID, Pose, Window, see
from saccade_server.targets.lock.responses import FAINT, FIELD, REACH
from saccade_server.targets.lock.rivals import Rivals
from saccade_server.targets.lock.voters import Voters
from saccade_server.targets.population import encode

generators = st.integers(0, 2**32).map(np.random.default_rng)
sides = st.integers(1, 150)


def features(rng, rows, cols):
    values = rng.normal(0, 0.2, (rows, cols, CHANNELS)).astype(np.float32)
    values[..., -1] = 0
    return values


def normalised_dots(values, weights):
    views = sliding_window_view(values, weights.shape)[:, :, 0]
    squares = np.square(views).sum(axis=(2, 3, 4)) + FAINT * weights.shape[0] * weights.shape[1]
    return np.einsum("yxrck,rck->yx", views, weights) / np.sqrt(squares)


@given(generators, st.integers(1, 11), st.integers(1, 11), st.integers(0, 6))
def test_the_scan_is_a_normalised_dot_product(rng, rows, cols, room):
    values, pooled = features(rng, rows + room, cols + 2 * room), features(rng, rows, cols)
    responses = np.empty((room + 1, 2 * room + 1), np.float32)
    kernels.scan(values, pooled, responses)
    assert responses == pytest.approx(normalised_dots(values, pooled), abs=1e-4)


@given(generators)
def test_a_neuron_responds_with_a_normalised_dot_product(rng):
    values, own, sites = features(rng, 13, 13), features(rng, FIELD, FIELD), rng.integers(0, 4, (1, 2))
    responses = np.empty((1, 1, 5, 5), np.float32)
    kernels.respond(values, REACH, REACH, sites, own.reshape(1, 1, -1), responses)
    expected = normalised_dots(values, own)[sites[0, 1] :, sites[0, 0] :][:5, :5]
    assert responses[0, 0] == pytest.approx(expected, abs=1e-4)


@given(generators)
def test_a_rival_neuron_responds_with_a_normalised_dot_product(rng):
    learnt, shown, rivals = features(rng, 8, 9), features(rng, 8, 9), Rivals(8, 9)
    shown += learnt
    rivals.learn(learnt)
    rivals.learn(features(rng, 8, 9))
    weights = learnt / math.sqrt(np.square(learnt).sum() + FAINT * 72)
    assert rivals.response(shown) == pytest.approx(normalised_dots(shown, weights)[0, 0], abs=1e-4)


@given(generators)
def test_the_pooled_field_is_the_neurons_laid_at_their_sites(rng):
    weights, shares = features(rng, 6 * FIELD, FIELD).reshape(3, 2, -1), rng.random((3, 2))
    sites, (pooled, expected) = rng.integers(0, 4, (3, 2)), np.zeros((2, 9, 9, CHANNELS), np.float32)
    kernels.lay_out(weights, shares, sites, pooled)
    for (left, top), own, share in zip(sites, weights, shares, strict=True):
        expected[top : top + FIELD, left : left + FIELD] += (share @ own).reshape(FIELD, FIELD, -1)
    assert pooled == pytest.approx(expected, abs=1e-5)


@given(generators)
def test_a_vote_is_the_peak_of_the_response_plus_the_offset(rng):
    (x, y), offset, (rows, cols) = rng.uniform(-1.4, 1.4, 2), rng.normal(size=2), np.mgrid[-2:3, -2:3]
    responses, votes = np.float32(0.8 - 0.05 * ((cols - x) ** 2 + (rows - y) ** 2)), np.empty((1, 1, 3))
    kernels.cast_votes(responses[None, None], offset[None, None], np.full((1, 1), 0.5), 0.0, votes)
    assert votes[0, 0] == pytest.approx([x + offset[0], y + offset[1], 0.4], abs=1e-4)


@given(generators)
def test_the_move_is_the_response_weighted_mean_of_the_votes(rng):
    votes, trust, places, say = (
        rng.random((4, 3, 3)),
        rng.random(4),
        rng.normal(size=(4, 2)),
        np.empty((4, 3)),
    )
    weights, points, arms = (
        trust[:, None] * votes[..., 2] ** 2,
        votes[..., :2] @ [1, 1j],
        places @ [[1], [1j]],
    )
    move = np.average(points, weights=weights)
    warp = (weights * (points - move) * arms.conj()).sum() / (weights * abs(arms) ** 2).sum()
    support = np.average(votes[..., 2].max(axis=1), weights=trust)
    expected = move.real, move.imag, warp.real, warp.imag, support
    assert kernels.tally(votes, trust, places, say) == pytest.approx(expected, abs=1e-6)


@given(generators)
def test_a_window_is_pooled_patterns_and_colours_less_their_surround(rng):
    frame, heed = rng.integers(0, 256, (22, 26, 3), np.uint8), rng.random((5, 6), np.float32)
    window = see(frame, Pose(12.5, 10.5, 4), heed)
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
    blue, green, red = window.colours.reshape(5, 2, 6, 2, 3).sum(axis=(1, 3), dtype=float).transpose(2, 0, 1)
    light = blue + green + red + 240
    colours = np.dstack([np.log(light), 12 * (red - green) / light, (3 * (red + green) - 6 * blue) / light])
    cells = np.dstack([*(part - part.mean(axis=2, keepdims=True) / 2 for part in edges), LIGHT * colours])
    cells -= cv2.GaussianBlur(cells, (5, 5), 1.5) * ([SURROUND] * 12 + [1] * 3)
    cells[..., 12:] /= 1 + abs(cells[..., 12:]) / VIVID
    assert window.features[..., :15] == pytest.approx(cells * heed[..., None], abs=2e-3)


def test_the_palette_tells_the_colours_of_the_box_from_those_around_it():
    colours = np.full((48, 48, 3), (20, 200, 20), np.uint8)
    colours[16:32, 16:32] = 20, 20, 200
    window, palette = Window(Pose(0, 0, 4), colours, np.zeros((24, 24, 1)), np.ones((24, 24))), Palette(8, 8)
    palette.learn(window, 0.0, 0.0, 1.0)
    assert palette.likeness(window, 10, 10)[7, [7, 11, 13]] == pytest.approx([1, 0.5, 0.25], abs=0.01)


def test_heed_is_none_beyond_the_frame_little_on_the_backdrop_and_full_on_what_is_new():
    frame, backdrop = np.full((40, 40), 50, np.uint8), Backdrop(40, 40, 4)
    frame[:8, ::4] = 150  # edges, by which the camera is seen to be still
    for _ in range(5):
        backdrop.learn(frame, 5.5, 19.5, 4.0, 4.0, 0.2)
    frame[:, 24:] = 200
    heed = backdrop.heed(frame, Pose(19.5, 19.5, 4), 2, 12)
    assert heed[0, [0, 4, 5, 8, 11]] == pytest.approx([0, 0.15, 0.15, 1, 0])
    assert heed[0, 2] > 0.8  # where the target stood, nothing was learnt


@given(generators)
def test_neurons_are_added_only_where_the_population_errs(rng):
    voters, first = Voters(10, 10), features(rng, 16, 16)
    voters.teach(first[2:-2, 2:-2])
    changed = first.copy()
    changed[:, :7] = features(rng, 16, 7)  # the left column of sites sees this, the right one does not
    for view, added in ((first, [False, False]), (changed, [True, False])):
        voters.learn(view[2:-2, 2:-2], voters.vote(view, 2, 2), view[:12, :12], 0.2)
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
        lock = TargetLock.teach(frames[0], place[0] * (shots[0][1] - 1), place[1] * (shots[0][0] - 1), *size)
    except InputError:
        reject()
    t = 0.0
    for frame, (height, width, _, dt) in zip(frames, shots, strict=True):
        for shown in (frame, frame, frame * 0):
            _, x, y, *box, confidence = lock.step(shown, t := t + dt, lambda: [(0.0, 0.0)])
            assert 0 <= x <= width - 1 and 0 <= y <= height - 1 and 0 <= confidence <= 1
            assert all(0 < side < math.inf for side in box)
            assert np.isfinite(lock.trace().votes).all() and len(lock.trace().votes) <= 200
    lock.save(tmp_path / "any.npz")
    assert TargetLock.load(tmp_path / "any.npz").step(frames[-1], 0, list).confidence <= 1
