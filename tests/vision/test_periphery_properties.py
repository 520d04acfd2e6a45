"""Each kernel of the peripheral retina against a NumPy statement of its equation."""

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saccade_server.vision.egomotion.field import BlockWarper, warp
from saccade_server.vision.lattice import BLOCK, Lattice
from saccade_server.vision.retina import (
    amacrines,
    bipolars,
    exploration,
    habituation,
    interest,
    priority,
    shadows,
)

rngs = st.integers(0, 2**32).map(np.random.default_rng)


def smooth(rng, lattice):
    return cv2.resize(rng.integers(30, 200, (6, 8), np.uint8), (lattice.stride, lattice.rows))


def sparse(rng, lattice):
    shape = lattice.rows, lattice.stride
    return (rng.integers(0, 60, shape) * (rng.random(shape) < 0.05)).astype(np.uint8)


def sums_over(sheet, side):
    rows = np.add.reduceat(sheet, range(0, len(sheet), side), dtype=float)
    return np.add.reduceat(rows, range(0, sheet.shape[1], side), 1)


def blown_up(cells, side, rows):
    return np.kron(cells, np.ones((side, side)))[:rows]


@given(rngs)
def test_a_warp_reads_each_receptor_from_where_the_field_says(rng):
    lattice = Lattice(150, 100)
    now, picture, out = smooth(rng, lattice), smooth(rng, lattice), np.zeros((3, 100, 160), np.uint8)
    field = rng.uniform(-1, 1, (2, 6)) * (0.2, 0.03, 0.03, 0.01, 0.01, 0.01)
    warp(np.stack([picture, 255 - picture, np.full_like(now, 9)]), field, lattice.axes, 150, now, out)

    (middle_x, middle_y, unit), (y, x) = lattice.axes, np.indices(now.shape)
    u, v = (x - middle_x) / unit, (y - middle_y) / unit
    x, y = np.float32((x, y) - unit * np.tensordot(field, [u**0, u, v, u * u, u * v, v * v], 1))
    expected, inset = cv2.remap(picture, x, y, cv2.INTER_LINEAR), np.min([x, 149 - x, y, 99 - y], axis=0)
    np.testing.assert_allclose(out[0][inset > 3], expected[inset > 3], atol=3)
    np.testing.assert_allclose(out[1][inset > 3], 255 - expected[inset > 3], atol=3)
    np.testing.assert_array_equal(out[0][inset < -2], now[inset < -2])
    assert (out[2][inset > 3] == 9).all()
    assert not out[2][inset < -2].any()


@given(st.floats(-3, 3), st.floats(-2, 2))
def test_blocks_are_moved_by_the_sum_of_steps_too_small_to_move_them(dx, dy):
    lattice, maps = Lattice(160, 120), np.zeros((2, 15, 20), np.float32)
    warper, step, maps[:, 7, 10] = BlockWarper(lattice), np.zeros((2, 6)), (1, 2)
    step[:, 0] = dx / 80, dy / 80
    for _ in range(20):
        warper.warp(step, maps)
    ((row, column),) = np.argwhere(maps[1] == 2)
    assert (column - 10, row - 7) == pytest.approx((20 * dx / BLOCK, 20 * dy / BLOCK), abs=0.51)
    assert maps.sum() == 3


def test_blocks_are_moved_outward_by_a_zoom():
    maps = np.zeros((1, 15, 20), np.float32)
    warper, maps[0, 7, 13] = BlockWarper(Lattice(160, 120)), 1
    for _ in range(50):
        warper.warp(np.array([[0, 0.01, 0, 0, 0, 0], [0, 0, 0.01, 0, 0, 0]]), maps)
    assert np.argwhere(maps[0]).mean(axis=0) == pytest.approx((7, 9.5 + 3.5 * 1.01**50), abs=1)


@given(rngs, st.sampled_from([1.0, 0.7, 1.3]), st.sampled_from([0.0, 1.0]), st.sampled_from([110.0, 255.0]))
def test_change_is_what_no_light_explains_and_is_not_the_background(rng, gain, blur, steep):
    now, then = rng.integers(0, 190, (2, 3, 40, 48), np.uint8)
    then[0, 12:28], then[2], found = now[0, 12:28] + 5, 0, np.zeros((40, 48), np.uint8)
    then[2, :8] = then[2, 32:] = then[2, 8:12] = then[2, 28:32] = 1  # hidden, so the background is not relit
    then[1, 8:16] = then[1, 24:32] = 255
    bipolars.rectify(now, then, 48, gain, 1.0, 7.0, 4.0, 0.1, blur, steep, 10.0, 1.0, found)

    value, before = now[0].astype(float), then[0].astype(float)
    surround = np.zeros((7, 7))
    surround[::2, ::2] = 1 / 16
    added, level = (cv2.filter2D(sheet, -1, surround) for sheet in (value - before, before))
    for sheet in (added, level):
        sheet[1:-1:2] = (sheet[:-2:2] + sheet[2::2]) / 2
    lights = [0 * added, added, added * before / (level + 4), before * (gain - 1)]
    steps = np.array([value - np.roll(value, step, axis) for step in (-1, 1) for axis in (0, 1)])
    detail, tolerance, rise = blur * steps.mean(axis=0), 4 + 0.1 * np.abs(steps).max(axis=0), value - before
    explained = np.clip(rise, np.min(lights, 0) + detail.clip(None, 0), np.max(lights, 0) + detail.clip(0))
    plain = np.minimum(np.abs(rise), np.abs(value - gain * then[1])) - tolerance
    expected = np.minimum(bipolars.RESIDUAL_GAIN * (np.abs(rise - explained) - tolerance), plain)
    expected = (expected - (np.abs(steps).max(axis=0) - steep).clip(0)).clip(0)
    for rows in (slice(4, 8), slice(12, 28), slice(32, 35)):
        np.testing.assert_allclose(found[rows, 3:-3], (expected * (np.abs(rise) > 7))[rows, 3:-3], atol=0.6)


