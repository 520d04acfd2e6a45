"""All that a taught lock knows of its target's looks, and the coarse-to-fine search for them."""

import math
from typing import Any, NamedTuple

import cv2
import numpy as np

from saccade_server.targets.lock.background import Backdrop
from saccade_server.targets.lock.colours import Palette
from saccade_server.targets.lock.course import Pace, rate
from saccade_server.targets.lock.patch import Pose, Window, see
from saccade_server.targets.lock.responses import FAINT, REACH
from saccade_server.targets.lock.rivals import Rivals
from saccade_server.targets.lock.voters import Ballot, Voters
from saccade_server.targets.store import Stored

LEAST_CELL_PX = 1.0
_CELLS = 100  # that cover the target
_LONGEST_SIDE = 24  # cells
_LEAST_FIRST_CELL_PX = 2.0
_RIM = REACH + 2  # cells around a close look: the outermost lack neighbours to inhibit them
_CANDIDATES = 3
_HOPELESS = 0.7  # of the best candidate's score
_FAR_ODDS = 0.45  # of a target far from where it is expected
_POOLED_SHARE = 0.3  # of a candidate's score; the rest is its support
_FIRST_USUAL = 0.67  # no later frame matches as well as the one that was taught
_USUAL_S = 1.0
# Looks change by degrees: a match that falls to this share at once is a cover, whatever its colour.
_ABRUPT, _ABRUPT_DOUBT, _LAST_S = 0.55, 0.8, 0.06

# Colour counts as far as it has lately told the target from all else in view.
_PALETTE_S = 1.0
_DISTINCT = 0.3  # the lead in likeness at which it counts in full
_COLOUR_SHARE, _COLOUR_MORE = 0.3, 0.6  # in a candidate's score: always, and when it is distinct
_COLOUR_SAY = 0.55  # in the confidence
_COLOUR_DOUBT = 0.35  # wrong colours deepen a doubt by this share; alone they may just be the light
_PULL = 1.5  # on the vote, towards the middle of the target's colours

_APART = 0.6  # of the target's size: anything further away is a rival
_SURE, _RIVALS_PER_S = 0.8, 10.0  # rivals are learnt only at this confidence
_RIVAL_PAR = 0.8  # the share of the support that a rival neuron's response may reach without effect
_INHIBITION = 0.8
_STALE = 0.2  # a box heeded less than this on average shows the backdrop, whatever it looks like


class Lead(NamedTuple):
    """The likeliest place in a wide window."""

    pose: Pose
    confidence: float
    window: Window
    shift: tuple[float, float]  # cells from the window's centre
    corner: tuple[int, int]  # the top and left cell
    pooled: np.ndarray  # the scan's response, and the likeness of the colours, by corner
    colour: np.ndarray


class Finding(NamedTuple):
    """A close look at one place. The pose is where the vote leads."""

    pose: Pose
    confidence: float  # 1 when the target looks as usual
    window: Window
    ballot: Ballot
    colour: float


def first_cell(width: float, height: float) -> float:
    """The pixels in a cell, for a target of this size."""
    return max(math.sqrt(width * height / _CELLS), max(width, height) / _LONGEST_SIDE, _LEAST_FIRST_CELL_PX)


