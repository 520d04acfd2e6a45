"""Each kernel against a plain statement of its equation, and on input meant to take it out of bounds."""

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saccade_server.targets.population import TrainedTarget, pooled
from saccade_server.targets.population.features import BLOCKS, OUTSIDE, Features, IntegralImage, encode
from saccade_server.targets.population.neurons import Population
from tests.targets.population.scenes import SAMPLE, empty

seeds = st.integers(0, 2**32 - 1).map(np.random.default_rng)
sides = st.integers(1, 60)
NEIGHBOURS = ((0, 0), (0, 1), (0, 2), (1, 2), (2, 2), (2, 1), (2, 0), (1, 0))


def random_fields(rng, count, shape=(14, 14), codes=6):
    responses = rng.uniform(-20, 200, (count, *shape)).clip(0).astype(np.float32)
    return Features(rng.integers(codes, size=responses.shape, dtype=np.uint8), responses)


def shares(centre, spacing, width, cells, pixels):
    """How much of each pixel lies in each cell, along one axis."""
    middles = centre + (np.arange(cells)[:, None] - (cells - 1) / 2) * spacing
    index = np.arange(pixels)
    return (np.minimum(middles + width / 2, index + 0.5) - np.maximum(middles - width / 2, index - 0.5)).clip(
        0
    )


@given(seeds, sides, sides, st.booleans())
def test_a_cell_is_the_mean_of_the_area_under_it(rng, height, width, sparse):
    image = rng.integers(256, size=(height, width), dtype=np.uint8)
    (x, y), spacings = rng.uniform(-3, (width + 3, height + 3)), 2 ** rng.uniform(-2, 3, 2)
    wide, high = (1, 1) if sparse else np.maximum(spacings, 1)
    across, down = shares(x, spacings[0], wide, 7, width), shares(y, spacings[1], high, 5, height)
    seen = np.outer(down.sum(1) > 0.01, across.sum(1) > 0.01)
    means = down @ image @ across.T / np.outer(down.sum(1), across.sum(1)).clip(1e-9)
    cells = IntegralImage(image).sample([(x, y, *spacings)], 5, 7, sparse)[0]
    np.testing.assert_allclose(cells, np.where(seen, means, OUTSIDE), atol=1e-3)


def test_a_part_of_a_colour_frame_keeps_the_frames_coordinates():
    smooth = cv2.GaussianBlur(empty(0), (0, 0), 3)
    place, colour = [(150.3, 120.6, 6)], cv2.cvtColor(smooth, cv2.COLOR_GRAY2BGR)
    whole = IntegralImage(smooth).sample(place)
    np.testing.assert_allclose(IntegralImage(colour, (80.5, 51, 221, 190)).sample(place), whole, atol=1e-3)
    np.testing.assert_allclose(
        IntegralImage(colour, (80.5, 51, 221, 190), step=3).sample(place), whole, atol=2
    )


def test_a_white_frame_too_large_for_the_sums_does_not_overflow():
    cells = IntegralImage(np.full((3000, 4000), 255, np.uint8)).sample([(2000, 1500, 180)])
    np.testing.assert_allclose(cells, 255, atol=1e-2)


@given(sides, sides, st.lists(st.floats(), min_size=4, max_size=4))
def test_any_place_can_be_sampled(height, width, place):
    cells = IntegralImage(np.full((height, width), 9, np.uint8)).sample([place])
    assert np.all((cells == OUTSIDE) | (abs(cells - 9) < 0.1))


@given(seeds, st.integers(3, 20), st.integers(3, 20))
def test_the_code_is_the_strongest_of_the_256_features(rng, rows, cols):
    cells = rng.permutation(rows * cols).reshape(1, rows, cols).astype(np.float32)
    blocks = np.lib.stride_tricks.sliding_window_view(cells[0], (3, 3))
    differences = np.stack([blocks[..., r, c] - blocks[..., 1, 1] for r, c in NEIGHBOURS], axis=-1)
    features = differences @ (2 * (np.arange(256) >> np.arange(8)[:, None] & 1) - 1)
    codes, responses = encode(cells)
    np.testing.assert_array_equal(codes[0], features.argmax(axis=-1))
    np.testing.assert_allclose(responses[0], features.max(axis=-1))


def test_blocks_that_are_flat_or_touch_the_outside_are_silent():
    assert not IntegralImage(np.full((50, 50), 77, np.uint8)).features([(3.3, 20.1, 2.7)]).responses.any()
    responses = IntegralImage(empty(0)).features([(-0.5, 120, 4)]).responses[0]
    assert not responses[:, :8].any() and responses[:, 8:].any()


