"""A live lock's population: coding neurons at sites across the target, which vote on where it is."""

import math
from typing import NamedTuple

import numpy as np

from saccade_server.jit import kernel
from saccade_server.numeric import ema_gain
from saccade_server.targets.lock.correlation import ENERGY_FLOOR, REACH, ncc_map
from saccade_server.targets.lock.fitting import Warp, fit_warp
from saccade_server.targets.lock.window import CHANNELS, Window
from saccade_server.targets.store import Stored

NEURONS = 6  # at each site: the first view, the running view, and those added on error
_FIRST, _RUNNING, _ADDED = 0, 1, 2
_STRIDE = 3  # cells between sites, roughly
_CONTEXT = 2.0  # cells added to the box's sides, so that the fields see its outline
_CENTRE_BIAS = 0.2
_STIFFNESS = 0.05  # response lost for each squared cell that a part lies out of place
_RUNNING_S = 1.1
_TRUST_S, _LEAST_TRUST = 1.0, 0.2
_WEAK = 0.75  # a site has erred if none of its neurons responds this much,
_ASTRAY = 0.7  # or if its vote is this many cells from the population's
_ADD_EVERY_S = 0.15
_NEWBORN, _MATURE_S = 0.55, 1.1  # a new neuron responds weakly at first: it may have seen an occluder
_USE_S, _NEW_USE = 2.0, 0.2  # use is the share of time for which a neuron was its site's strongest
_WARP_KEPT = 0.6
_RIVAL_S = 0.7
_FIRST_SHARE, _ADDED_SHARE, _RIVAL_SHARE = 0.37, 0.35, 0.3  # in the pooled field
FIELD = 6  # cells along each side of a neuron's field
_SHIFTS = 2 * REACH + 1


class VoteResult(NamedTuple):
    """What the population makes of one place. Lengths are in cells."""

    across: float
    down: float
    support: float  # the sites' mean best response, 0..1
    votes: np.ndarray  # (sites, NEURONS, 3): across, down, response
    say: np.ndarray  # (sites, NEURONS): each vote's weight


