"""The parts of the association against NumPy statements of their equations."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.tracking import appearance as looks
from saccade_server.tracking import kalman
from saccade_server.tracking.costs import best_pairs
from saccade_server.vision import CameraMotion

rngs = st.integers(0, 2**32 - 1).map(np.random.default_rng)


@given(rngs, st.floats(-30, 60), st.floats(1, 50))
def test_a_part_is_the_mean_colours_of_its_thirds_by_brightness(rng, x, width):
    picture, parts = rng.integers(0, 256, (64, 32, 3), np.uint8), looks.FACE_PARTS.points
    colours, seen = np.zeros((len(parts), 3, 3)), np.empty(len(parts), bool)
    looks.sample_thirds(picture, parts, (x, 30.3, width, 21.7), colours, seen)
    places = parts * (width, 21.7) + (x, 30.3)
    assume((abs(places - places.round()) > 1e-9).all())  # a fused multiply-add may round to the other pixel
    columns, rows = places.clip(0, (31, 63)).astype(int).transpose(2, 0, 1)
    pixels = picture[rows, columns].astype(float)
    ranked = np.take_along_axis(pixels, pixels.sum(axis=2).argsort(kind="stable")[..., None], 1)
    assert colours == pytest.approx(ranked.reshape(len(parts), 3, -1, 3).mean(axis=2))
    assert list(seen) == list(((places >= 0) & (places < (32, 64))).all(2).mean(1) > looks.MIN_INSIDE)


@given(rngs)
def test_a_distance_is_the_mean_cauchy_loss_of_log_opponent_colours(rng):
    views, colours = rng.uniform(0, 255, (4, 6, 3, 3)), rng.uniform(0, 255, (6, 3, 3))
    views_seen, weights = rng.random((4, 6)) < 0.6, rng.choice([0, 0.5, 2], 6)
    gain, light, found = rng.uniform(0.5, 2, 3), rng.uniform(1, 256, (108, 3)), np.empty(4)
    looks.view_distances(views, views_seen, gain, colours, weights, light, found)
    black = 1 + looks.BLACK * light.mean()
    spreads = looks.BRIGHTNESS_SPREAD, looks.RED_GREEN_SPREAD, looks.YELLOW_BLUE_SPREAD
    for view, shared, distance in zip(views, views_seen * weights, found, strict=True):
        if not shared.any():
            assert distance == looks.NO_PART_DISTANCE
            continue
        change = np.log((gain * view + black) / (colours + black))
        opponents = change @ np.array([[1 / 3, 1 / 3, 1 / 3], [0, -1, 1], [-1, 0.5, 0.5]]).T
        opponents[..., 0] -= looks.SHADE * np.average(change.mean(axis=(1, 2)), weights=shared)
        losses = np.log1p((opponents / spreads) ** 2).mean(axis=(1, 2))
        worst = looks.WORST_PART * max(losses * shared)
        assert distance == pytest.approx(max(np.average(losses, weights=shared), worst))


@given(rngs, st.integers(1, 40), st.integers(1, 40), st.floats(-99, 99), st.floats(1, 300), st.booleans())
def test_any_box_in_any_frame_is_like_itself_and_a_gallery_stays_small(rng, width, height, x, side, colour):
    def look():
        frame = Frame(rng.integers(0, 256, (height, width, 3)[: 2 + colour], np.uint8))
        return looks.appearance_of(frame, Box(x, 9.0, side, side), looks.OBJECT_PARTS, looks.light_of(frame))

    gallery = looks.Gallery(look(), 0.3)
    for _ in range(2 * looks.MAX_VIEWS):
        gallery.add(last := look())
    distance = gallery.distances([last])[0] + gallery.usual_distance
    assert distance < looks.NEW_VIEW if last.weights.any() else distance >= looks.NO_PART_DISTANCE - 1e-9
    assert len(gallery._colours) <= looks.MAX_VIEWS


@given(rngs, st.floats(0.1, 4))
def test_the_motion_model_is_the_textbook_kalman_filter(rng, acceleration):
    model, t = kalman.KalmanFilter(Box(0, 0, 10, 10), 0.0, acceleration), 0.0
    state, covariance = np.zeros(2), np.diag([kalman.DETECTION_ERROR, kalman.FIRST_SPEED]) ** 2
    for dt, x, pan in zip(rng.uniform(0, 2, 6), rng.normal(0, 30, 6), rng.normal(0, 9, 6), strict=True):
        model.warp(CameraMotion(dx=pan))
        step = np.array([[1, dt], [0, 1]])
        noise = acceleration**2 * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
        state, covariance = step @ (state + np.array([pan, 0])), step @ covariance @ step.T + noise
        variance = covariance[0, 0] + kalman.DETECTION_ERROR**2
        t += dt
        assert model.spread_px(t) == pytest.approx(10 * np.sqrt(variance))
        gain = covariance[:, 0] / variance
        state, covariance = state + gain * (x - state[0]), covariance - np.outer(gain, covariance[0])
        model.update(Box(x, 0, 10, 10), t)
        assert (model.box.x, model.vx) == pytest.approx(tuple(state))


@given(rngs, st.integers(1, 4), st.integers(1, 4))
def test_the_assignment_has_the_least_total_cost_and_pairs_nothing_that_costs(rng, rows, columns):
    costs = rng.normal(0, 3, (rows, columns))
    pairs = best_pairs(costs)
    padded = np.pad(np.minimum(costs, 0), ((0, 4 - rows), (0, 4 - columns)))
    least = min(padded[range(4), order].sum() for order in permutations(range(4)))
    assert sum(costs[pair] for pair in pairs.items()) == pytest.approx(least)
    assert len(set(pairs.values())) == len(pairs)
