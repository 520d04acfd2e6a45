"""Finds the connected patch of activity that makes up one thing."""

import numpy as np

from saccade_server.kernel import kernel
from saccade_server.vision.habituation import COVERED
from saccade_server.vision.lattice import Box


@kernel
def outline(
    activity: np.ndarray, window: Box, core: Box, x: float, y: float, reach: float
) -> tuple[float, float, float, Box]:
    """The mass, middle and box of the best patch that is active within `window`.

    A patch `reach` from (x, y) counts half. All that touches `core` is one patch. The fill runs over cells
    of 2x2 receptors, which bridges small gaps.
    """
    down, across = (activity.shape[0] + 1) // 2, activity.shape[1] // 2
    taken = np.zeros((down, across), np.bool_)
    queue = np.empty(down * across, np.int32)
    best, best_score = (0.0, x, y, window), 0.0
    for seed_row in range(max(window[1] // 2, 0), min((window[3] + 1) // 2, down)):
        for seed_column in range(max(window[0] // 2, 0), min((window[2] + 1) // 2, across)):
            if taken[seed_row, seed_column] or _cell(activity, seed_column, seed_row)[1] == 0:
                continue
            queue[0], taken[seed_row, seed_column], head, tail = seed_row << 16 | seed_column, True, 0, 1
            total = mass = sum_x = sum_y = 0
            left, top, right, bottom, nearest = across, down, 0, 0, 1e9
            while head < tail:
                row, column, head = queue[head] >> 16, queue[head] & 0xFFFF, head + 1
                filled, active = _cell(activity, column, row)
                if filled:
                    weight = (
                        filled + active // 32
                    )  # what only covers may be a ghost, so what moves counts more
                    total, mass, sum_x, sum_y = (
                        total + weight,
                        mass + active,
                        sum_x + weight * column,
                        sum_y + weight * row,
                    )
                    left, top, right, bottom = (
                        min(left, column),
                        min(top, row),
                        max(right, column),
                        max(bottom, row),
                    )
                    nearest = min(nearest, (2 * column + 0.5 - x) ** 2 + (2 * row + 0.5 - y) ** 2)
                elif not (core[0] <= 2 * column < core[2] and core[1] <= 2 * row < core[3]):
                    continue
                for next_row in range(max(row - 1, 0), min(row + 2, down)):
                    for next_column in range(max(column - 1, 0), min(column + 2, across)):
                        if not taken[next_row, next_column]:
                            taken[next_row, next_column] = True
                            queue[tail], tail = next_row << 16 | next_column, tail + 1
            score = mass / (1 + nearest / reach**2)
            if score > best_score:
                box = 2 * left, 2 * top, 2 * right + 2, 2 * bottom + 2
                best, best_score = (float(mass), 2 * sum_x / total + 0.5, 2 * sum_y / total + 0.5, box), score
    return best


@kernel
def _cell(activity: np.ndarray, column: int, row: int) -> tuple[int, int]:
    """How many of a cell's receptors are filled, and their activity."""
    filled = active = 0
    for line in range(2 * row, min(2 * row + 2, activity.shape[0])):
        for value in (activity[line, 2 * column], activity[line, 2 * column + 1]):
            filled, active = filled + (value > 0), active + (value & ~COVERED)
    return filled, active
