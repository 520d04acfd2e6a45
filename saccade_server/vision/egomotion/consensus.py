"""Fits one field to the patches' flow robustly, so that things which move in the scene are outliers."""

import numpy as np

from saccade_server.jit import arrays, kernel
from saccade_server.jit.lanes import WIDTH, load, spread, store
from saccade_server.numeric import ema_gain
from saccade_server.vision.egomotion.field import TERMS, move_at
from saccade_server.vision.egomotion.patches import DU, DV, INLIER, TEXTURE, WEIGHT, XX, XY, YY, U, V

UNKNOWNS = 2 * TERMS  # each normal equation fills one vector, with its right-hand side in this lane
MIN_SPAN = 0.5  # share of the frame's width that must move; anything narrower is an object, not the camera
WEIGHT_S = 0.5  # time constant of each patch's weight
MIN_WEIGHT = 0.2

# The normal equations hold only weighted sums of the 15 monomials of u and v up to this degree, which fit one
# vector. The first six are the field's terms, and _PRODUCTS says which monomial two of those multiply to.
MAX_DEGREE = 4
_MONOMIALS = [(degree - of_v, of_v) for degree in range(MAX_DEGREE + 1) for of_v in range(degree + 1)]
_POWERS = np.array([*_MONOMIALS, (0, 0)], np.float32).T.copy()
_PRODUCTS = np.array(
    [[_MONOMIALS.index((a + c, b + d)) for a, b in _MONOMIALS[:TERMS]] for c, d in _MONOMIALS[:TERMS]],
    np.uint8,
)
_SUM_XX, _SUM_XY, _SUM_YY, _SUM_X, _SUM_Y, _PATCHES = range(UNKNOWNS, UNKNOWNS + 6)  # rows of `fit`'s work


@kernel
def squared_residual(table: np.ndarray, patch: int, du: float, dv: float) -> float:
    """The squared distance of a patch's flow from (du, dv), weighted by its structure tensor."""
    x, y = table[patch, DU] - du, table[patch, DV] - dv
    xx, xy, yy = table[patch, XX], table[patch, XY], table[patch, YY]
    return (xx * x * x + 2 * xy * x * y + yy * y * y) / (max(xx, yy) + 1e-9)