@given(seeds, st.lists(st.integers(0, 300), min_size=1, max_size=3))
def test_a_response_is_the_dot_product_over_matching_codes_indexed_or_not(rng, batches):
    stored, population, start = random_fields(rng, sum(batches)), Population(), 0
    for count in batches:
        population.add(*(part[start : start + count] for part in stored), np.zeros((count, 2)))
        start += count
    codes, responses = (part[0] for part in random_fields(rng, 1))
    weights = stored.responses / np.linalg.norm(stored.responses, axis=(1, 2), keepdims=True)
    expected = (weights * (stored.codes == codes) * responses / np.linalg.norm(responses)).sum(axis=(1, 2))
    np.testing.assert_allclose(population.respond(codes, responses), expected, atol=1e-3)
    population.reindex()
    np.testing.assert_allclose(population.respond(codes, responses), expected, atol=1e-3)


@given(seeds, st.integers(1, 500), st.sampled_from([0, 0.01, 0.3]), st.sampled_from([1, 8]))
def test_the_fewest_neurons_that_hold_the_share_vote(rng, count, share, fewest):
    population, offsets = Population(), rng.normal(0, 4, (count, 2))
    population.add(*random_fields(rng, count), offsets)
    activity = (rng.permutation(count) + 1).astype(np.float32) / count
    order = np.argsort(-activity)
    voters = order[: max(fewest, np.searchsorted(np.cumsum(activity[order]), share * activity.sum()) + 1)]
    vote = population.vote(activity, share, fewest)
    assert vote.voters.tolist() == sorted(voters) and vote.strongest == 1
    np.testing.assert_allclose(vote.move, np.average(offsets[voters], 0, activity[voters]), atol=1e-4)


@pytest.mark.parametrize(("response", "voters"), [(0, []), (0.5, [0])])
def test_a_single_cell_is_one_of_equals_and_silence_is_no_move(response, voters):
    population = Population()
    population.add(*random_fields(np.random.default_rng(0), 3), np.array([[1, 2], [3, 4], [5, 6]]))
    vote = population.vote(np.full(3, response, np.float32), share=0)
    assert vote.voters.tolist() == voters and vote.move.tolist() == ([1, 2] if voters else [0, 0])


@given(seeds, st.integers(14, 50), st.integers(14, 20), st.booleans())
def test_a_scan_scores_every_field_as_the_pooled_neuron_does(rng, long, short, tall):
    codes, responses = (
        part[0] for part in random_fields(rng, 1, (long, short) if tall else (short, long), 256)
    )
    neuron = pooled.PooledNeuron(rng.normal(0, 1, (BLOCKS, 256)).astype(np.float32), -1.5)
    each = [
        np.lib.stride_tricks.sliding_window_view(a, (14, 14)).reshape(-1, BLOCKS) for a in (codes, responses)
    ]
    sums = (neuron.weights[np.arange(BLOCKS), each[0]] * np.sqrt(each[1])).sum(axis=1)
    expected = sums / np.sqrt(each[1].sum(axis=1) + pooled._NOISE_FLOOR) - 1.5
    np.testing.assert_allclose(neuron.score(Features(*map(np.array, each))), expected, atol=1e-3)
    np.testing.assert_allclose(neuron.scan(codes, responses).ravel(), expected, atol=1e-3)


@given(seeds)
def test_a_lesson_is_the_error_times_what_was_seen(rng):
    codes, responses = random_fields(rng, 5, (BLOCKS,))
    errors, (change, expected) = (
        rng.normal(0, 1, 5).astype(np.float32),
        np.zeros((2, BLOCKS, 256), np.float32),
    )
    seen = np.sqrt(responses / (responses.sum(axis=1, keepdims=True) + pooled._NOISE_FLOOR))
    np.add.at(expected, (np.arange(BLOCKS), codes), errors[:, None] * seen)
    pooled._add_gradient(codes, responses, errors, change)
    np.testing.assert_allclose(change, expected, atol=1e-5)


@pytest.fixture(scope="module")
def target():
    return TrainedTarget.load(SAMPLE)


@given(
    seeds, sides, st.integers(1, 400), st.booleans(), st.lists(st.floats(-1e9, 1e9), min_size=3, max_size=3)
)
def test_any_frame_gives_a_guess_inside_it(target, rng, height, width, colour, start):
    frame = rng.integers(256, size=(height, width, 3) if colour else (height, width), dtype=np.uint8)
    for guess in (
        target.locate(frame),
        target.refine(frame, *start),
        target.search_tile(frame, (0, 0, width - 1, height - 1), (1, 2)),
    ):
        assert 0 <= guess.x <= width - 1 and 0 <= guess.y <= height - 1
        assert 0 <= guess.confidence < 0.5 and not guess.found