class Voters:
    """Each neuron holds the features of one field, and the offset from there to the target's centre."""

    def __init__(self, width: float, height: float) -> None:
        """The target's size is in cells."""
        self.cols, self.rows = (max(FIELD + 2, round(side + _CONTEXT)) for side in (width, height))
        lefts, tops = (
            np.rint(np.linspace(0, room, math.ceil((room - 1) / _STRIDE) + 1))
            for room in (self.cols - FIELD, self.rows - FIELD)
        )
        self._sites = np.array([(left, top) for top in tops for left in lefts], np.int64)
        size, count = np.array([self.cols, self.rows]), len(self._sites)
        self._places = self._sites + (FIELD - size) / 2
        self._neuron_places = np.repeat(self._places @ [1, 1j], NEURONS)
        self._centrality = np.exp(-8 * _CENTRE_BIAS * np.square(self._places / size).sum(axis=1))
        rows, cols = np.mgrid[:FIELD, :FIELD].reshape(2, 1, -1)
        self._field_cells = self._sites[:, 1:] + rows, self._sites[:, :1] + cols
        self._weights = np.zeros((count, NEURONS, FIELD * FIELD * CHANNELS), np.float32)
        self._offsets = np.zeros((count, NEURONS, 2))  # less the site's own, which is minus its place
        self._use = np.zeros((count, NEURONS))
        self._maturity = np.ones((count, NEURONS))
        self._trust = np.ones(count)
        self._rival = np.zeros((self.rows, self.cols, CHANNELS), np.float32)
        self._pooled = np.zeros_like(self._rival)
        self._since_added_s = 0.0

    def teach(self, features: np.ndarray) -> None:
        """Hebb's rule on the first view, which fills (rows, cols) and is never forgotten."""
        self._weights[:, _FIRST] = self._weights[:, _RUNNING] = self._fields(features)
        self._pool()

    def ncc_map(self, window: Window) -> np.ndarray:
        """All neurons' response as one rigid field, by its top left cell: where a vote is worth taking."""
        return ncc_map(window.features, window.energy, self._pooled)

    def vote(self, features: np.ndarray, top: int, left: int) -> VoteResult:
        """Ask every neuron about a target whose top left cell is near here, REACH or more from the edges."""
        responses = np.empty((*self._use.shape, 5, 5), np.float32)
        votes, say = np.empty((*self._use.shape, 3)), np.empty(self._use.shape)
        respond(features, top, left, self._sites, self._weights, responses)
        cast_votes(responses, self._offsets, self._maturity, _STIFFNESS, votes)
        return VoteResult(*tally(votes, self._trust * self._centrality, say), votes, say)

    def warp(self, ballot: VoteResult) -> Warp:
        """How the votes differ from site to site."""
        moves = ballot.votes[..., 0] + 1j * ballot.votes[..., 1]
        return Warp(*fit_warp(self._neuron_places, moves.ravel(), ballot.say.ravel()))

    def learn(
        self, features: np.ndarray, ballot: VoteResult, warp: Warp, distractor: np.ndarray, dt: float
    ) -> None:
        """Take in the view that gave this ballot, and the clutter that came closest to it."""
        fields, move = self._fields(features), np.array(ballot[:2])
        self._weights[:, _RUNNING] += ema_gain(dt, _RUNNING_S) * (fields - self._weights[:, _RUNNING])
        # The offsets carry the size that the vote found, or each new view would confirm the size assumed.
        offsets = move + _WARP_KEPT * self._places @ [
            [warp.growth, warp.turn],
            [-warp.turn, warp.growth],
        ]
        self._offsets[:, _RUNNING] += ema_gain(dt, _RUNNING_S) * (offsets - self._offsets[:, _RUNNING])

        responses = ballot.votes[..., 2]
        best = responses.max(axis=1)
        site_votes = np.einsum("sn,sna->as", ballot.say, ballot.votes[..., :2] - move)
        errors = np.hypot(*site_votes) / (ballot.say.sum(axis=1) + 1e-9)
        merit = np.exp(-4 * errors**2) * np.minimum(best / ballot.support, 1)
        self._trust += ema_gain(dt, _TRUST_S) * (_LEAST_TRUST + (1 - _LEAST_TRUST) * merit - self._trust)
        self._use += ema_gain(dt, _USE_S) * ((responses == best[:, None]) - self._use)
        self._rival += ema_gain(dt, _RIVAL_S) * (_unit(distractor) - self._rival)

        self._maturity += ema_gain(dt, _MATURE_S) * (1 - self._maturity)
        self._since_added_s += dt
        if self._since_added_s >= _ADD_EVERY_S:
            self._since_added_s = 0.0
            erred = np.flatnonzero((best < _WEAK) | (errors > _ASTRAY))
            idlest = erred, _ADDED + self._use[erred, _ADDED:].argmin(axis=1)
            self._weights[idlest], self._offsets[idlest], self._use[idlest] = (
                fields[erred],
                offsets[erred],
                _NEW_USE,
            )
            self._maturity[idlest] = _NEWBORN
        self._pool()

    def arrays(self) -> dict[str, np.ndarray]:
        """What `restore` needs."""
        weights = np.rint(self._weights * 255).clip(-127, 127).astype(np.int8)
        return {
            "weights": weights,
            "offsets": self._offsets,
            "maturity": self._maturity,
            "use": self._use,
            "trust": self._trust,
        }

    def restore(self, stored: Stored) -> None:
        self._weights = stored.array("weights", np.int8, self._weights.shape) / np.float32(255)
        self._offsets = stored.array("offsets", np.float64, self._offsets.shape, (-100, 100))
        self._maturity = stored.array("maturity", np.float64, self._maturity.shape, (0, 1))
        self._use = stored.array("use", np.float64, self._use.shape, (0, 1))
        self._trust = stored.array("trust", np.float64, self._trust.shape, (0, 1))
        self._pool()

    def _fields(self, features: np.ndarray) -> np.ndarray:
        fields = features[self._field_cells].reshape(len(self._sites), -1)
        return fields / np.sqrt(np.einsum("sf,sf->s", fields, fields) + ENERGY_FLOOR * FIELD**2)[:, None]

    def _pool(self) -> None:
        added = self._use[:, _ADDED:].sum(axis=1, keepdims=True)
        shares = self._use * (_ADDED_SHARE / np.maximum(added, 0.3))
        shares[:, _FIRST], shares[:, _RUNNING] = _FIRST_SHARE, 1 - _FIRST_SHARE - _ADDED_SHARE
        pooled = np.zeros_like(self._rival)
        lay_out(self._weights, shares * (self._trust * self._centrality)[:, None], self._sites, pooled)
        self._pooled = _unit(pooled) - _RIVAL_SHARE * self._rival


