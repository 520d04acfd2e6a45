"""The V1 paper's simulations (figures 4 and 5), and measures of its claims for figures 2, 4 and 5."""

import math
from itertools import groupby

import numpy as np

from saccade_server.vision.cortex.complex_cells import ComplexCells
from saccade_server.vision.cortex.gabor import GaborField

SIDE, DURATION_MS = 76, 60
STIMULI = ("Gaussian", "random", "grating")
WINDOWS_MS = (2, 20, 50)
THRESHOLD = 0.1  # of the cell's strongest input

# The paper gives no constants here. These bars are diagonal and reverse from 10 to 40 ms, as it describes.
ASSEMBLY = GaborField(wx=2.2, wy=2.2, sx=2.0, sy=2.0, phase=-2 * math.pi / 3, wt=-math.pi / 0.030)
Y, X = np.mgrid[-2.5 : 2.5 : SIDE * 1j, -2.5 : 2.5 : SIDE * 1j]


def profile(field: GaborField, t: float) -> tuple[np.ndarray, np.ndarray]:
    """x, and the inseparable field summed along y."""
    x = np.linspace(-2.5, 2.5, 501)
    return x, field.inseparable(x, x[:, None], t).mean(axis=0)


def evenness(field: GaborField, t: float) -> float:
    """1 for an even profile and 0 for an odd one."""
    values = profile(field, t)[1]
    return float(np.square((values + values[::-1]) / 2).sum() / np.square(values).sum())


def stimulus(name: str, seed: int = 0) -> np.ndarray:
    """The input in 0..1 at each millisecond. Only the random one changes."""
    shape = DURATION_MS + 1, SIDE, SIDE
    if name == "random":
        return np.random.default_rng(seed).random(shape)
    still = np.exp(-(X**2 + Y**2) / 1.6**2) if name == "Gaussian" else (1 + np.sin(5 * X)) / 2
    return np.broadcast_to(still, shape)


def codes(name: str, seed: int = 0, field: GaborField = ASSEMBLY) -> np.ndarray:
    """W I of equation 5 for each simple cell, at each millisecond."""
    return field.inseparable(X, Y, np.arange(DURATION_MS + 1)[:, None, None] / 1000) * stimulus(name, seed)


def bands(code: np.ndarray) -> str:
    """The light (+) and dark (-) regions met along the diagonal, leaving out the faintest eighth."""
    along = np.array([code[::-1].trace(k) for k in range(1 - SIDE, SIDE)])
    signs = np.sign(along[np.abs(along) > np.abs(along).max() / 8])
    return "".join("+" if sign > 0 else "-" for sign, _ in groupby(signs))


def complex_cell(code: np.ndarray, window_ms: int) -> tuple[np.ndarray, np.ndarray]:
    """The potential and the spikes, at each millisecond, of one cell over the whole assembly."""
    events = np.convolve(code.sum(axis=(1, 2)), np.ones(window_ms))[:DURATION_MS]
    cell, potentials = ComplexCells((1,), membrane_s=0.001, threshold=THRESHOLD), []
    for event in (events / np.abs(events).max()).astype(np.float32):
        cell.step(np.array([event]), 0.001)
        potentials.append(cell.potentials[0])
    return np.array(potentials), np.array(potentials) > 0


def switches(spikes: np.ndarray) -> int:
    """How varied a spike train is: how often it goes from silence to firing or back."""
    return int(np.count_nonzero(np.diff(spikes)))