@given(rngs, st.floats(0.6, 1.25), st.floats(1, 6))
def test_the_gain_and_the_noise_are_found_past_a_mover(rng, gain, sigma):
    then = smooth(rng, Lattice(160, 120))
    now = np.clip(np.rint(gain * then + rng.normal(0, sigma, then.shape)), 0, 255).astype(np.uint8)
    now[20:50, 20:60] = 255 - now[20:50, 20:60]
    found, noise = bipolars.gain_and_noise(now[None], then[None], rng.integers(0, now.size - 3, 2000))
    assert found == pytest.approx(gain, abs=0.03)
    assert noise == pytest.approx(0.7 * sigma, rel=0.4, abs=0.6)


@given(rngs, st.integers(1, 150), st.integers(1, 100))
def test_what_is_novel_is_change_less_the_habit(rng, width, height):
    lattice = Lattice(width, height)
    state = np.zeros((habituation.HABIT_LAYERS, *lattice.blocks), np.float32)
    stage, changed, covered = (
        habituation.Habituation(lattice, state),
        sparse(rng, lattice),
        sparse(rng, lattice),
    )
    state[-1] = rng.choice([0, 0, 20], lattice.blocks)
    habits = blown_up(state[-1], BLOCK, lattice.rows)
    stage.step(changed, covered, 1 / 30, 10.0, False)
    levels = np.maximum(habituation.SLOPE * (changed - habits), 0)
    np.testing.assert_array_equal(stage.novel, np.maximum(levels, (covered > 0) & (habits == 0)))
    np.testing.assert_array_equal(stage.sums, sums_over(levels.clip(0, habituation.FULL_ACTIVITY), BLOCK))