def _unit(features: np.ndarray) -> np.ndarray:
    return features / (math.sqrt(np.einsum("rck,rck->", features, features)) + 1e-3)


@kernel
def respond(
    features: np.ndarray, top: int, left: int, sites: np.ndarray, weights: np.ndarray, responses: np.ndarray
) -> None:
    """Each neuron's normalised dot product with its field, by (site, neuron, shift down, shift across)."""
    length, channels = weights.shape[2], features.shape[2]
    cells, field, run = features.reshape(features.size), np.empty(length, np.float32), FIELD * channels
    for site in range(len(sites)):
        for shift in range(_SHIFTS * _SHIFTS):
            dy, dx = shift // _SHIFTS, shift % _SHIFTS
            y, x = top + sites[site, 1] + dy - REACH, left + sites[site, 0] + dx - REACH
            for row in range(FIELD):
                start = np.uint64(((y + row) * features.shape[1] + x) * channels)
                for i in range(run):
                    field[np.uint64(row * run + i)] = cells[start + np.uint64(i)]
            squares = np.float32(ENERGY_FLOOR * FIELD * FIELD)
            for i in range(length):
                squares += field[i] * field[i]
            for neuron in range(weights.shape[1]):
                total = np.float32(0)
                for i in range(length):
                    total += weights[site, neuron, i] * field[i]
                responses[site, neuron, dy, dx] = total / np.sqrt(squares)


@kernel
def cast_votes(
    responses: np.ndarray, offsets: np.ndarray, maturity: np.ndarray, stiffness: float, votes: np.ndarray
) -> None:
    """Each neuron's vote (across, down, response): the shift at which it responds most, plus its offset."""
    for site in range(responses.shape[0]):
        for neuron in range(responses.shape[1]):
            around, best, y, x = responses[site, neuron], -np.inf, REACH, REACH
            for row in range(1, _SHIFTS - 1):
                for col in range(1, _SHIFTS - 1):
                    response = around[row, col] - stiffness * ((row - REACH) ** 2 + (col - REACH) ** 2)
                    if response > best:
                        best, y, x = response, row, col
            for axis in range(2):  # the top of a parabola through three responses
                before, after = around[y - axis, x - 1 + axis], around[y + axis, x + 1 - axis]
                slope, bend = (after - before) / 2, max(2 * around[y, x] - before - after, 1e-3)
                part = min(max(slope / bend, -0.7), 0.7)
                votes[site, neuron, axis] = (y if axis else x) - REACH + part + offsets[site, neuron, axis]
                best += slope * part / 2
            votes[site, neuron, 2] = max(best, 0.0) * maturity[site, neuron]


@kernel
def tally(votes: np.ndarray, trust: np.ndarray, say: np.ndarray) -> tuple[float, float, float]:
    """The weighted mean move, and the sites' mean best response. Each neuron's weight is left in `say`."""
    total = across = down = support = trusted = 1e-12
    for site in range(votes.shape[0]):
        best = 0.0
        for neuron in range(votes.shape[1]):
            response = votes[site, neuron, 2]
            best = max(best, response)
            weight = say[site, neuron] = trust[site] * response * response
            total += weight
            across += weight * votes[site, neuron, 0]
            down += weight * votes[site, neuron, 1]
        support += trust[site] * best
        trusted += trust[site]
    return across / total, down / total, support / trusted


@kernel
def lay_out(weights: np.ndarray, shares: np.ndarray, sites: np.ndarray, pooled: np.ndarray) -> None:
    """Add each neuron's weights, times its share, to `pooled` (rows, cols, channels) at its site."""
    channels = pooled.shape[2]
    cells, run = pooled.reshape(pooled.size), FIELD * channels
    for site in range(len(sites)):
        for neuron in range(weights.shape[1]):
            share = np.float32(shares[site, neuron])
            for row in range(FIELD):
                into = cells[((sites[site, 1] + row) * pooled.shape[1] + sites[site, 0]) * channels :]
                own = weights[site, neuron, row * run :]
                for i in range(run):
                    into[i] += share * own[i]
