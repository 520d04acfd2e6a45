"""The kernels against NumPy statements of their equations, and the eye against any detector's answers."""

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saccade_server import Config, Eye
from saccade_server.errors import InputError
from saccade_server.events import parse_event
from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.targets.detectors.onnx_file import read_onnx
from saccade_server.tracking.mouth_motion import RIDGE, deformation
from saccade_server.tracking.ncc import (
    CELLS,
    GRAIN,
    REACH,
    SIDE,
    WEIGHTS,
    match,
    patch_of,
    template_in,
)

seeds = st.integers(0, 2**32 - 1)


def texture(seed):
    return cv2.GaussianBlur(np.random.default_rng(seed).uniform(0, 255, (SIDE, SIDE)), (0, 0), 1).astype("f4")


@given(seeds, st.integers(1, 60), st.integers(1, 60), st.booleans(), st.floats(-99, 199), st.floats(0.05, 9))
def test_a_cell_is_the_mean_of_four_bilinear_samples(seed, width, height, colour, x, cell):
    pixels = np.random.default_rng(seed).integers(0, 256, (height, width, 3)[: 2 + colour], np.uint8)
    green, offsets = pixels[..., 1] if colour else pixels, (np.arange(2 * SIDE) - SIDE + 0.5) / 2
    across = np.array([np.interp(x + offsets * cell, range(width), row) for row in green])
    both = np.array([np.interp(height / 3 + offsets * 0.7, range(height), column) for column in across.T]).T
    wanted = both.reshape(SIDE, 2, SIDE, 2).mean(axis=(1, 3)).ravel()
    assert patch_of(Frame(pixels), Box(x, height / 3, CELLS * cell, CELLS * 0.7)) == pytest.approx(
        wanted, abs=0.01
    )


@given(seeds, st.integers(-REACH, REACH), st.integers(-REACH, REACH))
def test_a_match_finds_the_shift_and_gives_the_weighted_correlation(seed, dx, dy):
    before = texture(seed)
    moved = 0.8 * before + 0.2 * texture(seed + 1)
    found = match(np.roll(moved, (dy, dx), (0, 1)).ravel(), template_in(before.ravel()).copy(), WEIGHTS, 0.0)
    weights = np.append(WEIGHTS, np.zeros(SIDE - CELLS)).reshape(CELLS, SIDE)[:, :CELLS].ravel()
    inner = [sheet[REACH:-REACH, REACH:-REACH].ravel() for sheet in (before, moved)]
    (first, shared), (_, second) = np.cov(inner, aweights=weights, bias=True) + GRAIN**2
    assert found[:2] == pytest.approx((dx, dy), abs=0.3)
    assert found[2] == pytest.approx(shared / np.sqrt(first * second), abs=1e-3)


@given(seeds, st.floats(2, SIDE - 2), st.floats(5, SIDE - 5), st.floats(-0.1, 0.1), st.floats(0.07, 1))
def test_deformation_is_the_residual_of_a_weighted_regression_on_the_gradients(
    seed, column, row, below, across
):
    before = texture(seed)
    now = 0.5 * before + 0.3 * np.roll(before, (1, 1), (0, 1)) + 0.2 * texture(seed + 1)
    j, i = np.mgrid[:SIDE, :SIDE] + 0.5
    dome = 1 - ((i - column) / CELLS / across) ** 2 - (((j - row) / CELLS - below) / 0.2) ** 2
    weights = np.pad(dome[1:-1, 1:-1].clip(0), 1).ravel()
    terms = np.reshape([*np.gradient((before + now) / 2), now - before], (3, -1))
    moments = np.cov(terms, aweights=weights, bias=True)
    shift = np.linalg.solve(moments[:2, :2] + RIDGE * np.eye(2), moments[:2, 2])
    wanted = np.sqrt(moments[2, 2] - shift @ moments[:2, 2]), np.average(now.ravel(), weights=weights)
    found = deformation(before.ravel(), now.ravel(), column, row, (below, across, 0.2))
    assert found == pytest.approx(wanted, abs=1e-2)


def test_a_region_outside_the_patch_has_no_deformation():
    assert deformation(texture(0).ravel(), texture(1).ravel(), 16.0, 5.0, (-0.5, 0.3, 0.2)) == (0, 0)


@given(st.binary(max_size=80))
def test_any_bytes_have_a_shape_or_are_refused(tmp_path_factory, model):
    path = tmp_path_factory.getbasetemp() / "any.onnx"
    path.write_bytes(model)
    try:
        assert all(isinstance(side, int) for side in read_onnx(path).input_shape)
    except InputError as refusal:
        assert "not an ONNX model" in str(refusal)


number = st.floats(-50, 150) | st.floats(-1e30, 1e30)
row = st.tuples(number, number, number, number, st.text(max_size=3) | st.integers(), st.floats(-1, 2))


@given(seeds, st.lists(st.lists(row, max_size=5), min_size=1, max_size=6), st.integers(1, 99), st.booleans())
def test_any_answers_give_valid_events(seed, answers, side, paper):
    rng, eye = np.random.default_rng(seed), Eye(Config(periphery=not paper, detections_per_s=20))
    eye.use_detector(lambda image: answers[rng.integers(len(answers))])
    scene = rng.integers(0, 256, (side, 100, 3), np.uint8)
    for t in np.cumsum(rng.choice([0, 0.03, 0.1, 20], 12)):
        gaze = parse_event(eye.step(np.roll(scene, rng.integers(3), 1), t).events[-1].to_json())
        subjects = gaze.subjects or ()
        known = [subject.id for subject in subjects]
        assert len(set(known)) == len(known) and gaze.subject in (None, *known)
        for subject in subjects:
            assert 0 <= subject.x < 100 and 0 <= subject.y < side and 0 <= subject.confidence <= 1
            assert subject.label and 0 < subject.width < 1e4 and 0 < subject.height < 1e4