@given(rngs, st.integers(3, 20), st.integers(3, 15))
def test_activity_is_admitted_as_the_evidence_nearby_passes_the_threshold(rng, across, down):
    lattice = Lattice(16 * (across // 2), 8 * down)
    stage, novel = amacrines.Amacrines(lattice), 2 * sparse(rng, lattice)
    novel[8:16, 4:12] = 250
    stage.step(novel, lattice.zeros(np.uint8), 0.1, False, 0.0)
    cells = sums_over(np.maximum(novel - 1.0, 0), amacrines.CELL) / amacrines.CELL**2
    evidence = cv2.GaussianBlur(cells, (3, 3), 0, borderType=cv2.BORDER_CONSTANT)
    threshold = min(
        amacrines.OVER_CLUTTER * np.sqrt(evidence).mean() ** 2, amacrines.NEAR_PEAK * evidence.max()
    )
    near = blown_up(cv2.dilate(evidence, np.ones((3, 3))), amacrines.CELL, lattice.rows)
    expected = np.minimum(novel, habituation.FULL_ACTIVITY) * np.clip(near / threshold - 1, 0, 1)
    np.testing.assert_allclose(stage.activity, expected, atol=1.01)
    np.testing.assert_allclose(stage.sums, sums_over(expected, BLOCK), rtol=1e-3, atol=0.1)


@given(rngs)
def test_drive_is_new_activity_in_view_and_outside_the_watched_box(rng):
    lattice = Lattice(160, 120)
    stage = interest.Interest(lattice, np.zeros((interest.INTEREST_LAYERS, *lattice.blocks), np.float32))
    activity = sparse(rng, lattice) // 4 * 2
    activity[40:64, 40:64] = 40
    sums = sums_over(activity, BLOCK).astype(np.float32)
    stage.weigh(activity, sums, (40, 40, 64, 64), 1 / 30, 1.0, 0.0)
    solidity = np.minimum(cv2.dilate(sums, np.ones((3, 3))) / interest.SOLID, 1)
    expected = activity * stage.rim_mask * blown_up(solidity, BLOCK, lattice.rows)
    expected[40:64, 40:64] = 0
    np.testing.assert_allclose(stage.drive, expected, atol=0.75)


@given(rngs, st.integers(-20, 60), st.integers(-20, 40), st.integers(1, 60))
def test_the_densest_place_is_the_peak_of_a_box_filter_within_the_window(rng, left, top, side):
    drive = sparse(rng, Lattice(64, 50))
    near = np.zeros_like(drive)
    window = np.s_[max(top, 0) : max(top + side, 0), max(left, 0) : max(left + side, 0)]
    near[window] = drive[window]
    sums = cv2.boxFilter(near, cv2.CV_32F, (7, 7), normalize=False, borderType=cv2.BORDER_CONSTANT)
    peak, x, y = interest.densest(drive, (left, top, left + side, top + side), 3)
    assert peak == sums[window].max(initial=0)
    assert not peak or sums[y, x] == peak


@given(rngs, st.floats(0.01, 0.5))
def test_a_block_that_keeps_changing_learns_a_habit_and_passes_it_to_its_neighbours(rng, dt):
    lattice = Lattice(96, 56)
    state = np.zeros((habituation.HABIT_LAYERS, *lattice.blocks), np.float32)
    _, run_s, duty, peaks, baseline, habits = state
    run_s[:] = 1
    duty[:] = rng.random(lattice.blocks)
    baseline[:] = rng.uniform(0, 50, lattice.blocks)
    changes = rng.integers(habituation.MIN_CHANGE, 60, lattice.blocks)
    rate = 1.3 / 10
    expected_duty = 1 + (duty - 1) * np.exp(-rate * dt)
    expected_baseline = changes + (baseline - changes) * np.exp(-3 * rate * dt)
    change = blown_up(changes, BLOCK, lattice.rows).astype(np.uint8)
    habituation.Habituation(lattice, state).step(change, lattice.zeros(np.uint8), dt, 10.0, False)
    learnt = np.interp(expected_duty, habituation.DUTY_RAMP, (0, 1)) * (1.4 * expected_baseline + 4)
    np.testing.assert_array_equal(peaks, changes)
    np.testing.assert_allclose(duty, expected_duty, atol=1e-5)
    np.testing.assert_allclose(habits, cv2.dilate(learnt, np.ones((3, 3))), atol=1.01)


@given(rngs, st.floats(0.1, 1), st.floats(0, 2))
def test_priority_falls_with_fine_texture_and_rises_on_the_watched_mover(rng, travelling, watched_s):
    lattice = Lattice(160, 120)
    receptors = rng.integers(0, rng.integers(1, 120), (120, 160), np.uint8)
    stage = priority.Priority(lattice)
    stage.update(receptors, (40, 48, 59, 63), watched_s, travelling)

    second = np.array([[-0.5, 1, -0.5]])
    fine = np.minimum(*(np.abs(cv2.filter2D(receptors, cv2.CV_64F, taps)) for taps in (second, second.T)))
    roots = np.sqrt(fine[2 :: priority.CELL]).reshape(30, 40, priority.CELL).mean(axis=2)
    texture = cv2.blur(roots, (2 * priority.SURROUND + 1,) * 2) ** 2
    expected = stage.centre_bias[1:31, 1:] / (1 + travelling * (texture / priority.FINE_TEXTURE) ** 2)
    expected[12:16, 10:15] *= 1 + (priority.WATCHED_GAIN - 1) * travelling * min(
        watched_s / priority.WATCHED_S, 1
    )
    np.testing.assert_allclose(stage.weights[1:31, 1:][4:-4, 4:-4], expected[4:-4, 4:-4], rtol=1e-4)


@given(rngs, st.integers(-5, 40), st.integers(-5, 30))
def test_a_body_is_the_centroid_of_the_silhouettes_tallest_columns(rng, left, top):
    foreground = rng.choice(np.array([0, 0, 0, habituation.COVERED, 30], np.uint8), (50, 64))
    receptors = np.where(foreground, rng.choice([40, 110, 150, 250], (50, 64)), 150).astype(np.uint8)
    found, x, y = shadows.find_body(receptors, foreground, (left, top, left + 25, top + 20))

    weights = np.zeros((50, 64))
    window = np.s_[max(top - shadows.HEADROOM, 0) : top + 21, max(left - 1, 0) : left + 26]
    doubtful = (receptors == 40) | (foreground == habituation.COVERED)
    weights[window] = ((receptors != 150) * np.where(doubtful, shadows.DOUBTFUL_WEIGHT, 1))[window]
    if found:
        weights *= np.count_nonzero(weights, axis=0) ** 4
        rows, columns = np.indices(weights.shape)
        assert (x, y) == pytest.approx(
            [np.average(axis, weights=weights) for axis in (columns, rows)], abs=1e-3
        )
    else:
        assert np.sum(receptors[window] == 40) < shadows.MIN_SHADE * np.count_nonzero(weights) + 1


@given(rngs, st.integers(1, 40), st.integers(1, 40))
def test_surroundedness_is_the_height_above_or_below_every_straight_way_out(rng, rows, columns):
    image = rng.random((rows, columns), np.float32)
    height = np.empty_like(image)
    exploration.enclose(image, height)
    expected = np.zeros_like(image)
    for signed in (image, -image):
        ways_out = [np.minimum.accumulate(signed, axis) for axis in (0, 1)]
        ways_out += [np.flip(np.minimum.accumulate(np.flip(signed, axis), axis), axis) for axis in (0, 1)]
        expected += signed - np.max(ways_out, axis=0)
    np.testing.assert_allclose(height, expected, atol=1e-6)
