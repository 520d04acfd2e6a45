import sys

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from saccade_server.jit import kernel
from saccade_server.jit.arrays import empty, reinterpret, zeros


@kernel
def made(rows, columns):
    dirty = empty((rows, 3, np.uint64(columns)), np.int16)
    for at in range(dirty.size):
        dirty.flat[at] = at
    return dirty, zeros((rows, columns), np.float32), zeros(columns, np.uint8)


@kernel
def viewed(pixels):
    return reinterpret(pixels, np.uint32), reinterpret(reinterpret(pixels[0], np.uint64), np.int16)


def alike(ours, numpys):
    return ours.dtype == numpys.dtype and ours.strides == numpys.strides and np.array_equal(ours, numpys)


@given(st.integers(1, 9), st.integers(1, 70))
def test_new_arrays_are_numpys(rows, columns):
    counted = np.arange(rows * 3 * columns, dtype=np.int16).reshape(rows, 3, columns)
    wanted = counted, np.zeros((rows, columns), np.float32), np.zeros(columns, np.uint8)
    for ours, numpys in zip(made(rows, columns), wanted, strict=True):
        assert alike(ours, numpys)
        ours.fill(7)  # the next ones may get this memory


@given(st.integers(1, 9), st.integers(1, 9))
def test_views_are_numpys_and_hold_the_array_only_while_they_live(rows, words):
    pixels = np.random.default_rng(words).integers(0, 256, (rows, 8 * words), np.uint8)
    holders = sys.getrefcount(pixels)
    whole, first = viewed(pixels)
    assert alike(whole, pixels.view(np.uint32)) and alike(first, pixels[0].view(np.int16))
    assert np.shares_memory(whole, pixels) and sys.getrefcount(pixels) > holders
    del whole, first
    assert sys.getrefcount(pixels) == holders