@kernel
def fit(table: np.ndarray, tolerance: float, stiffness: float, rounds: int, field: np.ndarray) -> float:
    """Refine `field` by iteratively reweighted least squares. Returns the inlier ratio, weighted by texture.

    `stiffness` regularises the field toward a similarity transform.
    """
    count = table.shape[0]
    _shift_to_consensus(table, tolerance, field)
    # One allocation holds the normal equations, the sums that they are made of, and each patch's monomials.
    work = arrays.empty((_PATCHES + count, WIDTH), np.float32)
    for patch in range(count):
        powers_u = powers_v = spread(1)
        for degree in range(MAX_DEGREE):
            powers_u *= 1 + (load(_POWERS, 0) > degree) * (table[patch, U] - 1)
            powers_v *= 1 + (load(_POWERS, WIDTH) > degree) * (table[patch, V] - 1)
        store(work, (_PATCHES + patch) * WIDTH, powers_u * powers_v)

    agreed = texture = 0.0
    for round_ in range(rounds):
        reach = max(2.5 - round_, 1.0)  # in tolerances; the Geman-McClure weight narrows each round
        agreed = texture = 0.0
        sum_xx = sum_xy = sum_yy = sum_x = sum_y = spread(0)
        for patch in range(count):
            du, dv = move_at(field, table[patch, U], table[patch, V])
            agreement = 1 / (1 + squared_residual(table, patch, du, dv) / (reach * tolerance) ** 2) ** 2
            weight = table[patch, WEIGHT] * agreement
            xx, xy, yy = table[patch, XX], table[patch, XY], table[patch, YY]
            table[patch, INLIER] = agreement * min(xx + yy, 1.0)
            agreed += weight * (xx + yy)
            texture += table[patch, WEIGHT] * table[patch, TEXTURE]
            monomials = weight * (agreement * (xx + yy) >= 0.01) * load(work, (_PATCHES + patch) * WIDTH)
            sum_xx += xx * monomials
            sum_xy += xy * monomials
            sum_yy += yy * monomials
            sum_x += (xx * table[patch, DU] + xy * table[patch, DV]) * monomials
            sum_y += (xy * table[patch, DU] + yy * table[patch, DV]) * monomials
        store(work, _SUM_XX * WIDTH, sum_xx)
        store(work, _SUM_XY * WIDTH, sum_xy)
        store(work, _SUM_YY * WIDTH, sum_yy)
        store(work, _SUM_X * WIDTH, sum_x)
        store(work, _SUM_Y * WIDTH, sum_y)
        for row in range(TERMS):
            store(work, row * WIDTH, spread(0))
            store(work, (TERMS + row) * WIDTH, spread(0))
            for column in range(TERMS):
                product = _PRODUCTS[row, column]
                work[row, column] = work[_SUM_XX, product]
                work[row, TERMS + column] = work[TERMS + row, column] = work[_SUM_XY, product]
                work[TERMS + row, TERMS + column] = work[_SUM_YY, product]
            work[row, UNKNOWNS] = work[_SUM_X, row]
            work[TERMS + row, UNKNOWNS] = work[_SUM_Y, row]
        for row in range(UNKNOWNS):
            term = row % TERMS
            work[row, row] += 0.01 + stiffness * (term > 2)
            work[row, UNKNOWNS] += 0.01 * field[row // TERMS, term] * (term < 3)
        for first, second, sign in ((1, TERMS + 2, -1.0), (2, TERMS + 1, 1.0)):  # stretch, and shear
            work[first, first] += stiffness
            work[second, second] += stiffness
            work[first, second] += sign * stiffness
            work[second, first] += sign * stiffness
        for pivot in range(UNKNOWNS):  # Gauss-Jordan, with no pivoting, as the system is positive definite
            unit_row = load(work, pivot * WIDTH) / work[pivot, pivot]
            for row in range(UNKNOWNS):
                store(work, row * WIDTH, load(work, row * WIDTH) - work[row, pivot] * unit_row)
            store(work, pivot * WIDTH, unit_row)
        for row in range(UNKNOWNS):
            field[row // TERMS, row % TERMS] = work[row, UNKNOWNS]
    return agreed / (texture + 1.0)


@kernel
def _shift_to_consensus(table: np.ndarray, tolerance: float, field: np.ndarray) -> None:
    """Start from the shift with most votes, as in RANSAC: a mean would fall between the scene and a mover.

    Each lane holds one candidate: no shift, or that which a sample of the patches asks for.
    """
    count = table.shape[0]
    shifts = arrays.zeros((3, WIDTH), np.float32)  # u, v and votes
    for lane in range(1, WIDTH):
        patch = (2 * lane - 1) * count // (2 * (WIDTH - 1))
        du, dv = move_at(field, table[patch, U], table[patch, V])
        shifts[0, lane] = table[patch, DU] - du
        shifts[1, lane] = table[patch, DV] - dv
    votes = spread(0)
    for patch in range(count):
        du, dv = move_at(field, table[patch, U], table[patch, V])
        x = table[patch, DU] - du - load(shifts, 0)
        y = table[patch, DV] - dv - load(shifts, WIDTH)
        xx, xy, yy = table[patch, XX], table[patch, XY], table[patch, YY]
        scale = 1 / ((max(xx, yy) + 1e-9) * (2 * tolerance) ** 2)
        error = scale * (xx * x * x + 2 * xy * x * y + yy * y * y)
        votes += table[patch, WEIGHT] * (xx + yy) * max(1 - error, 0)
    store(shifts, 2 * WIDTH, votes)
    best = 0
    for lane in range(WIDTH):
        if shifts[2, lane] > shifts[2, best]:
            best = lane
    field[0, 0] += shifts[0, best]
    field[1, 0] += shifts[1, best]


@kernel
def reweigh(table: np.ndarray, priors: np.ndarray, dt: float) -> None:
    """Recent inliers weigh most, so that large movers do not outvote the scene."""
    gain = ema_gain(dt, WEIGHT_S)
    for patch in range(table.shape[0]):
        wanted = priors[patch] * max(table[patch, INLIER], MIN_WEIGHT)
        table[patch, WEIGHT] += gain * (wanted - table[patch, WEIGHT])


@kernel
def camera_moved(table: np.ndarray, field: np.ndarray, min_move: float, width: float) -> bool:
    """Whether `field` fits clearly better than no motion does, for patches across the frame's `width`."""
    moving = static = total = sum_u = sum_uu = 0.0
    for patch in range(table.shape[0]):
        u, v = table[patch, U], table[patch, V]
        weight = table[patch, WEIGHT] * (table[patch, XX] + table[patch, YY])
        du, dv = move_at(field, u, v)
        error_if_moved = squared_residual(table, patch, du, dv) + min_move * min_move / 4
        error_if_static = squared_residual(table, patch, 0.0, 0.0)
        total += weight
        if error_if_static > 4 * error_if_moved:
            moving += weight
            sum_u += weight * u
            sum_uu += weight * u * u
        elif error_if_moved > 4 * error_if_static + min_move * min_move:
            static += weight
    if moving <= max(1.5 * static, 0.25 * total, 1.5):
        return False
    # Points spread uniformly over a length have a twelfth of its square as their variance.
    return 12 * (sum_uu / moving - (sum_u / moving) ** 2) / width**2 > MIN_SPAN**2
