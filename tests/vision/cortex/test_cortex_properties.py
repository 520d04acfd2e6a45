"""The cortex's kernels against NumPy statements of what they compute, on lattices of any shape."""

import math
from dataclasses import replace

import cv2
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from saccade_server.vision.cortex import afferents, simple_cells
from saccade_server.vision.cortex import pathway as cortex
from saccade_server.vision.cortex.gate import average_squares
from saccade_server.vision.cortex.pathway import Cortex
from saccade_server.vision.cortex.simple_cells import FIELD, SimpleCells

sides, seeds = st.integers(1, 37), st.integers(0, 2**16)


def noise(seed, *shape, top=255):
    return np.random.default_rng(seed).uniform(0, top, shape).astype(np.float32)


def energies_of(lattice):
    """Opponent and total energy of the complex field, written as one 7x7 filter for each direction."""
    y, x = np.mgrid[-3:4, -3:4]
    padded = np.pad(np.pad(lattice, ((3, 3), (0, 0)), "edge"), ((0, 0), (3, 3)))
    patches = np.lib.stride_tricks.sliding_window_view(padded, (7, 7))[::2, ::2]
    powers = []
    for angle in np.radians(np.arange(0, 360, 45)):
        field = replace(FIELD, wx=FIELD.wx * math.cos(angle), wy=-FIELD.wx * math.sin(angle))
        taps = field.static(x, y) - 1j * replace(field, phase=-math.pi / 2).static(x, y)
        powers.append(abs((patches * taps).sum((2, 3)) / replace(FIELD, wx=0).static(x, y).sum()) ** 2)
    ahead, behind = np.reshape(powers, (2, 4, *powers[0].shape))
    return np.moveaxis([ahead - behind, ahead + behind], (0, 1), (2, 3)) / 2


@given(sides, sides, seeds)
def test_simple_cells_are_the_meg_field(rows, cols, seed):
    cells, changes = SimpleCells(rows, cols), noise(seed, 4, rows, cols, top=30) - 15
    for change in changes:
        cells.step(change, 0.03)
    lattice = sum((age + 1) * FIELD.pole(0.03) ** age * change for age, change in enumerate(changes[::-1]))
    sizes = []
    for _ in range(3):
        sizes.append(energies_of(lattice))
        lattice = cv2.pyrDown(lattice.real.copy()) + 1j * cv2.pyrDown(lattice.imag.copy())
    fine, middle, coarse = sizes
    down, across = middle.shape[:2]
    fine = np.pad(fine, ((0, 1), (0, 1), (0, 0), (0, 0)), "edge")[: 2 * down, : 2 * across]
    sizes = (
        fine.reshape(down, 2, across, 2, 2, 4).mean((1, 3)),
        middle,
        coarse.repeat(2, 0).repeat(2, 1)[:down, :across],
    )
    expected = np.tensordot(simple_cells.SIZE_WEIGHTS, sizes, 1)
    np.testing.assert_allclose(cells.energies, expected, rtol=1e-3, atol=1e-2)


@given(sides, sides, seeds)
def test_coincidence_is_the_coherent_share_of_the_windows_energy(rows, cols, seed):
    pooled, windowed = noise(seed, 2, rows, cols, 8, top=1) - np.repeat(np.float32([0.5, 0]), 4)
    flicker, units = noise(seed + 1, rows, cols, top=1), cortex._UNITS
    totals, events = np.zeros((rows, cols), np.float32), np.zeros((8, rows, cols), np.float32)
    mean = 0.7 * windowed + 0.3 * pooled
    vector, total = mean[..., :4] @ units[:4], mean[..., 4:].sum(2)
    remembered = np.maximum(0.9 * flicker, total - np.linalg.norm(vector, axis=2) / cortex.FLICKER_COHERENCE)
    fresh = np.clip(cortex.FRESHNESS * (pooled[..., 4:].sum(2) - 0.2) / total, 0, 1)
    cortex.coincide(pooled, 0.3, 0.2, 0.9, units, windowed, totals, flicker, events)
    np.testing.assert_allclose(windowed, mean, atol=1e-5)
    np.testing.assert_allclose(
        events, np.moveaxis(vector @ units.T, 2, 0) * fresh / (total + 0.2 + remembered), atol=1e-4
    )


