"""Motion neurons: small fields on the target and around it, each voting on its move since the last frame."""

import cmath
from typing import NamedTuple

import cv2
import numpy as np

from saccade_server.jit import kernel
from saccade_server.targets.lock.fitting import Warp, consensus, fit_warp
from saccade_server.targets.lock.pose import Pose, inverse, similarity
from saccade_server.targets.lock.window import SAMPLES, Patch, Window

_SIDE = 6  # neurons along each side of the target
_RINGS = (2.5, 16), (6.0, 20)  # cells beyond the box, and the neurons there
_TOLERANCE, _LEAST_TOLERANCE_PX = 0.25, 0.5  # cells within which votes agree
_POOR_MATCH = 14.0  # grey levels, at which a neuron's vote counts half
_FEWEST_AROUND = 4.5  # agreeing neurons, to overrule the camera's motion
_STILL_SAY = 0.3  # of a neuron on the target that moves with the background, if the target is stirring
_FINE_CELL_PX = 2.2  # below which the fields are twice as many cells wide, to hold enough pixels


class FlowEstimate(NamedTuple):
    """What the motion neurons make of a frame."""

    background: np.ndarray  # the map from the last frame's pixels to this one's, around the target
    x: float
    y: float
    warp: Warp
    coherence: float  # the share of the target's neurons that agree
    own_speed: float  # cells by which the target moved against the background

    @property
    def is_own(self) -> bool:
        """Whether the box holds something that plainly moves against the background."""
        return self.coherence > 0.5 and self.own_speed > _TOLERANCE


class SparseFlow:
    """Follows what no memory of the target's looks can: a tumble, or a quick change of size."""

    def __init__(self, width: float, height: float) -> None:
        """The target's size is in cells."""
        steps = (np.arange(_SIDE) + 0.5) / _SIDE - 0.5
        grid = (steps + 1j * steps[:, None]).ravel()
        self._centrality = np.exp(-4 * abs(grid) ** 2)
        self._belonging = self._centrality.copy()
        places = [grid.real * width + 1j * grid.imag * height]
        for beyond, count in _RINGS:
            ring = np.exp(2j * np.pi * (np.arange(count) + beyond) / count)
            ring /= np.maximum(abs(ring.real), abs(ring.imag))
            places.append(ring.real * (width / 2 + 1 + beyond) + 1j * ring.imag * (height / 2 + 1 + beyond))
        self._places = np.concatenate(places)

    def attend(self, window: Window, target: Pose) -> None:
        """Note how far each neuron of the box lies on the target itself."""
        to_cells = inverse(window.pose.matrix(1, *window.reliability.shape)) @ target.matrix()
        _belong(self._places, to_cells, window.foreground, window.reliability, self._belonging)
        self._belonging *= self._centrality

    def measure(
        self, before: Patch, was: Pose, patch: Patch, camera: np.ndarray, target_motion: float
    ) -> FlowEstimate:
        """From a patch with the target at `was`, to a patch of its size where the target is expected."""
        count, own, shape = len(self._places), _SIDE**2, patch.grey.shape
        to_frame, centre = patch.pose.matrix(SAMPLES, *shape), complex(was.x, was.y)
        pixels, (starts, guesses) = np.empty(count, complex), np.empty((2, count, 2), np.float32)
        maps = was.matrix(), inverse(before.pose.matrix(SAMPLES, *shape)), camera, inverse(to_frame)
        _place(self._places, own, *maps, complex(patch.pose.x, patch.pose.y), pixels, starts, guesses)
        side, levels = (8, 2) if was.cell > _FINE_CELL_PX else (16, 1)
        ends, found, errors = cv2.calcOpticalFlowPyrLK(
            before.grey,
            patch.grey,
            starts,
            guesses,
            winSize=(side, side),
            maxLevel=levels,
            criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 6, 0.03),
            flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
            minEigThreshold=2e-4,
        )
        moves, (weights, agreed) = np.empty(count, complex), np.empty((2, count))
        _read(pixels, ends, found, errors, to_frame, *patch.frame_size, moves, weights)
        places, moves = (pixels - centre) / was.cell, moves / was.cell
        tolerance = max(_TOLERANCE, _LEAST_TOLERANCE_PX / was.cell)

        shift, warp = consensus(
            places[own:], moves[own:], weights[own:], 0.7 * tolerance, 300.0, agreed[own:]
        )
        if agreed[own:].sum() < _FEWEST_AROUND:
            warp = complex(camera[0, 0] - 1, camera[1, 0])
            shift = (warp * centre + complex(camera[0, 2], camera[1, 2])) / was.cell
        background = similarity(centre, centre + shift * was.cell, 1 + warp)

        places, moves, agreed, belonging = places[:own], moves[:own], agreed[:own], self._belonging
        say = np.where(abs(moves - shift - warp * places) < tolerance, _STILL_SAY**target_motion, 1.0)
        weights = weights[:own] * belonging * say
        move, _ = consensus(places, moves, weights, 1.5 * tolerance, 8 * weights.sum() / own + 1e-6, agreed)
        upright = cmath.exp(-1j * was.angle)
        change = Warp(*fit_warp(places * upright, moves * upright, agreed))
        coherence, place = float((agreed / say).sum() / belonging.sum()), centre + move * was.cell
        return FlowEstimate(background, place.real, place.imag, change, coherence, abs(move - shift))


