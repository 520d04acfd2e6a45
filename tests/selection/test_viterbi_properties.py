from itertools import groupby, pairwise, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saccade_server.selection.viterbi import FORGET_S, Viterbi


@given(seed=st.integers(0, 2**32), min_run=st.integers(1, 3), cost=st.floats(0, 1))
def test_it_finds_the_best_of_all_paths(seed, min_run, cost):
    random = np.random.default_rng(seed)
    gains = random.random((7, 3)) * (random.random((7, 3)) < 0.7)
    gains[0] += 0.01
    viterbi = Viterbi(0, min_run, lambda old, new: cost * (old != new))
    for t, row in enumerate(gains, 1):
        viterbi.step(t, {state: gain for state, gain in enumerate(row) if gain})

    def worth(states):
        runs = [len(list(run)) for _, run in groupby(states)]
        return gains[range(7), states].sum() - cost * (len(runs) - 1) if min(runs) >= min_run else -np.inf

    runs = pairwise([*viterbi.path(ended=True), (7, None)])
    found = [state for (start, state), (end, _) in runs for _ in range(end - start)]
    assert worth(found) == pytest.approx(max(map(worth, product(range(3), repeat=7))))


@pytest.mark.parametrize("away_s", [FORGET_S + more / 2 for more in range(-2, 6)])
def test_a_state_that_was_forgotten_is_taken_up_as_it_returns(away_s):
    viterbi = Viterbi(0, 1.5, lambda old, new: 0.2 * (old != new))
    for t in np.arange(0.5, 30, 0.5):
        viterbi.step(t, {"other": 0.5} if 5 < t <= 5 + away_s else {"first": 1, "other": 0.5})
    assert viterbi.path(ended=True) == [(0, "first"), (5, "other"), (5 + away_s, "first")]
