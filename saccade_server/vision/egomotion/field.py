"""A motion of the whole picture: a quadratic field, which fits a pan, a zoom, a roll or a walk over a plane.

A field is a (2, TERMS) array. What is at (u, v) came from there less field @ (1, u, v, uu, uv, vv). Places
and moves are measured from the sheet's middle in halves of its longer side, so one field serves every sheet.
"""

import numpy as np

from saccade_server.jit import kernel

TERMS = 6
STILL = np.zeros((2, TERMS))

_U, _V = (axis.ravel() for axis in np.meshgrid((-0.7, 0.0, 0.7), (-0.5, 0.0, 0.5)))
_FIT = np.ascontiguousarray(np.linalg.pinv(np.stack([_U**0, _U, _V, _U * _U, _U * _V, _V * _V], axis=1)))


@kernel
def move_at(field: np.ndarray, u: float, v: float) -> tuple[float, float]:
    return (
        field[0, 0]
        + u * (field[0, 1] + u * field[0, 3] + v * field[0, 4])
        + v * (field[0, 2] + v * field[0, 5]),
        field[1, 0]
        + u * (field[1, 1] + u * field[1, 3] + v * field[1, 4])
        + v * (field[1, 2] + v * field[1, 5]),
    )


@kernel
def between(earlier: np.ndarray, later: np.ndarray, out: np.ndarray) -> float:
    """Of two fields from one frame, write the field from the end of one to the end of the other.

    Returns the longest move in it.
    """
    for term in range(TERMS):
        out[0, term] = out[1, term] = 0.0
    longest = 0.0
    for point in range(_U.size):
        u, v = _U[point], _V[point]
        du, dv = move_at(later, u, v)
        back_u = back_v = 0.0
        for _ in range(4):
            back_u, back_v = move_at(earlier, u - du + back_u, v - dv + back_v)
        longest = max(longest, abs(du - back_u), abs(dv - back_v))
        for term in range(TERMS):
            out[0, term] += _FIT[term, point] * (du - back_u)
            out[1, term] += _FIT[term, point] * (dv - back_v)
    return longest
