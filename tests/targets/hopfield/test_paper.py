"""Washizawa's two simulations, on raw bits with the paper's energy and constants."""

import numpy as np
import pytest

from benchmarks.hopfield.scenes import bitmap_view, digits, flipped
from saccade_server.targets.hopfield.network import EnergyWeights, Network

EYE = np.eye(8, dtype=np.uint8)
SHAPES = {
    "cross": 255 * (EYE | EYE[::-1]),
    "box": np.pad(np.zeros((6, 6), np.uint8), 1, constant_values=255),
    "plus": 255
    * (
        np.pad(np.ones((2, 8), np.uint8), ((3, 3), (0, 0)))
        | np.pad(np.ones((8, 2), np.uint8), ((0, 0), (3, 3)))
    ),
    "wedge": 255 * np.tri(8, dtype=np.uint8),
}


def network(patterns, *constants):
    return Network(np.reshape(list(patterns.values()), (len(patterns), -1)) / 255, EnergyWeights(*constants))


@pytest.mark.parametrize(("index", "shape"), list(enumerate(SHAPES.values())), ids=SHAPES)
def test_simulation_1_locates_and_identifies_at_every_shift(index, shape):
    net, rng = network(SHAPES, 0.1, 0.1, 1, 1), np.random.default_rng(0)
    for dx, dy in np.ndindex(9, 9):
        view = bitmap_view(flipped(shape, dx - 4, dy - 4, 0, rng), 8, 9)
        path, _, state = net.search(view, np.array([20, 20]))
        assert (state.classes.argmax(), *path[-1]) == (index, 16 + dx, 16 + dy)
        assert state.shifts.argmax() == 40
        assert np.corrcoef(state.hidden, shape.ravel())[0, 1] > 0.9  # H resembles the template


@pytest.mark.parametrize("font", ["dots", "sans"])
@pytest.mark.parametrize("seed", range(3))
def test_simulation_2_gets_160_of_160(font, seed):
    patterns, rng = digits(font), np.random.default_rng(seed)
    net, right = network(patterns, 0.2, 0.1, 2, 10), 0
    for digit in range(10):
        for dx, dy in [(x - 1, y - 1) for x, y in np.ndindex(3, 3) if (x, y) != (1, 1)]:
            for bits in (4, 8):
                view = bitmap_view(flipped(patterns[str(digit)], dx, dy, bits, rng), 16, 3)
                path, _, state = net.search(view, np.array([16, 16]))
                right += (state.classes.argmax(), *path[-1]) == (digit, 16 + dx, 16 + dy)
    assert right == 160
