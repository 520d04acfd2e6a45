"""The V1 paper's equations, and its claims for figures 1, 2, 4 and 5."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.cortex import paper
from saccade_server.vision.cortex.complex_cells import ComplexCells
from saccade_server.vision.cortex.gabor import GaborField

FIELD = GaborField()


def test_figure_1_has_a_light_bar_between_two_dark_ones():
    field = GaborField(phase=0.0)
    assert field.static(0, 0) == 1
    assert field.static(1, 0) == field.static(-1, 0) == pytest.approx(-1 / math.e)
    assert field.static(0, 1.2) == pytest.approx(1 / math.e)


def test_the_isotropic_field_is_a_centre_and_surround_that_change_sign():
    field = GaborField(phase=0.0)
    assert field.isotropic(0, 0.03) == pytest.approx(math.cos(math.pi / 4) * 0.5 * math.exp(0.5))
    assert field.isotropic(1, 0.03) < 0 < field.isotropic(1, 0.12)
    assert field.isotropic(0, -0.01) == 0


def test_only_the_separable_field_is_a_product_of_space_and_time():
    x, t = np.linspace(-2, 2, 41), np.linspace(0, 0.3, 31)[:, None]
    assert np.linalg.matrix_rank(FIELD.separable(x, 0, t), tol=1e-9) == 1
    assert np.linalg.matrix_rank(FIELD.inseparable(x, 0, t), tol=1e-9) == 2


@pytest.mark.parametrize("dt", [0.002, 1 / 30])
def test_two_cascaded_filters_give_the_fields_course_in_time(dt):
    first = second = 0
    for frame in range(1, 12):
        first = FIELD.pole(dt) * first + (frame == 1)
        second = FIELD.pole(dt) * second + first
        scale = dt / FIELD.t1 * math.exp(FIELD.tau / FIELD.t2) * FIELD.pole(dt) * np.exp(1j * FIELD.phase)
        assert (scale * second).real == pytest.approx(FIELD.inseparable(0, 0, frame * dt), abs=1e-9)


def trough(field, t):
    x, values = paper.profile(field, t)
    return x[values.argmin()]


def test_figure_2_drifts_right_from_even_to_odd_to_even_reversed():
    assert trough(FIELD, 0.02) < trough(FIELD, 0.06) < trough(FIELD, 0.1)
    assert 0.5 < paper.evenness(FIELD, 0.02) < 0.6  # the paper's "approximately even" is generous
    assert paper.evenness(FIELD, 0.1) < 0.1
    assert paper.evenness(FIELD, 0.18) > 0.9
    assert FIELD.inseparable(0, 0, 0.02) < 0 < FIELD.inseparable(0, 0, 0.18)


def test_figure_2_does_not_follow_from_the_signs_as_printed():
    caption, text = replace(FIELD, phase=0.6 * math.pi), replace(FIELD, phase=0.6 * math.pi, wt=-FIELD.wt)
    assert paper.evenness(caption, 0.02) < 0.1
    assert trough(text, 0.02) > trough(text, 0.06)


@pytest.mark.parametrize(
    ("name", "at_10_ms"), [("Gaussian", "+-+"), ("random", "-+-+-"), ("grating", "-+-+-")]
)
def test_figure_4_has_three_or_five_bands_that_reverse(name, at_10_ms):
    codes = paper.codes(name)
    assert codes.shape[1:] == (76, 76)
    assert paper.bands(codes[10]) == at_10_ms
    assert paper.bands(codes[40]) == at_10_ms.translate(str.maketrans("+-", "-+"))


def test_figure_4_is_not_completely_reversed_at_60_ms_nor_by_figure_2s_frequency():
    def likeness(codes, a, b):
        return np.corrcoef(codes[a].ravel(), codes[b].ravel())[0, 1]

    codes = paper.codes("Gaussian")
    assert likeness(codes, 10, 60) == pytest.approx(0.5, abs=0.05)
    assert likeness(codes, 40, 60) == pytest.approx(-0.5, abs=0.05)
    assert likeness(paper.codes("Gaussian", field=replace(paper.ASSEMBLY, wt=FIELD.wt)), 10, 40) > 0.6


@pytest.mark.parametrize(("name", "least_gain"), [("Gaussian", 1), ("random", 6), ("grating", 1)])
def test_figure_5_a_2_ms_window_gives_the_most_varied_spike_train(name, least_gain):
    runs = [paper.codes(name, seed) for seed in range(10 if name == "random" else 1)]
    short, *long = (
        np.mean([paper.switches(paper.complex_cell(run, ms)[1]) for run in runs]) for ms in paper.WINDOWS_MS
    )
    assert short >= max(long) + least_gain


def test_the_membrane_follows_equation_5():
    events = np.random.default_rng(0).random((40, 3)).astype(np.float32)
    cells, u = ComplexCells((3,), membrane_s=0.01, threshold=0.5), np.full(3, -0.5)
    for now in events:
        cells.step(now, 0.002)
        for _ in range(200):
            u += 0.001 * (-u + now - 0.5)
        assert cells.potentials == pytest.approx(u, abs=1e-3)
        assert (cells.spikes == (cells.potentials > 0)).all()


def test_events_fire_a_cell_only_if_they_coincide():
    def fires(times_ms):
        cell, fired = ComplexCells((1,), membrane_s=0.001, threshold=2.0), False
        for events in np.convolve(np.bincount(times_ms, minlength=60), np.ones(2)).astype(np.float32):
            cell.step(np.array([events]), 0.001)
            fired |= cell.spikes[0]
        return fired

    assert fires([20, 20, 21, 21])
    assert not fires([10, 20, 30, 40])
