"""Part templates that vote on the target's position: population coding, after Miao et al. (2009).

About nine overlapping sites cover the target. Each has six neurons, and a neuron is a template of the site's
features with an offset to the target's centre. A neuron votes for the shift at which its NCC is highest, plus
its offset, and the weighted mean of the votes is the target's shift. Lengths are in cells of the feature map.
"""

import math
from typing import NamedTuple

import numpy as np

from saccade_server.jit import kernel
from saccade_server.numeric import clamp, ema_gain, subpixel_peak
from saccade_server.targets.lock.correlation import ENERGY_FLOOR, REACH, ncc_map, normalised
from saccade_server.targets.lock.fitting import Warp, fit_warp
from saccade_server.targets.lock.window import CHANNELS, Window
from saccade_server.targets.store import Stored

FIELD = 6  # the side of a template
NEURONS = 6  # at each site: the first view, a running mean, and four views added where the site erred
_FIRST, _RUNNING, _ADDED = range(3)
_SHIFTS = 2 * REACH + 1
_STRIDE = 3  # between sites, roughly
_CONTEXT = 2.0  # added to the box's sides, so that the templates include its outline
_CENTRE_BIAS = 1.6  # of a Gaussian that gives central sites more weight
_SHIFT_PENALTY = 0.05  # NCC lost for each squared cell that a part lies out of place
_RUNNING_S = 1.1
_TRUST_S = 1.0  # a site's trust is its running agreement with the population
_MIN_TRUST = 0.2
_MIN_SITE_NCC = 0.75  # a site has erred if none of its neurons reaches this,
_MAX_SITE_ERROR = 0.7  # or if its vote is this far from the population's
_ADD_PERIOD_S = 0.15
_INITIAL_MATURITY = 0.55  # scales a new neuron's NCC, since it may have learnt an occluder
_MATURITY_S = 1.1
_USE_S = 2.0  # a neuron's use is the share of time for which it was its site's best
_INITIAL_USE = 0.2
_WARP_KEPT = 0.6  # the share of the voted growth and rotation that goes into new offsets
_NEGATIVE_S = 0.7  # of the running mean of the clutter that best matched the target
# Weights in the rigid template. The running mean has what the first two leave.
_FIRST_WEIGHT = 0.37
_ADDED_WEIGHT = 0.35
_NEGATIVE_WEIGHT = 0.3


class VoteResult(NamedTuple):
    dx: float
    dy: float
    ncc: float  # each site's best, averaged over the sites
    votes: np.ndarray  # (sites, NEURONS, 3): dx, dy and NCC
    weights: np.ndarray  # (sites, NEURONS)


