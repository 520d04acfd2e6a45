"""Each kernel of the attention pathway against a NumPy statement of its equation."""

from random import Random

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saccade_server.eye.checks import checked_frame
from saccade_server.files.frame import Frame
from saccade_server.vision import colliculus
from saccade_server.vision.colliculus import K5, Z
from saccade_server.vision.lattice import BLOCK, Lattice
from saccade_server.vision.logpolar import ANGLES, CELLS, RINGS, Ganglia, build_table
from saccade_server.vision.retina import habituation, interest
from saccade_server.vision.retina import window as retina
from saccade_server.vision.retina.alignment import Aligner
from saccade_server.vision.retina.bipolars import rectify
from saccade_server.vision.retina.pursuit import outline
from tests.support import backdrop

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
    largest = retina.rectify(frame, 5, 3, columns, rows, *tremor, receptors, horizontals, bipolars)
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
        sides.add(np.sign(sc.fire(1.0).dx))
    assert sides == {-1, 1}


@given(rngs, st.integers(1, 900), st.integers(1, 700), st.booleans(), st.booleans())
def test_receptors_average_their_taps(rng, width, height, colour, two_rows):
    lattice, channels = Lattice(width, height), 3 if colour else 1
    frame = checked_frame(rng.integers(0, 256, (height, width, channels), np.uint8))
    receptors = lattice.sheet(np.uint8)
    lattice.sample(Frame(frame), receptors, two_rows)
    first, second, count = lattice._taps(channels, width * channels, two_rows)
    rows, columns = np.mgrid[: lattice.rows, : lattice.columns]
    starts = (rows * width + columns) * lattice.pitch * channels
    whole = starts + second + 8 <= frame.size
    taps = starts[whole][:, None] + np.add.outer([first, second], np.arange(count)).ravel()
    np.testing.assert_allclose(
        receptors[:, : lattice.columns][whole], frame.ravel()[taps].mean(axis=1), atol=0.501
    )


@pytest.mark.parametrize("size", [(640, 480), (768, 576), (1280, 720), (1920, 1080)])
def test_a_receptor_is_a_luma(size):
    lattice, receptors = Lattice(*size), Lattice(*size).sheet(np.uint8)
    lattice.sample(Frame(np.full((*size[::-1], 3), (20, 100, 240), np.uint8)), receptors, False)
    assert (receptors == round((2 * 20 + 3 * 100 + 3 * 240) / 8 + 0.1)).all()


def moved(picture, dx, dy):
    ix, iy = int(np.floor(dx)), int(np.floor(dy))
    corners = [(x, y, (1 - abs(dx - x)) * (1 - abs(dy - y))) for x in (ix, ix + 1) for y in (iy, iy + 1)]
    return sum(np.float32(weight) * np.roll(picture, (y, x), (0, 1)) for x, y, weight in corners)


@given(st.floats(-6, 6), st.floats(-6, 6), st.floats(0.7, 1.3))
def test_alignment_recovers_a_shift_and_a_gain_past_a_mover(dx, dy, gain):
    aligner = Aligner(120, 160)
    scene = cv2.resize(backdrop(640, 480)[..., 1], (160, 120), interpolation=cv2.INTER_AREA).astype(
        np.float32
    )
    later = gain * moved(scene, dx, dy)
    later[30:60, 40:70] = 255
    pyramids = aligner.new_pyramid(), aligner.new_pyramid()
    for pyramid, picture in zip(pyramids, (later, scene), strict=True):
        pyramid[: scene.size] = picture.ravel()
        aligner.shrink(pyramid)
        halved = picture.reshape(60, 2, 80, 2).mean(axis=(1, 3))
        np.testing.assert_allclose(pyramid[scene.size :][: halved.size], halved.ravel(), rtol=1e-5)
    pose = aligner.align(*pyramids, (0.0, 0.0), True, True)[0]
    assert pose[:2] == pytest.approx((dx, dy), abs=0.3)
    assert 120 * pose[2] + pose[3] == pytest.approx(120 * gain, abs=2)


@given(
    rngs,
    st.sampled_from([(0.0, 0.0), (1.25, -2.5), (-3.0, 0.75)]),
    st.sampled_from([(1.0, 0.0), (0.6, 3.0), (1.4, -5.0)]),
)
def test_change_is_the_lesser_of_two_differences_past_the_tolerance(rng, shift, light):
    now, then, background, new_background = rng.integers(0, 250, (4, 30, 40), np.uint8)
    then[12:24] = now[12:24] + 5  # quiet stretches take a shorter way
    covered, new_covered, found = np.zeros((3, 30, 40), np.uint8)
    pose, (gain, offset) = (*shift, *light), light
    rectify(now, then, background, covered, pose, 7.0, 0.1, 10, new_background, new_covered, found)

    now = now.astype(float)

    def unexplained(earlier):
        span = moved(earlier, *shift), gain * moved(earlier, *shift) + offset
        return np.abs(now - np.clip(now, np.minimum(*span), np.maximum(*span)))

    edge = np.max([np.abs(now - np.roll(now, step, axis)) for step in (-1, 1) for axis in (0, 1)], axis=0)
    expected = np.maximum(np.minimum(unexplained(then), unexplained(background)) - 7 - 0.1 * edge, 0)
    np.testing.assert_allclose(found[5:-5, 5:-5], expected[5:-5, 5:-5], atol=1.01)


def sparse(rng, lattice):
    shape = lattice.rows, lattice.stride
    return (rng.integers(0, 60, shape) * (rng.random(shape) < 0.05)).astype(np.uint8)


def block_sums(sheet):
    return np.add.reduceat(
        np.add.reduceat(sheet, range(0, len(sheet), BLOCK), dtype=int), range(0, sheet.shape[1], BLOCK), 1
    )


@given(rngs, st.integers(1, 150), st.integers(1, 100))
def test_activity_is_saturated_change_less_the_habit(rng, width, height):
    lattice = Lattice(width, height)
    stage, changed, covered = habituation.Habituation(lattice), sparse(rng, lattice), sparse(rng, lattice)
    stage._habits[:] = rng.choice([0, 0, 20], lattice.blocks)
    habits = np.kron(stage._habits, np.ones((BLOCK, BLOCK), int))[: lattice.rows]
    stage.step(changed, covered, 1 / 30, 10.0)
    levels = np.clip(habituation.SLOPE * (changed - habits), 0, habituation.FULL_ACTIVITY)
    np.testing.assert_array_equal(stage.activity, levels + ((covered > 0) & (habits == 0)))
    np.testing.assert_array_equal(stage.sums, block_sums(levels))


@given(rngs)
def test_drive_is_new_activity_in_view_and_outside_the_watched_box(rng):
    lattice = Lattice(160, 120)
    stage, activity = interest.Interest(lattice), sparse(rng, lattice) // 4 * 2
    activity[40:64, 40:64] = 40
    stage.weigh(activity, block_sums(activity).astype(np.float32), (40, 40, 64, 64), 1 / 30, 1.0, 0.0)
    densest = cv2.dilate(block_sums(activity).astype(np.float32), np.ones((3, 3)))
    expected = (
        activity * stage.in_view * np.kron(np.minimum(densest / interest.SOLID, 1), np.ones((BLOCK, BLOCK)))
    )
    expected[40:64, 40:64] = 0
    np.testing.assert_allclose(stage.drive, expected, atol=0.75)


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
