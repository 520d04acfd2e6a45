"""Each kernel of the attention pathway against a NumPy statement of its equation."""

from random import Random

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saccade_server.eye.checks import checked_frame
from saccade_server.files.frame import Frame
from saccade_server.vision.lattice import Lattice
from saccade_server.vision.retina import colliculus
from saccade_server.vision.retina import window as retina
from saccade_server.vision.retina.colliculus import K5, Z
from saccade_server.vision.retina.logpolar import ANGLES, CELLS, RINGS, Ganglia, build_table
from saccade_server.vision.retina.pursuit import outline

rngs = st.integers(0, 2**32).map(np.random.default_rng)
TABLE = build_table(4, 127)


@given(
    rngs,
    st.sampled_from([(0, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)]),
    st.integers(1, 256),
    st.integers(1, 256),
)
def test_bipolars_are_the_on_and_off_channels_added_within_the_frame(rng, tremor, rows, columns):
    frame = checked_frame(rng.integers(0, 256, (rows + 3, columns + 5), np.uint8))
    receptors, horizontals, bipolars = rng.integers(0, 256, (3, 256, 256), np.uint8)
    rect = 5, 3, 5 + columns, 3 + rows
    largest = retina.rectify(frame, rect, tremor, receptors, horizontals, bipolars)
    padded = np.pad(horizontals[:rows, :columns].astype(float), 1, constant_values=np.nan)
    difference = np.nan_to_num(frame[3:, 5:] - np.roll(padded, tremor, (1, 0))[1:-1, 1:-1])
    expected = np.maximum(0, difference) + np.maximum(0, -difference)
    np.testing.assert_array_equal(receptors[:rows, :columns], frame[3:, 5:])
    np.testing.assert_array_equal(bipolars[:rows, :columns], expected)
    assert largest == expected.max()


def test_the_table_is_log_polar_and_its_fields_grow():
    assert np.allclose(np.diff(np.log(TABLE.radii)), np.log(127 / 4) / 63)
    assert np.abs(np.hypot(TABLE.dx, TABLE.dy) - TABLE.radii.repeat(ANGLES)).max() < 0.75
    assert (np.diff(TABLE.half) >= 0).all()
    assert TABLE.half[0] < TABLE.half[-1]
    assert TABLE.area.max() * 255 < 2**16


@given(rngs, st.integers(1, 256), st.integers(1, 256))
def test_ganglia_sum_their_fields_wherever_the_gaze_is(rng, rows, columns):
    bipolars, weights = rng.integers(200, 256, (rows, columns), np.uint8), rng.random(CELLS, np.float32)
    column, row = int(rng.integers(columns)), int(rng.integers(rows))
    ganglia = Ganglia(TABLE, rows, columns)
    lit = int(rng.integers(row, rows)) + 1, int(rng.integers(column, columns)) + 1
    ganglia.centre_on(column, row, lit)
    padded = np.pad(bipolars[: lit[0], : lit[1]], 150)
    fields = zip(TABLE.dx + column + 150, TABLE.dy + row + 150, TABLE.half, strict=True)
    expected = [padded[y - h : y + h + 1, x - h : x + h + 1].sum() for x, y, h in fields]
    np.testing.assert_allclose(ganglia.pool(bipolars, weights), weights * expected, rtol=1e-6)


@given(rngs, st.integers(1, 16), st.integers(1, 150), st.integers(0, 4))
def test_leaving_out_the_rings_that_reach_no_activity_changes_nothing(rng, vectors, rows, specks):
    columns = 16 * vectors
    bipolars = np.zeros((rows, columns), np.uint8)
    bipolars[rng.integers(rows, size=specks), rng.integers(columns, size=specks)] = 48
    weights = rng.random(CELLS, np.float32)
    gaze = int(rng.integers(columns)), int(rng.integers(rows))
    ganglia = Ganglia(build_table(3, 300, 3), rows, columns)
    sparse = ganglia.pool_sparse(bipolars, weights, *gaze).copy()
    ganglia.centre_on(*gaze)
    np.testing.assert_array_equal(sparse, ganglia.pool(bipolars, weights))


def neighbourhood_sums(sheet):
    padded, steps = np.pad(sheet, ((Z, Z), (0, 0))), range(-Z, Z + 1)
    return sum(np.roll(padded, (ring, angle), (0, 1)) for ring in steps for angle in steps)[Z:-Z]


@given(rngs)
def test_the_colliculus_integrates_then_diffuses(rng):
    sc, ganglia = colliculus.Colliculus(TABLE, Random(0)), 1000 * rng.random(CELLS, np.float32)
    sc.inputs[:], sc.reset_level = rng.normal(0, 1000, CELLS), 500.0
    keep = np.exp(-1 / 30 / 0.5)
    inputs = keep * sc.inputs + 2 * ganglia
    sc.integrate(ganglia, 2.0, 1 / 30, memory_s=0.5, decay_s=0.25)
    middle = K5 * neighbourhood_sums(inputs.reshape(RINGS, ANGLES))
    np.testing.assert_allclose(sc.inputs, inputs, atol=2 * colliculus.NOISE)
    np.testing.assert_allclose(sc.middle, middle.ravel(), atol=0.05)
    assert sc.peak == pytest.approx(middle.max(), rel=1e-5)
    assert sc.threshold == pytest.approx(500 * np.exp(-1 / 30 / 0.25))


