"""The one field that most patches agree on, whatever the others do."""

import numpy as np

from saccade_server.jit import arrays, kernel
from saccade_server.jit.lanes import WIDTH, load, store
from saccade_server.vision.egomotion.field import TERMS, move_at
from saccade_server.vision.egomotion.patches import DU, DV, INLIER, TEXTURE, WEIGHT, XX, XY, YY, U, V

UNKNOWNS = 2 * TERMS  # and the next lane holds the right-hand side
SPAN = 0.5  # share of the frame's width that must move, or it is only something in the frame


@kernel
def squared_residual(table: np.ndarray, patch: int, du: float, dv: float) -> float:
    """The square of how far a patch is from this move, in the directions that it can tell."""
    x, y = table[patch, DU] - du, table[patch, DV] - dv
    xx, xy, yy = table[patch, XX], table[patch, XY], table[patch, YY]
    return (xx * x * x + 2 * xy * x * y + yy * y * y) / (max(xx, yy) + 1e-9)


@kernel
def fit(table: np.ndarray, tolerance: float, stiffness: float, rounds: int, field: np.ndarray) -> float:
    """Improve `field` by reweighted least squares. Returns the share of the texture that agrees with it.

    `stiffness` holds it to a shift, a zoom and a roll, unless many patches ask for more.
    """
    count = table.shape[0]
    work = arrays.empty((UNKNOWNS + 2 + count, WIDTH), np.float32)
    expected, x_row, y_row = work[UNKNOWNS + 2 :], UNKNOWNS, UNKNOWNS + 1
    for patch in range(count):
        expected[patch, 0], expected[patch, 1] = move_at(field, table[patch, U], table[patch, V])

    # Start from the shift with the most votes, as a mean would fall between the scene and a large mover.
    best = best_u = best_v = 0.0
    for candidate in range(-1, count, 1 + count // 16):
        du = table[candidate, DU] - expected[candidate, 0] if candidate >= 0 else 0.0
        dv = table[candidate, DV] - expected[candidate, 1] if candidate >= 0 else 0.0
        votes = 0.0
        for patch in range(count):
            error = squared_residual(table, patch, expected[patch, 0] + du, expected[patch, 1] + dv)
            votes += (
                table[patch, WEIGHT]
                * (table[patch, XX] + table[patch, YY])
                * max(1 - error / (2 * tolerance) ** 2, 0.0)
            )
        if votes > best:
            best, best_u, best_v = votes, du, dv
    field[0, 0], field[1, 0] = field[0, 0] + best_u, field[1, 0] + best_v

    agreed = texture = 0.0
    for round_ in range(rounds):
        reach = max(2.5 - round_, 1.0)  # in tolerances
        for row in range(UNKNOWNS + 2):
            for lane in range(WIDTH):
                work[row, lane] = 0
        agreed = texture = 0.0
        for patch in range(count):
            u, v, say = table[patch, U], table[patch, V], table[patch, WEIGHT]
            du, dv = move_at(field, u, v)
            weight = 1 / (1 + squared_residual(table, patch, du, dv) / (reach * tolerance) ** 2) ** 2
            firmness = table[patch, XX] + table[patch, YY]
            table[patch, INLIER] = weight * min(firmness, 1.0)
            agreed, texture = agreed + say * weight * firmness, texture + say * table[patch, TEXTURE]
            if weight * firmness < 0.01:
                continue
            terms = 1.0, u, v, u * u, u * v, v * v
            for term in range(TERMS):
                work[x_row, term] = work[y_row, TERMS + term] = terms[term]
            work[x_row, UNKNOWNS], work[y_row, UNKNOWNS] = table[patch, DU], table[patch, DV]
            along_x, along_y = (
                say * weight * load(work, x_row * WIDTH),
                say * weight * load(work, y_row * WIDTH),
            )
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
        for pivot in range(UNKNOWNS):  # Gauss-Jordan, which needs no search on a positive definite system
            unit_row = load(work, pivot * WIDTH) / work[pivot, pivot]
            for row in range(UNKNOWNS):
                store(work, row * WIDTH, load(work, row * WIDTH) - work[row, pivot] * unit_row)
            store(work, pivot * WIDTH, unit_row)
        for row in range(UNKNOWNS):
            field[row // TERMS, row % TERMS] = work[row, UNKNOWNS]
    return agreed / (texture + 1.0)


@kernel
def outvotes(table: np.ndarray, field: np.ndarray, least: float, extent: tuple[float, float]) -> bool:
    """Whether patches across the frame moved by `field` rather than stayed, and by more than `least`."""
    ayes = noes = everyone = sum_u = sum_uu = 0.0
    for patch in range(table.shape[0]):
        u, v = table[patch, U], table[patch, V]
        say = table[patch, WEIGHT] * (table[patch, XX] + table[patch, YY])
        du, dv = move_at(field, u, v)
        ours = squared_residual(table, patch, du, dv) + least * least / 4
        theirs = squared_residual(table, patch, 0.0, 0.0)
        everyone += say
        if theirs > 4 * ours:
            ayes, sum_u, sum_uu = ayes + say, sum_u + say * u, sum_uu + say * u * u
        elif ours > 4 * theirs + least * least:
            noes += say
    if ayes <= max(1.5 * noes, 0.25 * everyone, 1.5):
        return False
    # Things spread evenly over a length have a twelfth of its square as their variance.
    width = 12 * (sum_uu / ayes - (sum_u / ayes) ** 2) / extent[0] ** 2
    return width > SPAN**2
