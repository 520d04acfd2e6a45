"""Kernels of the ego-motion estimate against a NumPy statement of their equations."""

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saccade_server.vision.egomotion import consensus, state
from saccade_server.vision.egomotion.field import STILL, added
from saccade_server.vision.egomotion.patches import DU, DV, INLIER, TEXTURE, WEIGHT, XX, XY, YY, U, V
from saccade_server.vision.egomotion.pyramid import Pyramid

rngs = st.integers(0, 2**32).map(np.random.default_rng)


def shift(dx):
    field = STILL.copy()
    field[0, 0] = dx
    return field


@given(rngs, st.integers(1, 16), st.integers(1, 130))
def test_the_pyramid_is_opencvs(rng, vectors, rows):
    image = rng.integers(0, 256, (rows, 16 * vectors), np.uint8)
    pyramid = Pyramid({0: image})
    np.testing.assert_array_equal(pyramid[1], cv2.pyrDown(image))
    np.testing.assert_array_equal(pyramid[2], cv2.pyrDown(pyramid[1]))


@given(rngs)
def test_fields_add(rng):
    field, step = rng.normal(size=(2, *STILL.shape))
    np.testing.assert_allclose(added(field, step, 0.3), field + 0.3 * step)


@given(rngs)
def test_the_fit_is_least_squares_over_the_patches_that_agree(rng):
    table = np.zeros((60, INLIER + 1))
    u, v = table[:, U], table[:, V] = rng.uniform(-1, 1, (2, 60))
    terms = np.stack([u**0, u, v, u * u, u * v, v * v], axis=1)
    truth = rng.uniform(-1, 1, STILL.shape) * (0.05, 0.002, 0.002, 0.001, 0.001, 0.001)
    table[:, [DU, DV]] = terms @ truth.T + rng.normal(0, 1e-4, (60, 2))
    table[:, [XX, XY, YY, TEXTURE, WEIGHT]] = 0.9, 0.2, 0.7, 1.6, 1
    table[:12, DU] += 0.2  # a mover
    field = STILL.copy()
    inliers = consensus.fit(table, 0.005, 0.0, 4, field)
    expected = np.linalg.lstsq(terms[12:], table[12:, [DU, DV]], rcond=None)[0].T
    np.testing.assert_allclose(field, expected, atol=1e-4)
    assert inliers == pytest.approx(0.8, abs=0.02)


@given(rngs, st.floats(0, 1))
def test_a_patchs_weight_moves_toward_its_prior_times_its_agreement(rng, dt):
    table = rng.random((20, INLIER + 1))
    priors = rng.random(20)
    wanted = priors * np.maximum(table[:, INLIER], consensus.MIN_WEIGHT)
    expected = wanted + (table[:, WEIGHT] - wanted) * np.exp(-dt / consensus.WEIGHT_S)
    consensus.reweigh(table, priors, dt)
    np.testing.assert_allclose(table[:, WEIGHT], expected)


@given(rngs, st.floats(0, 0.4))
def test_travelling_is_the_net_speed_less_a_share_of_the_paths(rng, drift):
    steps = drift + rng.normal(0, 0.2, 30)
    motion = state.CameraMotionState(1.0)
    for step in steps:
        motion.add(shift(step), 1 / 30)
    weights = np.exp(-np.arange(30)[::-1] / 30 / state.MEMORY_S) / state.MEMORY_S
    net_speed = abs(weights @ steps) - state.WOBBLE * weights @ np.abs(steps)
    assert motion.travelling == pytest.approx(np.clip(net_speed / state.TRAVEL_SPEED, 0, 1))


@pytest.mark.parametrize(("shake", "jerking"), [(0.0, True), (2.0, False)])
def test_a_sudden_move_is_a_jerk_unless_the_camera_always_shakes_as_much(shake, jerking):
    motion = state.CameraMotionState(1.0)
    for tick in range(60):
        motion.add(shift(0.2 + shake * (-1) ** tick), 1 / 30)
    assert not motion.jerking
    motion.add(shift(2.2), 1 / 30)
    assert motion.jerking == jerking