@given(rngs, st.integers(0, RINGS - 1), st.integers(0, ANGLES - 1))
def test_the_winner_gives_the_vector_average_and_inhibits_the_opposite_side(rng, ring, angle):
    sc, winner = colliculus.Colliculus(TABLE, Random(0)), np.zeros((RINGS, ANGLES))
    winner[ring, angle] = 1
    sc.inputs[:], sc.middle[:] = rng.random(CELLS), winner.ravel()
    out = neighbourhood_sums(winner) * sc.inputs.reshape(RINGS, ANGLES)
    dx, dy, _ = sc.fire(inhibition=1.0)
    assert (dx, dy) == pytest.approx(np.array([TABLE.dx, TABLE.dy]) @ out.ravel() / out.sum(), abs=1e-3)
    assert sc.threshold == pytest.approx(out.sum(), rel=1e-5)
    np.testing.assert_allclose(sc.inputs, -np.roll(out, ANGLES // 2, axis=1).ravel())


def test_ties_are_settled_at_random():
    sc, sides = colliculus.Colliculus(TABLE, Random(0)), set()
    for _ in range(20):
        sc.inputs[:], sc.middle[[40 * ANGLES, 40 * ANGLES + 32]] = 1, 5
        sides.add(np.sign(sc.fire(1.0)[0]))
    assert sides == {-1, 1}


@given(rngs, st.integers(1, 900), st.integers(1, 700), st.booleans(), st.booleans())
def test_receptors_average_their_taps(rng, width, height, colour, two_rows):
    lattice, channels = Lattice(width, height), 3 if colour else 1
    frame = checked_frame(rng.integers(0, 256, (height, width, channels), np.uint8))
    receptors = lattice.zeros(np.uint8)
    lattice.sample(Frame(frame), receptors, two_rows)
    first, second, count, *_ = lattice._taps(lattice.pitch, channels, width * channels, two_rows)
    rows, columns = np.mgrid[: lattice.rows, : lattice.columns]
    starts = (rows * width + columns) * lattice.pitch * channels
    whole = starts + second + 8 <= frame.size
    taps = starts[whole][:, None] + np.add.outer([first, second], np.arange(count)).ravel()
    np.testing.assert_allclose(
        receptors[:, : lattice.columns][whole], frame.ravel()[taps].mean(axis=1), atol=0.501
    )


@given(rngs, st.integers(100, 900), st.integers(100, 700), st.booleans())
def test_a_glimpse_is_the_mean_change_of_a_few_receptors(rng, width, height, two_rows):
    lattice, frame = (
        Lattice(width, height),
        Frame(checked_frame(rng.integers(0, 256, (height, width, 3), np.uint8))),
    )
    receptors, before = (
        lattice.zeros(np.uint8),
        rng.integers(0, 256, (lattice.rows, lattice.stride), np.uint8),
    )
    lattice.sample(frame, receptors, two_rows)
    changes = cv2.absdiff(receptors, before)[10::20, 10 : lattice.columns : 20]
    assert lattice.glimpse(frame, before, two_rows) == pytest.approx(
        changes.mean(), abs=0.5 + 255 / changes.size
    )


@pytest.mark.parametrize("size", [(640, 480), (768, 576), (1280, 720), (1920, 1080)])
def test_a_receptor_is_a_luma(size):
    lattice, receptors = Lattice(*size), Lattice(*size).zeros(np.uint8)
    lattice.sample(Frame(np.full((*size[::-1], 3), (20, 100, 240), np.uint8)), receptors, False)
    assert (receptors == round((2 * 20 + 3 * 100 + 3 * 240) / 8 + 0.1)).all()


@given(rngs)
def test_an_outline_is_a_connected_component_of_two_by_two_cells(rng):
    cells = (rng.random((20, 24)) < 0.3).astype(np.uint8)
    cells[10, 12] = 1
    _, labels, stats, centres = cv2.connectedComponentsWithStats(cells, connectivity=8)
    left, top, width, height, area = stats[labels[10, 12]]
    activity = np.kron(cells, np.full((2, 2), 10, np.uint8))
    mass, x, y, box = outline(activity, (24, 20, 26, 22), (0, 0, 0, 0), 24.0, 20.0, 2.0)
    assert (mass, box) == (40 * area, (2 * left, 2 * top, 2 * (left + width), 2 * (top + height)))
    assert (x, y) == pytest.approx(2 * centres[labels[10, 12]] + 0.5)