class Appearance:
    """The voters, their rivals, the palette, and how well they usually match."""

    def __init__(self, width: float, height: float) -> None:
        """The target's size is in cells."""
        self.width, self.height = width, height
        self.voters, self._palette = Voters(width, height), Palette(width, height)
        self._usual_support = self._usual_colour = 1.0
        self._rivals, self._rival_pace = Rivals(self.voters.rows, self.voters.cols), Pace(_RIVALS_PER_S, 1)
        self._colour_lead = self._last_shape = 0.0

    def teach(self, frame: np.ndarray, backdrop: Backdrop, pose: Pose) -> bool:
        """Learn the first view. False if it is blank."""
        view = self._see(frame, backdrop, pose, _RIM).features[_RIM:-_RIM, _RIM:-_RIM]
        self.voters.teach(view)
        self._palette.learn(self._see(frame, backdrop, pose, 8), 0.0, 0.0, 1.0)
        finding = self.examine(frame, backdrop, pose)
        self._usual_support, self._usual_colour = (
            max(_FIRST_USUAL * finding.ballot.support, 0.05),
            finding.colour,
        )
        self._colour_lead = self._colour_lead_of(self.survey(frame, backdrop, pose, 12, 1.0))
        return bool(np.square(view).sum(axis=2).max() > FAINT / 4)

    def survey(self, frame: np.ndarray, backdrop: Backdrop, pose: Pose, margin: int, spread: float) -> Lead:
        """Search `margin` cells to each side of a pose, favouring those within about `spread`."""
        voters, window = self.voters, self._see(frame, backdrop, pose, margin)
        pooled, colour = (
            voters.scan(window.features),
            self._palette.likeness(window, voters.rows, voters.cols),
        )
        nearness = np.exp(np.square(np.arange(-margin, margin + 1, dtype=np.float32) / spread) / -2)
        odds = _FAR_ODDS + (1 - _FAR_ODDS) * nearness[:, None] * nearness
        candidates, share = [], _COLOUR_SHARE + _COLOUR_MORE * self._distinctness()
        for top, left in _peaks((pooled + share * colour) * odds):
            ballot = voters.vote(window.features, top, left)
            support = self._support(ballot, window, top, left)
            match = support + _POOLED_SHARE * (pooled[top, left] - support) + share * colour[top, left]
            candidates.append((match * odds[top, left], top, left, ballot, support))
        _, top, left, ballot, support = max(candidates, key=lambda candidate: candidate[0])
        shift = left - margin + ballot.across, top - margin + ballot.down
        confidence = self._confidence(support, float(colour[top, left]))
        return Lead(pose.moved(*shift), confidence, window, shift, (top, left), pooled, colour)

    def examine(self, frame: np.ndarray, backdrop: Backdrop, pose: Pose) -> Finding:
        """Take the vote with the fields centred on a pose."""
        window = self._see(frame, backdrop, pose, _RIM)
        ballot = self.voters.vote(window.features, _RIM, _RIM)
        colours = self._palette.likeness(window, self.voters.rows, self.voters.cols)
        colour = float(colours[_RIM, _RIM])
        pull = _PULL * self._distinctness() / (colour + 0.1)
        ballot = ballot._replace(
            across=ballot.across + pull * float(colours[_RIM, _RIM + 2] - colours[_RIM, _RIM - 2]),
            down=ballot.down + pull * float(colours[_RIM + 2, _RIM] - colours[_RIM - 2, _RIM]),
        )
        confidence = self._confidence(self._support(ballot, window, _RIM, _RIM), colour)
        return Finding(pose.moved(ballot.across, ballot.down), confidence, window, ballot, colour)

    def learn(self, lead: Lead, finding: Finding, dt: float) -> None:
        """Take in a view of the target, and the clutter around it."""
        others = self._elsewhere(lead.pooled, *lead.corner)
        left, top = cv2.minMaxLoc(others)[3]
        rival = self._view(lead.window, top, left)
        self.voters.learn(self._view(finding.window, _RIM, _RIM), finding.ballot, rival, dt)
        if finding.confidence > _SURE and self._rival_pace.due(dt):
            for top, left in _peaks(others):
                self._rivals.learn(self._view(lead.window, top, left))
        self._palette.learn(lead.window, *lead.shift, rate(dt, _PALETTE_S))
        shape = min(finding.ballot.support / self._usual_support, 1.0)
        self._last_shape += rate(dt, _LAST_S) * (shape - self._last_shape)
        gain = rate(dt, _USUAL_S)
        self._usual_support += gain * (finding.ballot.support - self._usual_support)
        self._usual_colour += gain * (finding.colour - self._usual_colour)
        self._colour_lead += gain * (self._colour_lead_of(lead) - self._colour_lead)

    def arrays(self) -> dict[str, Any]:
        """What `restore` needs."""
        size, usual = np.array([self.width, self.height]), np.array([self._usual_support, self._usual_colour])
        return {"size": size, "usual": usual, **self.voters.arrays(), **self._palette.arrays()}

    @classmethod
    def restore(cls, stored: Stored) -> "Appearance":
        appearance = cls(*stored.array("size", np.float64, (2,), (0, _LONGEST_SIDE + 1)).tolist())
        usual = stored.array("usual", np.float64, (2,), (1e-6, 2)).tolist()
        appearance._usual_support, appearance._usual_colour = usual
        appearance.voters.restore(stored)
        appearance._palette.restore(stored)
        return appearance

    def _see(self, frame: np.ndarray, backdrop: Backdrop, pose: Pose, margin: int) -> Window:
        rows, cols = self.voters.rows + 2 * margin, self.voters.cols + 2 * margin
        return see(frame, pose, backdrop.heed(frame, pose, rows, cols))

    def _view(self, window: Window, top: int, left: int) -> np.ndarray:
        return window.features[top : top + self.voters.rows, left : left + self.voters.cols]

    def _elsewhere(self, scores: np.ndarray, top: int, left: int) -> np.ndarray:
        """The scores of the places that hardly overlap this one."""
        others, high, wide = scores.copy(), round(self.voters.rows * _APART), round(self.voters.cols * _APART)
        others[max(top - high, 0) : top + high + 1, max(left - wide, 0) : left + wide + 1] = -1
        return others

    def _colour_lead_of(self, lead: Lead) -> float:
        return float(lead.colour[lead.corner] - max(self._elsewhere(lead.colour, *lead.corner).max(), 0))

    def _support(self, ballot: Ballot, window: Window, top: int, left: int) -> float:
        """The support that is left once the backdrop and known clutter have had their say."""
        heed = window.heed[top : top + self.voters.rows, left : left + self.voters.cols]
        if heed.sum() <= _STALE * heed.size:
            return 0.0
        excess = self._rivals.response(self._view(window, top, left)) - _RIVAL_PAR * ballot.support
        return max(ballot.support - _INHIBITION * max(excess, 0), 0.0)

    def _confidence(self, support: float, colour: float) -> float:
        shape, hue = support / self._usual_support, min(colour / self._usual_colour, 1.0) ** 2
        if shape < _ABRUPT * self._last_shape:
            return _ABRUPT_DOUBT * shape
        backing = _COLOUR_SAY * self._distinctness() * max(hue - shape, 0)
        return max(shape + backing - _COLOUR_DOUBT * (1 - hue) * max(1 - shape, 0), 0.0)

    def _distinctness(self) -> float:
        return min(max(self._colour_lead / _DISTINCT, 0.0), 1.0)


def _peaks(scores: np.ndarray) -> list[tuple[int, int]]:
    """The best few local maxima that leave a vote its reach, strongest first."""
    inner = scores[REACH:-REACH, REACH:-REACH].astype(np.float32)
    peaks: list[tuple[int, int]] = []
    least = -math.inf
    for _ in range(_CANDIDATES):
        _, score, _, (left, top) = cv2.minMaxLoc(inner)
        if score < least:
            break
        peaks.append((top + REACH, left + REACH))
        least = max(least, _HOPELESS * score)
        inner[max(top - 2, 0) : top + 3, max(left - 2, 0) : left + 3] = -1
    return peaks