@given(sides, sides, seeds)
def test_pooling_is_a_bell_over_the_firing_cells(rows, cols, seed):
    energies, opening, sums = (
        noise(seed, rows, cols, 8),
        noise(seed, rows, cols, top=1),
        np.zeros(8, np.float32),
    )
    y, x = np.indices((rows, cols)) - np.array([rows // 2, cols // 2])[:, None, None]
    weights = opening * np.exp(-(x * x + y * y) / 8) * (np.maximum(abs(x), abs(y)) <= 6)
    assert np.isclose(
        cortex.pool_at(energies, opening, float(cols // 2), float(rows // 2), sums), weights.sum()
    )
    np.testing.assert_allclose(sums, np.tensordot(weights, energies, 2), rtol=1e-4)


@given(sides, sides, st.floats(-40, 40), st.floats(-40, 40))
def test_sliding_a_ramp_moves_it_and_leaves_the_rest(rows, cols, dx, dy):
    y, x = np.indices((rows, cols))
    out = np.full((rows, cols), np.nan, np.float32)
    afferents.slide((x + 50 * y).astype(np.float32), dx, dy, out)
    x, y, written = x - dx, y - dy, ~np.isnan(out)
    assert written[(x > 0) & (x < cols - 1) & (y > 0) & (y < rows - 1)].all()
    np.testing.assert_allclose(out[written], (x + 50 * y)[written], atol=1e-2)


@given(sides, sides, seeds)
def test_comparing_and_admitting(rows, cols, seed):
    now, last, ground = noise(seed, 3, rows, cols, top=40)
    change, admitted, figure = np.zeros_like(now), np.zeros_like(now), np.zeros((rows, cols), np.uint8)
    apart, expected = now - 1.25 * ground, np.clip(now - 1.25 * last, -15, 15)
    afferents.compare(now, last, 1.25, 3.0, ground, change, figure)
    np.testing.assert_allclose(ground, now - apart + apart.clip(-3, 3), atol=1e-4)
    assert (figure == 255 * (abs(apart) > afferents.FOREGROUND)).all()
    solidity = noise(seed, rows, cols).astype(np.uint8)
    afferents.admit(solidity, 0.4, now / 40, admitted, change)
    np.testing.assert_allclose(
        change,
        expected * np.clip((solidity / 255 + afferents.HYSTERESIS * now / 40 - 0.4) / 0.15, 0, 1),
        atol=1e-3,
    )


@given(sides, sides, st.sampled_from([1, 2, 4]), st.sampled_from([1, 3]), seeds)
def test_receptors_average_their_squares(rows, cols, pitch, channels, seed):
    pixels = noise(seed, rows * pitch, cols * pitch * channels).astype(np.uint8)
    pixels.setflags(write=False)
    out = np.zeros((rows, cols + 2), np.float32)
    average_squares(pixels, channels, pitch, cols, np.zeros(pixels.shape[1], np.uint16), out)
    means = pixels.reshape(rows, pitch, cols, -1).mean((1, 3))
    np.testing.assert_allclose(out, np.pad(means, ((0, 0), (0, 2)), "edge"), atol=1e-3)


@given(sides, sides, seeds, st.floats(0, 10), st.floats(-300, 300), st.none() | st.floats(0, 360))
def test_any_lattice_gives_a_gate_between_0_and_1(rows, cols, seed, dt, shift, wanted):
    model = Cortex(rows, cols)
    for receptors in noise(seed, 4, rows, cols):
        gate = model.step(receptors, dt, (shift, -shift), wanted)
        assert gate.shape == (rows, cols) and ((gate >= 0) & (gate <= 1.0001)).all()
    direction = model.direction_at(shift, rows)
    assert direction is None or 0 <= direction <= 360
    assert np.isfinite(model.flow().direction_deg).all()