@kernel
def _mapped(matrix: np.ndarray, point: complex) -> complex:
    x, y = point.real, point.imag
    return complex(
        matrix[0, 0] * x + matrix[0, 1] * y + matrix[0, 2], matrix[1, 0] * x + matrix[1, 1] * y + matrix[1, 2]
    )


@kernel
def _place(
    places: np.ndarray,
    own: int,
    to_frame: np.ndarray,
    to_before: np.ndarray,
    camera: np.ndarray,
    to_patch: np.ndarray,
    expected: complex,
    pixels: np.ndarray,
    starts: np.ndarray,
    guesses: np.ndarray,
) -> None:
    """Each neuron's place in the last frame and its patch, and where it is expected in the new patch."""
    ahead = expected - _mapped(camera, _mapped(to_frame, 0j))
    for k in range(len(places)):
        pixel = _mapped(to_frame, places[k])
        start, guess = (
            _mapped(to_before, pixel),
            _mapped(to_patch, _mapped(camera, pixel) + ahead * (k < own)),
        )
        pixels[k], starts[k, 0], starts[k, 1] = pixel, start.real, start.imag
        guesses[k, 0], guesses[k, 1] = guess.real, guess.imag


@kernel
def _read(
    pixels: np.ndarray,
    ends: np.ndarray,
    found: np.ndarray,
    errors: np.ndarray,
    to_frame: np.ndarray,
    width: int,
    height: int,
    moves: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Each neuron's move in pixels, and its response: none beyond the frame, or where it found nothing."""
    for k in range(len(pixels)):
        moves[k], weights[k] = 0j, 0.0
        if found[k, 0] and 0 < pixels[k].real < width - 1 and 0 < pixels[k].imag < height - 1:
            moves[k] = _mapped(to_frame, complex(float(ends[k, 0]), float(ends[k, 1]))) - pixels[k]
            weights[k] = 1 / (1 + (errors[k, 0] / _POOR_MATCH) ** 2)


@kernel
def _belong(
    places: np.ndarray,
    to_cells: np.ndarray,
    foreground: np.ndarray,
    reliability: np.ndarray,
    belonging: np.ndarray,
) -> None:
    for k in range(len(belonging)):
        place = _mapped(to_cells, places[k])
        row = min(max(int(place.imag + 0.5), 0), foreground.shape[0] - 1)
        col = min(max(int(place.real + 0.5), 0), foreground.shape[1] - 1)
        belonging[k] = (foreground[row, col] + 0.1) * (reliability[row, col] ** 2 + 0.01)