class Voters:
    def __init__(self, width: float, height: float) -> None:
        self.cols, self.rows = (max(FIELD + 2, round(side + _CONTEXT)) for side in (width, height))
        size = np.array([self.cols, self.rows])
        lefts, tops = (np.linspace(0, room, math.ceil((room - 1) / _STRIDE) + 1) for room in size - FIELD)
        self._sites = np.rint([(left, top) for top in tops for left in lefts]).astype(np.int64)
        count = len(self._sites)
        self._site_centres = self._sites + (FIELD - size) / 2  # from the target's centre
        self._neuron_centres = np.repeat(self._site_centres @ [1, 1j], NEURONS)
        self._centrality = np.exp(-_CENTRE_BIAS * np.square(self._site_centres / size).sum(axis=1))
        rows, cols = np.mgrid[:FIELD, :FIELD].reshape(2, 1, -1)
        self._site_cells = self._sites[:, 1:] + rows, self._sites[:, :1] + cols
        self._templates = np.zeros((count, NEURONS, FIELD * FIELD * CHANNELS), np.float32)
        self._offsets = np.zeros((count, NEURONS, 2))  # beyond the site's own offset to the centre
        self._use = np.zeros((count, NEURONS))
        self._maturity = np.ones((count, NEURONS))
        self._trust = np.ones(count)
        self._negative = np.zeros((self.rows, self.cols, CHANNELS), np.float32)
        self._rigid = np.zeros_like(self._negative)
        self._since_added_s = 0.0

    def teach(self, view: np.ndarray) -> None:
        """Store the first view, of rows x cols cells. It is never forgotten."""
        self._templates[:, _FIRST] = self._templates[:, _RUNNING] = self._cut_templates(view)
        self._rebuild_rigid()

    def rigid_ncc(self, window: Window) -> np.ndarray:
        """An NCC map of all the templates summed into one, which shows cheaply where to take a vote."""
        return ncc_map(window.features, window.energy, self._rigid)

    def vote(self, features: np.ndarray, top: int, left: int) -> VoteResult:
        """Vote on the shift of a box whose top left cell is given. It must lie REACH inside the map."""
        nccs = np.empty((*self._use.shape, _SHIFTS, _SHIFTS), np.float32)
        votes = np.empty((*self._use.shape, 3))
        weights = np.empty(self._use.shape)
        match_parts(features, top, left, self._sites, self._templates, nccs)
        cast_votes(nccs, self._offsets, self._maturity, _SHIFT_PENALTY, votes)
        return VoteResult(*tally(votes, self._trust * self._centrality, weights), votes, weights)

    def warp(self, vote: VoteResult) -> Warp:
        """The growth and rotation that explain how the votes differ from site to site."""
        shifts = vote.votes[..., 0] + 1j * vote.votes[..., 1]
        return Warp(*fit_warp(self._neuron_centres, shifts.ravel(), vote.weights.ravel()))

    def learn(self, view: np.ndarray, vote: VoteResult, warp: Warp, negative: np.ndarray, dt: float) -> None:
        """Learn the view that gave this vote, and the `negative` view of clutter that matched best."""
        templates = self._cut_templates(view)
        shift = np.array(vote[:2])
        # The offsets include the voted change of size, or each new view would confirm the size assumed.
        deformation = [[warp.growth, warp.rotation], [-warp.rotation, warp.growth]]
        offsets = shift + _WARP_KEPT * self._site_centres @ deformation
        self._templates[:, _RUNNING] += ema_gain(dt, _RUNNING_S) * (templates - self._templates[:, _RUNNING])
        self._offsets[:, _RUNNING] += ema_gain(dt, _RUNNING_S) * (offsets - self._offsets[:, _RUNNING])

        nccs = vote.votes[..., 2]
        best = nccs.max(axis=1)
        site_votes = np.einsum("sn,sna->as", vote.weights, vote.votes[..., :2] - shift)
        errors = np.hypot(*site_votes) / (vote.weights.sum(axis=1) + 1e-9)
        agreement = np.exp(-4 * errors**2) * np.minimum(best / vote.ncc, 1)
        self._trust += ema_gain(dt, _TRUST_S) * (_MIN_TRUST + (1 - _MIN_TRUST) * agreement - self._trust)
        self._use += ema_gain(dt, _USE_S) * ((nccs == best[:, None]) - self._use)
        self._negative += ema_gain(dt, _NEGATIVE_S) * (normalised(negative) - self._negative)
        self._maturity += ema_gain(dt, _MATURITY_S) * (1 - self._maturity)

        self._since_added_s += dt
        if self._since_added_s >= _ADD_PERIOD_S:
            self._since_added_s = 0.0
            erred = np.flatnonzero((best < _MIN_SITE_NCC) | (errors > _MAX_SITE_ERROR))
            least_used = erred, _ADDED + self._use[erred, _ADDED:].argmin(axis=1)
            self._templates[least_used] = templates[erred]
            self._offsets[least_used] = offsets[erred]
            self._use[least_used] = _INITIAL_USE
            self._maturity[least_used] = _INITIAL_MATURITY
        self._rebuild_rigid()

    def arrays(self) -> dict[str, np.ndarray]:
        return {
            "weights": np.rint(self._templates * 255).clip(-127, 127).astype(np.int8),
            "offsets": self._offsets,
            "maturity": self._maturity,
            "use": self._use,
            "trust": self._trust,
        }

    def restore(self, stored: Stored) -> None:
        self._templates = stored.array("weights", np.int8, self._templates.shape) / np.float32(255)
        self._offsets = stored.array("offsets", np.float64, self._offsets.shape, (-100, 100))
        self._maturity = stored.array("maturity", np.float64, self._maturity.shape, (0, 1))
        self._use = stored.array("use", np.float64, self._use.shape, (0, 1))
        self._trust = stored.array("trust", np.float64, self._trust.shape, (0, 1))
        self._rebuild_rigid()

    def _cut_templates(self, view: np.ndarray) -> np.ndarray:
        parts = view[self._site_cells].reshape(len(self._sites), -1)
        return parts / np.sqrt(np.einsum("sf,sf->s", parts, parts) + ENERGY_FLOOR * FIELD**2)[:, None]

    def _rebuild_rigid(self) -> None:
        added_use = self._use[:, _ADDED:].sum(axis=1, keepdims=True)
        weights = self._use * (_ADDED_WEIGHT / np.maximum(added_use, 0.3))
        weights[:, _FIRST] = _FIRST_WEIGHT
        weights[:, _RUNNING] = 1 - _FIRST_WEIGHT - _ADDED_WEIGHT
        rigid = np.zeros_like(self._negative)
        sum_parts(self._templates, weights * (self._trust * self._centrality)[:, None], self._sites, rigid)
        self._rigid = normalised(rigid) - _NEGATIVE_WEIGHT * self._negative


