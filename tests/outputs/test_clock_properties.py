from hypothesis import given
from hypothesis import strategies as st

from saccade_server.outputs.clock import FineClock

TICK_S = 1 / 64


@given(st.floats(0, 1), st.floats(-3600, 3600))
def test_a_coarse_clock_is_read_finely_and_followed_when_it_is_set(phase_s, jump_s):
    fine, start = 0.0, 1e6 + phase_s
    clock = FineClock(lambda: (start + fine) // TICK_S * TICK_S, lambda: fine, TICK_S)
    for _ in range(2):
        errors = []
        for _ in range(200):
            fine += 0.0337
            errors.append(abs(clock() - (start + fine)))
        assert max(errors) <= TICK_S + 1e-6 and max(errors[100:]) < 0.001
        start += jump_s
