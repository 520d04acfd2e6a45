"""The superior colliculus: evidence builds up on the log-polar map until it beats a falling threshold."""

import math
from random import Random

import numpy as np

from saccade_server.jit import arrays, kernel
from saccade_server.vision.retina.logpolar import ANGLES, CELLS, RINGS, LookupTable

CYCLE_S = 1 / 30  # the paper counts program cycles; one is taken to last this long
Z = 2  # radius of a neighbourhood, in cells
K5 = 0.3  # diffusion
NOISE = 0.01  # added to one random cell each cycle; far below any visible contrast
NOISE_LEVEL = 50 * NOISE  # more than the noise alone adds up to

_SIDE = 2 * Z + 1
_PADDED = ANGLES + 2 * Z


class Colliculus:
    """Equations 7 to 12."""

    def __init__(self, table: LookupTable, random: Random) -> None:
        self._table, self._random = table, random
        self._padded_inputs = np.zeros(CELLS + 2 * Z * ANGLES, np.float32)  # silent rings at both ends
        self._ring_sums = np.zeros(RINGS * _PADDED, np.float32)
        self.inputs = self._padded_inputs[Z * ANGLES : -Z * ANGLES]
        self.middle = np.zeros(CELLS, np.float32)
        self.peak = 0.0
        self.reset_level = NOISE_LEVEL
        self.fade = 1.0  # the threshold, as a share of its reset level

    @property
    def threshold(self) -> float:
        return self.reset_level * self.fade

    def integrate(self, ganglia: np.ndarray, gain: float, dt: float, memory_s: float, decay_s: float) -> None:
        """Take in `dt` seconds of ganglion output, and let the threshold fall."""
        keep = math.exp(-dt / memory_s)
        # The exact sum of a constant input over dt, so the frame rate does not change the level reached.
        cycles = (1 - keep) / (1 - math.exp(-CYCLE_S / memory_s))
        self.inputs[int(self._random.random() * CELLS)] += NOISE * cycles
        self.peak = integrate(ganglia, gain * cycles, keep, self._padded_inputs, self._ring_sums, self.middle)
        self.fade *= math.exp(-dt / decay_s)

    def fire(self, inhibition: float) -> tuple[float, float, float]:
        """Let the winner through: reset the threshold, clear the inputs, and inhibit the way back."""
        table = self._table
        dx, dy, drive = fire(self.inputs, self.middle, table.dx, table.dy, inhibition, self._random.random())
        self.reset_level, self.fade = drive, 1.0
        return dx, dy, drive

    def clear(self) -> None:
        """Forget the evidence, as it lay about a gaze that has moved."""
        self.inputs.fill(0)
        self.fade = 1.0

    def strongest(self, count: int) -> list[tuple[float, float]]:
        """Separate peaks that stand above the noise, strongest first, in receptors from the gaze."""
        table, left, places = self._table, self.middle.copy(), list[tuple[float, float]]()
        while len(places) < count and left[cell := left.argmax()] > NOISE_LEVEL:
            dx, dy = table.dx[cell], table.dy[cell]
            places.append((float(dx), float(dy)))
            left[(table.dx - dx) ** 2 + (table.dy - dy) ** 2 <= (3 * table.half[cell] + 4) ** 2] = 0
        return places


@kernel
def integrate(
    ganglia: np.ndarray,
    gain: float,
    keep: float,
    inputs: np.ndarray,
    ring_sums: np.ndarray,
    middle: np.ndarray,
) -> float:
    """Equations 7 and 8. Returns the largest value of the middle layer."""
    f32 = np.float32
    for cell in range(CELLS):
        # The last term keeps a fading input from becoming denormal, which is slow.
        inputs[Z * ANGLES + cell] = (
            f32(keep) * inputs[Z * ANGLES + cell] + f32(gain) * ganglia[cell] + f32(1e-20)
        )
    for ring in range(RINGS):
        start = ring * _PADDED
        for angle in range(ANGLES):
            total = f32(0)
            for step in range(_SIDE):
                total += inputs[(ring + step) * ANGLES + angle]
            ring_sums[start + Z + angle] = total
        for step in range(Z):  # the angle wraps
            ring_sums[start + step] = ring_sums[start + ANGLES + step]
            ring_sums[start + Z + ANGLES + step] = ring_sums[start + Z + step]
    for ring in range(RINGS):
        for angle in range(ANGLES):
            total = f32(0)
            for step in range(_SIDE):
                total += ring_sums[ring * _PADDED + angle + step]
            middle[ring * ANGLES + angle] = f32(K5) * total
    # Positive floats order as their bits do, and only an integer maximum vectorises.
    bits, largest = arrays.reinterpret(middle, np.int32), np.int32(0)
    for cell in range(CELLS):
        largest = max(largest, bits[cell])
    return float(np.int32(largest).view(np.float32))


@kernel
def fire(
    inputs: np.ndarray, middle: np.ndarray, dx: np.ndarray, dy: np.ndarray, inhibition: float, draw: float
) -> tuple[float, float, float]:
    """Equations 9, 10 and 12, and the inhibitory term of 7. `draw`, in [0, 1), settles ties."""
    bits, largest, ties = arrays.reinterpret(middle, np.int32), np.int32(0), 0  # as in `integrate`
    for cell in range(CELLS):
        largest = max(largest, bits[cell])
    for cell in range(CELLS):
        ties += bits[cell] == largest
    winner, passed_over = CELLS - 1, int(draw * ties)
    while winner > 0 and (bits[winner] != largest or passed_over > 0):
        passed_over -= bits[winner] == largest
        winner -= 1

    first, last = max(0, winner // ANGLES - Z), min(RINGS - 1, winner // ANGLES + Z)
    output = arrays.zeros((_SIDE, _SIDE), np.float32)
    x = y = drive = 0.0
    for ring in range(first, last + 1):
        for step in range(_SIDE):
            cell = ring * ANGLES + (winner + step - Z) % ANGLES
            out = max(float(inputs[cell]), 0.0)  # an inhibited cell is silent
            output[ring - first, step] = out
            x, y, drive = x + out * dx[cell], y + out * dy[cell], drive + out
    for cell in range(CELLS):
        inputs[cell] = 0
    for ring in range(first, last + 1):
        for step in range(_SIDE):
            opposite = ring * ANGLES + (winner + step - Z + ANGLES // 2) % ANGLES
            inputs[opposite] = -inhibition * output[ring - first, step]
    return (x / drive, y / drive, drive) if drive > 0 else (0.0, 0.0, 0.0)
