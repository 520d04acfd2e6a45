"""Fits one field to the patches' flow robustly, so that things which move in the scene are outliers."""

import numpy as np

from saccade_server.jit import arrays, kernel
from saccade_server.jit.lanes import WIDTH, load, store
from saccade_server.vision.egomotion.field import TERMS, move_at
from saccade_server.vision.egomotion.patches import DU, DV, INLIER, TEXTURE, WEIGHT, XX, XY, YY, U, V

UNKNOWNS = 2 * TERMS  # each normal equation fills one vector, with its right-hand side in this lane
MIN_SPAN = 0.5  # share of the frame's width that must move; anything narrower is an object, not the camera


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
    # One allocation holds the normal equations, a patch's two design rows, and every patch's expected move.
    work = arrays.empty((UNKNOWNS + 2 + count, WIDTH), np.float32)
    expected = work[UNKNOWNS + 2 :]
    x_row, y_row = UNKNOWNS, UNKNOWNS + 1
    for patch in range(count):
        expected[patch, 0], expected[patch, 1] = move_at(field, table[patch, U], table[patch, V])

    # Start from a consensus shift, as in RANSAC: a mean would fall between the scene and a large mover.
    best = best_u = best_v = 0.0
    for candidate in range(-1, count, 1 + count // 16):
        du = table[candidate, DU] - expected[candidate, 0] if candidate >= 0 else 0.0
        dv = table[candidate, DV] - expected[candidate, 1] if candidate >= 0 else 0.0
        votes = 0.0
        for patch in range(count):
            error = squared_residual(table, patch, expected[patch, 0] + du, expected[patch, 1] + dv)
            weight = table[patch, WEIGHT] * (table[patch, XX] + table[patch, YY])
            votes += weight * max(1 - error / (2 * tolerance) ** 2, 0.0)
        if votes > best:
            best = votes
            best_u, best_v = du, dv
    field[0, 0], field[1, 0] = field[0, 0] + best_u, field[1, 0] + best_v

    agreed = texture = 0.0
    for round_ in range(rounds):
        reach = max(2.5 - round_, 1.0)  # in tolerances; the Geman-McClure weight narrows each round
        for row in range(UNKNOWNS + 2):
            for lane in range(WIDTH):
                work[row, lane] = 0
        agreed = texture = 0.0
        for patch in range(count):
            u, v = table[patch, U], table[patch, V]
            du, dv = move_at(field, u, v)
            agreement = 1 / (1 + squared_residual(table, patch, du, dv) / (reach * tolerance) ** 2) ** 2
            weight = table[patch, WEIGHT] * agreement
            trace = table[patch, XX] + table[patch, YY]
            table[patch, INLIER] = agreement * min(trace, 1.0)
            agreed += weight * trace
            texture += table[patch, WEIGHT] * table[patch, TEXTURE]
            if agreement * trace < 0.01:
                continue
            terms = 1.0, u, v, u * u, u * v, v * v
            for term in range(TERMS):
                work[x_row, term] = work[y_row, TERMS + term] = terms[term]
            work[x_row, UNKNOWNS], work[y_row, UNKNOWNS] = table[patch, DU], table[patch, DV]
            along_x, along_y = weight * load(work, x_row * WIDTH), weight * load(work, y_row * WIDTH)
            for_x = table[patch, XX] * along_x + table[patch, XY] * along_y
            for_y = table[patch, XY] * along_x + table[patch, YY] * along_y
            for term in range(TERMS):
                upper, lower = term * WIDTH, (TERMS + term) * WIDTH
                store(work, upper, load(work, upper) + terms[term] * for_x)
                store(work, lower, load(work, lower) + terms[term] * for_y)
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