@kernel
def match_parts(
    features: np.ndarray, top: int, left: int, sites: np.ndarray, templates: np.ndarray, nccs: np.ndarray
) -> None:
    """Fill `nccs`, indexed by (site, neuron, shift down, shift right)."""
    values = features.reshape(features.size)
    part = np.empty(templates.shape[2], np.float32)
    row_length = FIELD * features.shape[2]
    for site in range(len(sites)):
        for shift in range(_SHIFTS * _SHIFTS):
            dy, dx = shift // _SHIFTS, shift % _SHIFTS
            y, x = top + sites[site, 1] + dy - REACH, left + sites[site, 0] + dx - REACH
            for row in range(FIELD):
                start = np.uint64(((y + row) * features.shape[1] + x) * features.shape[2])
                for i in range(row_length):
                    part[np.uint64(row * row_length + i)] = values[start + np.uint64(i)]
            squares = np.float32(ENERGY_FLOOR * FIELD * FIELD)
            for i in range(len(part)):
                squares += part[i] * part[i]
            for neuron in range(templates.shape[1]):
                total = np.float32(0)
                for i in range(len(part)):
                    total += templates[site, neuron, i] * part[i]
                nccs[site, neuron, dy, dx] = total / np.sqrt(squares)


@kernel
def cast_votes(
    nccs: np.ndarray, offsets: np.ndarray, maturity: np.ndarray, shift_penalty: float, votes: np.ndarray
) -> None:
    """Fill `votes` with each neuron's best shift, to a fraction of a cell, plus its offset; and its NCC."""
    for site in range(nccs.shape[0]):
        for neuron in range(nccs.shape[1]):
            scores = nccs[site, neuron]
            best = -np.inf
            y = x = REACH
            for row in range(1, _SHIFTS - 1):
                for col in range(1, _SHIFTS - 1):
                    score = scores[row, col] - shift_penalty * ((row - REACH) ** 2 + (col - REACH) ** 2)
                    if score > best:
                        best = score
                        y, x = row, col
            for k in range(2):  # along x, then y
                before, after = scores[y - k, x - 1 + k], scores[y + k, x + 1 - k]
                fraction = clamp(subpixel_peak(before, scores[y, x], after, 1e-3), -0.7, 0.7)
                votes[site, neuron, k] = (y if k else x) - REACH + fraction + offsets[site, neuron, k]
                best += (after - before) / 2 * fraction / 2
            votes[site, neuron, 2] = max(best, 0.0) * maturity[site, neuron]


@kernel
def tally(votes: np.ndarray, trust: np.ndarray, weights: np.ndarray) -> tuple[float, float, float]:
    """The weighted mean dx and dy, and the sites' mean best NCC. Fills `weights` with trust times NCC²."""
    total_weight = dx = dy = total_ncc = total_trust = 1e-12
    for site in range(votes.shape[0]):
        best = 0.0
        for neuron in range(votes.shape[1]):
            ncc = votes[site, neuron, 2]
            best = max(best, ncc)
            weight = weights[site, neuron] = trust[site] * ncc * ncc
            total_weight += weight
            dx += weight * votes[site, neuron, 0]
            dy += weight * votes[site, neuron, 1]
        total_ncc += trust[site] * best
        total_trust += trust[site]
    return dx / total_weight, dy / total_weight, total_ncc / total_trust


@kernel
def sum_parts(templates: np.ndarray, weights: np.ndarray, sites: np.ndarray, rigid: np.ndarray) -> None:
    """Add each template, times its weight, to `rigid` (rows, cols, channels) at its site."""
    values = rigid.reshape(rigid.size)
    row_length = FIELD * rigid.shape[2]
    for site in range(len(sites)):
        for neuron in range(templates.shape[1]):
            weight = np.float32(weights[site, neuron])
            for row in range(FIELD):
                into = values[((sites[site, 1] + row) * rigid.shape[1] + sites[site, 0]) * rigid.shape[2] :]
                source = templates[site, neuron, row * row_length :]
                for i in range(row_length):
                    into[i] += weight * source[i]
