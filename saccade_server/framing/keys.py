"""A crop's path as a few keys, between which it moves on a monotone cubic spline (PCHIP).

The spline never overshoots a key, holds exactly still between equal keys, and eases in and out at the ends.
"""

import numpy as np

TOLERANCE = 0.008  # of the crop's shorter side, by which the spline may miss the path that it stands for
MIN_HOLD_S = 0.3  # a rest this long gets a key at each end, so that it stays exactly still


class Spline:
    """`times` rise, and `values` has a row for each."""

    def __init__(self, times: np.ndarray, values: np.ndarray) -> None:
        self._times = times
        self._values = values
        self._slopes = np.zeros_like(values)
        spans = np.diff(times)[:, None]
        secants = np.diff(values, axis=0) / spans
        before, after = secants[:-1], secants[1:]
        # Fritsch and Butland's weighted harmonic mean, which is zero where the path turns or rests.
        weight = (2 * spans[1:] + spans[:-1]) / (3 * (spans[1:] + spans[:-1]))
        mixed = weight * after + (1 - weight) * before
        np.divide(before * after, mixed, out=self._slopes[1:-1], where=before * after > 0)

    def at(self, times: np.ndarray) -> np.ndarray:
        """A row for each time. Before the first key and after the last, it holds."""
        if len(self._times) == 1:
            return self._values.repeat(len(times), axis=0)
        index = (self._times.searchsorted(times, "right") - 1).clip(0, len(self._times) - 2)
        span = (self._times[index + 1] - self._times[index])[:, None]
        s = ((times - self._times[index])[:, None] / span).clip(0, 1)
        start = self._values[index]
        bend = self._slopes[index] * (1 - s) - self._slopes[index + 1] * s
        return start + (self._values[index + 1] - start) * s * s * (3 - 2 * s) + span * s * (1 - s) * bend


def fit_keys(times: np.ndarray, crops: np.ndarray) -> np.ndarray:
    """The indices of the crops to keep as keys. As in Douglas-Peucker, each bad span gets its worst one."""
    moves = np.flatnonzero(np.diff(crops, axis=0).any(axis=1))
    if not len(moves):
        return np.zeros(1, int)
    rest_starts = np.concatenate([[0], moves[:-1] + 1])
    held = times[moves] - times[rest_starts] >= MIN_HOLD_S
    keys = np.unique([0, *rest_starts[held], *moves[held], moves[-1] + 1])
    tolerance = TOLERANCE * crops[:, 2:].min(axis=1)
    while True:
        errors = abs(Spline(times[keys], crops[keys]).at(times) - crops).max(axis=1) / tolerance
        bad = np.flatnonzero(np.maximum.reduceat(errors, keys)[:-1] > 1)
        if not len(bad):
            return keys
        keys = np.union1d(keys, [keys[span] + errors[keys[span] : keys[span + 1]].argmax() for span in bad])
