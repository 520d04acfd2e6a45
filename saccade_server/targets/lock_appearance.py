"""All that a taught lock knows of its target's looks, and the coarse-to-fine search for them."""

import math
from typing import Any, NamedTuple

import cv2
import numpy as np

from saccade_server.targets.lock_backdrop import Backdrop
from saccade_server.targets.lock_palette import Palette
from saccade_server.targets.lock_responses import FAINT, REACH
from saccade_server.targets.lock_voters import Ballot, Voters, rate
from saccade_server.targets.lock_window import Pose, Window, see
from saccade_server.targets.store import Stored

LEAST_CELL_PX = 1.0
_CELLS = 100  # that cover the target
_LONGEST_SIDE = 24  # cells
_LEAST_FIRST_CELL_PX = 2.0
_RIM = REACH + 2  # cells around a close look: the outermost lack neighbours to inhibit them
_CANDIDATES = 3
_HOPELESS = 0.6  # of the best candidate's score
_POOLED_SHARE = 0.3
_COLOUR_SHARE = 0.3
_FAR_ODDS = 0.5  # of a target far from where it is expected
_PALETTE_S = 1.5
_USUAL_S = 1.0
_COLOUR_DOUBT = 0.25


class Lead(NamedTuple):
    """The likeliest place in a wide window."""

    pose: Pose
    confidence: float
    window: Window
    shift: tuple[float, float]  # cells from the window's centre
    rival: np.ndarray  # the features of the likeliest other place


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
    """The voters, the palette, and how well they usually match."""

    def __init__(self, width: float, height: float) -> None:
        """The target's size is in cells."""
        self.width, self.height = width, height
        self.voters, self._palette = Voters(width, height), Palette(width, height)
        self._usual_support = self._usual_colour = 1.0

    def teach(self, frame: np.ndarray, backdrop: Backdrop, pose: Pose) -> bool:
        """Learn the first view. False if it is blank."""
        view = self._see(frame, backdrop, pose, _RIM).features[_RIM:-_RIM, _RIM:-_RIM]
        self.voters.teach(view)
        self._palette.learn(self._see(frame, backdrop, pose, 8), 0.0, 0.0, 1.0)
        finding = self.examine(frame, backdrop, pose)
        # No later frame matches as well as the one that was taught.
        self._usual_support, self._usual_colour = max(0.8 * finding.ballot.support, 0.05), finding.colour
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
        candidates = []
        for top, left in _peaks((pooled + _COLOUR_SHARE * colour) * odds):
            ballot = voters.vote(window.features, top, left)
            match = ballot.support + _POOLED_SHARE * (pooled[top, left] - ballot.support)
            candidates.append(
                ((match + _COLOUR_SHARE * colour[top, left]) * odds[top, left], top, left, ballot)
            )
        _, top, left, ballot = max(candidates, key=lambda candidate: candidate[0])
        shift = left - margin + ballot.across, top - margin + ballot.down
        confidence = self._confidence(ballot.support, float(colour[top, left]))
        pooled[max(top - 3, 0) : top + 4, max(left - 3, 0) : left + 4] = -1
        left, top = cv2.minMaxLoc(pooled)[3]
        rival = window.features[top : top + voters.rows, left : left + voters.cols]
        return Lead(pose.moved(*shift), confidence, window, shift, rival)

    def examine(self, frame: np.ndarray, backdrop: Backdrop, pose: Pose) -> Finding:
        """Take the vote with the fields centred on a pose."""
        window = self._see(frame, backdrop, pose, _RIM)
        ballot = self.voters.vote(window.features, _RIM, _RIM)
        colour = float(self._palette.likeness(window, self.voters.rows, self.voters.cols)[_RIM, _RIM])
        confidence = self._confidence(ballot.support, colour)
        return Finding(pose.moved(ballot.across, ballot.down), confidence, window, ballot, colour)

    def learn(self, lead: Lead, finding: Finding, dt: float) -> None:
        """Take in a view that is surely the target."""
        self.voters.learn(finding.window.features[_RIM:-_RIM, _RIM:-_RIM], finding.ballot, lead.rival, dt)
        self._palette.learn(lead.window, *lead.shift, rate(dt, _PALETTE_S))
        self._usual_support += rate(dt, _USUAL_S) * (finding.ballot.support - self._usual_support)
        self._usual_colour += rate(dt, _USUAL_S) * (finding.colour - self._usual_colour)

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

    def _confidence(self, support: float, colour: float) -> float:
        return support / self._usual_support * (1 - _COLOUR_DOUBT * max(1 - colour / self._usual_colour, 0))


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
