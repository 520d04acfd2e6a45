"""Re-identification: whether a candidate is the target that went missing, or only matches its templates.

Two cues are compared with views that were kept while the target was clearly in sight. One is a colour
histogram of each of three horizontal bands, which survives a change of pose. The other is a backward match:
the candidate is looked for in an earlier frame, where it should resemble the target more than it does
anything else. Views are kept as pixels, and described only once a candidate needs them. Lengths are in cells.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.targets.lock.appearance import TargetModel
from saccade_server.targets.lock.common import RateLimiter
from saccade_server.targets.lock.correlation import REACH, axis, ncc_map, normalised
from saccade_server.targets.lock.match import Measurement
from saccade_server.targets.lock.window import Patch, unmasked_features

_VIEWS = 12
_VIEWS_PER_S = 5.0
_CONTEXTS_PER_S = 1.5
_CONTEXT_MARGIN = 45  # around the target, in which the backward match is made

_BANDS = np.array([-0.6, 0.0, 0.6])  # their centres, in half heights of the box
_BAND_SIGMA = 0.3
_BINS = 7  # along each of brightness and two opponent colours
_MIN_DISTANCE = 0.02  # between histograms: noise alone gives about this much
_FIRST_DISTANCE = 0.05  # stands for the target's own variation until some views have shown it

# The cues' worth, in units of the match score.
_USUAL_LOG_DISTANCE = 1.0  # a target that has been away differs more from its views than they do
_COLOUR_WEIGHT = 0.25
_BACKWARD_WEIGHT = 1.6
_MAX_BONUS = 0.3
_UNIQUE_MARGIN = 0.35  # of the backward match


class Support(NamedTuple):
    bonus: float = 0.0  # to add to the candidate's match
    unique: bool = False  # in the earlier frame, nothing but the target looked like it


class TargetGallery:
    def __init__(self, model: TargetModel) -> None:
        self._model = model
        self._views: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_VIEWS)  # colours and foreground
        self._context: Patch | None = None
        self._view_updates = RateLimiter(_VIEWS_PER_S)
        self._context_updates = RateLimiter(_CONTEXTS_PER_S)
        self._usual: tuple[np.ndarray, float] | None = None  # the mean histogram, and the views' distance
        self._context_features: tuple[np.ndarray, np.ndarray] | None = None

    def add(self, frame: Frame, found: Measurement, dt: float) -> None:
        """Offer a view that is surely of the target."""
        if self._view_updates.due(dt):
            self._views.append((found.window.patch.colours, found.window.foreground))
            self._usual = None
        if self._context_updates.due(dt):
            self._context = self._model.sample(frame, found.pose, _CONTEXT_MARGIN)
            self._context_features = None

    def support(self, found: Measurement) -> Support:
        """What speaks for or against a candidate. Nothing does if a loaded target has yet to be seen."""
        if self._context is None:
            return Support()
        colour = _COLOUR_WEIGHT * (_USUAL_LOG_DISTANCE - self._log_colour_distance(found))
        if colour > 0:  # the right colours say little if much else has them too, as in grey footage
            colour *= self._model.baseline.distinctness
        margin = self._context.pose.detail * self._backward_margin(found, self._context)
        return Support(min(colour + _BACKWARD_WEIGHT * margin, _MAX_BONUS), margin > _UNIQUE_MARGIN)

    def _log_colour_distance(self, found: Measurement) -> float:
        """One less the Bhattacharyya coefficient, as a log ratio to its usual value on the target."""
        size = self._model.width, self._model.height
        if self._usual is None:
            histograms = np.array([band_histograms(*view, *size) for view in self._views])
            mean = histograms.mean(axis=0)
            spread = 1 - np.sqrt(histograms * mean).sum() / len(histograms)
            self._usual = mean, _MIN_DISTANCE + spread + _FIRST_DISTANCE / len(histograms)
        mean, usual = self._usual
        histogram = band_histograms(found.window.patch.colours, found.window.foreground, *size)
        return math.log((_MIN_DISTANCE + 1 - np.sqrt(histogram * mean).sum()) / usual)

    def _backward_margin(self, found: Measurement, context: Patch) -> float:
        """The candidate's NCC with the target in the earlier frame, less its best with anything else."""
        self._context_features = self._context_features or unmasked_features(context)
        view = self._model.training_view(unmasked_features(found.window.patch)[0], found.window.foreground)
        nccs = ncc_map(*self._context_features, normalised(view))
        middle = slice(_CONTEXT_MARGIN - REACH, _CONTEXT_MARGIN + REACH + 1)
        others = self._model.suppress(nccs, _CONTEXT_MARGIN, _CONTEXT_MARGIN)
        return float(nccs[middle, middle].max() - others.max())


def band_histograms(colours: np.ndarray, foreground: np.ndarray, width: float, height: float) -> np.ndarray:
    """Softly binned colours of the foreground in the central box, for each band. All together sum to 1."""
    x = axis(colours.shape[1]) / max(width, 2.0)
    y = axis(colours.shape[0]) / max(height, 2.0)
    centrality = 1 - x**2 - y[:, None] ** 2
    rows, cols = np.nonzero(centrality > 0)
    weights = centrality[rows, cols] * foreground[rows // 2, cols // 2]
    bands = weights[:, None] * np.exp(-0.5 * ((y[rows, None] - _BANDS) / _BAND_SIGMA) ** 2)
    bands /= len(_BANDS) * bands.sum(axis=0) + 1e-9
    blue, green, red = colours[rows, cols].T.astype(np.float32)
    total = blue + green + red
    opponents = np.array([red - green, (red + green) / 2 - blue]) / (total + 60)  # dark colours are noisy
    positions = np.array([total * (5 / 765), *(3 + 14 * opponents)]).clip(0, _BINS - 1)
    light, first, second = np.maximum(1 - abs(positions[..., None] - np.arange(_BINS)), 0)
    by_light = (bands[:, :, None] * light[:, None]).reshape(len(rows), -1)
    by_colour = (first[:, :, None] * second[:, None]).reshape(len(rows), -1)
    return by_light.T @ by_colour
