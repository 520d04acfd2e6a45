"""The recogniser's kernels against NumPy statements of what they compute, and on any input."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saccade_server.errors import InputError
from saccade_server.targets.hopfield import Recognizer
from saccade_server.targets.hopfield.network import EnergyWeights, Network, Stimulus
from saccade_server.targets.hopfield.starts import best_ncc
from saccade_server.targets.hopfield.windows import CellGrid, average_cells, cut_windows

seeds, small, weights = st.integers(0, 2**16), st.integers(1, 12), st.floats(0.05, 10)
patches = np.lib.stride_tricks.sliding_window_view


def energy(windows, templates, c, s, h, o):
    fit = c.c0 * np.square(s @ windows - h).sum() + c.c1 * np.square(o @ templates - h).sum()
    return fit + c.c2 * (s.sum() - 1) ** 2 + c.c3 * (o.sum() - 1) ** 2 + c.c4 * (s * (1 - s)).sum()


@given(
    small,
    small,
    st.integers(1, 70),
    st.builds(EnergyWeights, weights, weights, weights, weights, st.floats(0, 1)),
    seeds,
)
def test_the_energy_never_rises_and_is_that_of_the_units(shifts, classes, pixels, c, seed):
    windows, templates = np.split(
        np.random.default_rng(seed).random((shifts + classes, pixels), np.float32), [shifts]
    )
    stimulus, energies = Stimulus(windows, np.zeros((shifts, 2)), np.ones(shifts)), []
    for steps in range(12):
        state = Network(templates, c, steps=steps).settle(stimulus)
        energies.append(energy(windows, templates, c, *state[:3]))
        assert state.energies[-1] == pytest.approx(energies[-1], rel=1e-3, abs=1e-4)
        assert all(((units >= 0) & (units <= 1)).all() for units in state[:3])
    assert (np.diff(energies) <= 1e-4 + 1e-4 * energies[0]).all()


@given(seeds)
def test_the_network_finds_the_one_window_that_is_a_template(seed):
    rng = np.random.default_rng(seed)
    windows, templates = rng.integers(0, 2, (2, 9, 64)).astype(np.float32)
    windows[3] = templates[5]
    state = Network(templates, EnergyWeights(0.1, 0.1, 1, 1)).settle(
        Stimulus(windows, np.zeros((9, 2)), np.ones(9))
    )
    assert (state.shifts.argmax(), state.classes.argmax()) == (3, 5)
    assert state.energies[-1] < 0.2 * state.energies[0]


@given(small, small, st.integers(-40, 40), st.integers(-40, 40), st.integers(1, 10), seeds)
def test_cells_are_exact_means_and_the_edge_goes_on(rows, cols, left, top, pitch, seed):
    picture = np.random.default_rng(seed).uniform(0, 255, (7, 9))
    sums, out = np.pad(picture.cumsum(0).cumsum(1), ((1, 0), (1, 0))), np.zeros((rows, cols), np.float32)
    average_cells(sums, left / 4, top / 4, pitch / 4, np.zeros((2, cols + 1)), out)
    quarters = np.pad(picture.repeat(4, 0).repeat(4, 1), 170, "edge")[170 + top :, 170 + left :]
    expected = quarters[: rows * pitch, : cols * pitch].reshape(rows, pitch, cols, pitch).mean((1, 3))
    np.testing.assert_allclose(out, expected, atol=1e-3)


@given(st.integers(4, 12), st.integers(4, 12), st.integers(0, 3), seeds)
def test_a_window_is_what_a_plane_leaves_unexplained(rows, cols, radius, seed):
    cells = (
        np.random.default_rng(seed).uniform(0, 255, (rows + 2 * radius, cols + 2 * radius)).astype(np.float32)
    )
    grid, out = CellGrid(1.0, rows, cols), np.zeros(((2 * radius + 1) ** 2, rows * cols), np.float32)
    cut_windows(cells, rows, cols, grid.aperture, 1.5, out)
    tapered = (patches(cells, (rows, cols)) * grid.taper).reshape(out.shape)
    planes = (np.array([np.ones((rows, cols)), *np.indices((rows, cols))]) * grid.taper).reshape(3, -1)
    rest = tapered - tapered @ np.linalg.pinv(planes) @ planes
    np.testing.assert_allclose(out, 1.5 * rest / np.linalg.norm(rest, axis=1, keepdims=True), atol=1e-3)


@given(st.integers(4, 12), st.integers(4, 12), small, seeds)
def test_the_drive_is_the_best_weighted_correlation(rows, cols, count, seed):
    rng = np.random.default_rng(seed)
    cells, templates = rng.uniform(0, 255, (rows + 4, cols + 6)), rng.normal(size=(count, rows, cols))
    weight, sheets = rng.uniform(0.1, 1, (rows, cols)), np.zeros((4, cells.size), np.float32)
    best_ncc(*(array.astype(np.float32) for array in (cells, templates, weight)), sheets)
    seen = patches(cells, (rows, cols))
    power = (seen**2 * weight).sum((2, 3)) - (seen * weight).sum((2, 3)) ** 2 / weight.sum()
    expected = np.einsum("yxij,nij->nyx", seen, templates).max(0) / np.sqrt(power)
    np.testing.assert_allclose(sheets[0].reshape(cells.shape)[:5, :7], expected, atol=1e-2)


@given(
    st.lists(
        st.tuples(st.integers(3, 90), st.integers(3, 90), st.sampled_from([(), (3,), (4,)])),
        min_size=1,
        max_size=3,
    ),
    st.tuples(st.integers(1, 80), st.integers(1, 80), st.sampled_from([(), (3,)])),
    st.floats(-0.2, 1.2),
    st.sampled_from([0, 24, 10**9]),
    st.sampled_from([1, 256]),
    seeds,
)
def test_any_templates_frame_and_gaze_give_a_match_or_a_refusal(shapes, size, place, reach, levels, seed):
    rng = np.random.default_rng(seed)
    templates = {
        str(i): rng.integers(0, 256, (h, w, *deep), np.uint8) for i, (h, w, deep) in enumerate(shapes)
    }
    frame = rng.integers(0, levels, (*size[:2], *size[2]), np.uint8)
    if min(min(shape[:2]) for shape in shapes) < 5:
        with pytest.raises(InputError):
            Recognizer(templates)
        return
    recognizer = Recognizer(templates)
    match, blocks = recognizer.recognize(frame, place * size[1], place * size[0], reach), recognizer.blocks()
    assert 0 <= match.confidence <= 1 and np.isfinite([match.x, match.y]).all()
    assert all(
        ((units >= 0) & (units <= 1)).all() for units in (blocks.shifts, blocks.hidden, blocks.classes)
    )
