"""The superior colliculus: evidence builds up on the log-polar map until it beats a falling threshold."""

from random import Random

import numpy as np
from numpy import float32, int32

from saccade_server.jit import arrays, kernel
from saccade_server.jit.simd import aligned_zeros
from saccade_server.numeric import decay, ema_gain
from saccade_server.vision.retina.logpolar import ANGLES, CELLS, RINGS, LookupTable

CYCLE_S = 1 / 30  # the paper counts time in program cycles; this is the length assumed for one
Z = 2  # radius of a neighbourhood, in cells
K5 = 0.3  # diffusion
NOISE = 0.01  # added to one random cell each cycle; far below any visible contrast
NOISE_LEVEL = 50 * NOISE  # more than the noise alone adds up to

_SIDE = 2 * Z + 1
_PADDED = ANGLES + 2 * Z  # a ring with its ends wrapped round


class Colliculus:
    """Equations 7 to 12."""

    def __init__(self, table: LookupTable, random: Random) -> None:
        self._table = table
        self._random = random
        self._padded_inputs = aligned_zeros((CELLS + 2 * Z * ANGLES,), float32)  # silent rings at both ends
        self._sums = np.zeros(RINGS * _PADDED, float32)
        self.inputs = self._padded_inputs[Z * ANGLES : -Z * ANGLES]
        self.middle = aligned_zeros((CELLS,), float32)
        self.peak = 0.0
        self.reset_level = NOISE_LEVEL
        self.fade = 1.0  # the threshold, as a share of its reset level

    @property
    def threshold(self) -> float:
        return self.reset_level * self.fade

    def integrate(self, ganglia: np.ndarray, gain: float, dt: float, memory_s: float, decay_s: float) -> None:
        """Take in `dt` seconds of ganglion output, and let the threshold fall."""
        keep = decay(dt, memory_s)
        # The exact sum of a constant input over dt, so the frame rate does not change the level reached.
        cycles = (1 - keep) / ema_gain(CYCLE_S, memory_s)
        noisy = int(self._random.random() * CELLS)
        self.peak = integrate(
            ganglia, gain * cycles, keep, noisy, NOISE * cycles, self._padded_inputs, self._sums, self.middle
        )
        self.fade *= decay(dt, decay_s)

    def fire(self, inhibition: float) -> tuple[float, float, float]:
        """Pick the winner, reset the threshold and the inputs, and inhibit the way back.

        Returns the saccade, in receptors from the gaze, and the winning neighbourhood's summed output.
        """
        table = self._table
        dx, dy, drive = fire(self.inputs, self.middle, table.dx, table.dy, inhibition, self._random.random())
        self.reset_level = drive
        self.fade = 1.0
        return dx, dy, drive

    def clear(self) -> None:
        """Forget the evidence, which was relative to a gaze that has since moved."""
        self.inputs.fill(0)
        self.fade = 1.0

    def strongest(self, count: int) -> list[tuple[float, float]]:
        """Peaks above the noise, after non-maximum suppression, in receptors from the gaze."""
        table = self._table
        remaining = self.middle.copy()
        places: list[tuple[float, float]] = []
        while len(places) < count and remaining[cell := remaining.argmax()] > NOISE_LEVEL:
            dx, dy = table.dx[cell], table.dy[cell]
            places.append((float(dx), float(dy)))
            remaining[(table.dx - dx) ** 2 + (table.dy - dy) ** 2 <= (3 * table.half[cell] + 4) ** 2] = 0
        return places


@kernel
def integrate(
    ganglia: np.ndarray,
    gain: float,
    keep: float,
    noisy: int,
    noise: float,
    inputs: np.ndarray,
    sums: np.ndarray,
    middle: np.ndarray,
) -> float:
    """Equations 7 and 8: a leaky integrator, then a separable box filter. Returns the middle layer's peak.

    First, `noise` is added to the cell numbered `noisy`.
    """
    inputs[Z * ANGLES + noisy] += float32(noise)
    for cell in range(CELLS):
        at = Z * ANGLES + cell
        # The last term keeps a fading input from becoming denormal, which is slow.
        inputs[at] = float32(keep) * inputs[at] + float32(gain) * ganglia[cell] + float32(1e-20)
    for ring in range(RINGS):
        start = ring * _PADDED
        for angle in range(ANGLES):
            total = float32(0)
            for step in range(_SIDE):
                total += inputs[(ring + step) * ANGLES + angle]
            sums[start + Z + angle] = total
        for step in range(Z):  # the angle wraps
            sums[start + step] = sums[start + ANGLES + step]
            sums[start + Z + ANGLES + step] = sums[start + Z + step]
    for ring in range(RINGS):
        for angle in range(ANGLES):
            total = float32(0)
            for step in range(_SIDE):
                total += sums[ring * _PADDED + angle + step]
            middle[ring * ANGLES + angle] = float32(K5) * total
    # Positive floats order as their bits do, and only an integer maximum vectorises.
    bits = arrays.reinterpret(middle, int32)
    largest = int32(0)
    for cell in range(CELLS):
        largest = max(largest, bits[cell])
    return float(int32(largest).view(float32))


@kernel
def fire(
    inputs: np.ndarray, middle: np.ndarray, dx: np.ndarray, dy: np.ndarray, inhibition: float, draw: float
) -> tuple[float, float, float]:
    """Equations 9, 10 and 12, and the inhibitory term of 7. `draw`, in [0, 1), settles ties."""
    bits = arrays.reinterpret(middle, int32)  # as in `integrate`
    largest = int32(0)
    for cell in range(CELLS):
        largest = max(largest, bits[cell])
    ties = 0
    for cell in range(CELLS):
        ties += bits[cell] == largest
    winner = CELLS - 1
    ties_to_skip = int(draw * ties)
    while winner > 0 and (bits[winner] != largest or ties_to_skip > 0):
        ties_to_skip -= bits[winner] == largest
        winner -= 1

    first, last = max(0, winner // ANGLES - Z), min(RINGS - 1, winner // ANGLES + Z)
    output = arrays.zeros((_SIDE, _SIDE), float32)
    x = y = drive = 0.0
    for ring in range(first, last + 1):
        for step in range(_SIDE):
            cell = ring * ANGLES + (winner + step - Z) % ANGLES
            out = max(float(inputs[cell]), 0.0)  # an inhibited cell is silent
            output[ring - first, step] = out
            x, y = x + out * dx[cell], y + out * dy[cell]
            drive += out
    for cell in range(CELLS):
        inputs[cell] = 0
    for ring in range(first, last + 1):
        for step in range(_SIDE):
            opposite = ring * ANGLES + (winner + step - Z + ANGLES // 2) % ANGLES
            inputs[opposite] = -inhibition * output[ring - first, step]
    return (x / drive, y / drive, drive) if drive > 0 else (0.0, 0.0, 0.0)
