"""Chooses a recording's shots: the sequence that shows most of the selector's scores for the fewest cuts.

A loss of 1 is a second of the wrong person, and costs are in the same unit.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence

from saccade_server.selection.focus import MIN_SHOT_S, Focus, ShotChoice, ShotOption
from saccade_server.selection.selector import ADVANTAGE
from saccade_server.selection.viterbi import Viterbi

CUT_COST = 0.2  # raising it gives fewer cuts, and more of listeners
LAYOUT_COST = 1.2  # for a change of layout or of a pair, which is more striking than a cut
LAG_S = 0.3  # mouth motion is smoothed, so its scores come this long after the speech
STEP_S = 0.1
QUIET_WEIGHT = 0.25  # of showing the less interesting subject while nobody speaks
LOCK_WEIGHT = 4.0  # of not showing a lock
OWN_WEIGHT = 0.03  # of the lead's own score, which settles ties
ON_SCREEN_GAIN = 0.05  # with a bounded look-ahead, so that a tie does not undo a choice that is on screen
GONE_LOSS = 1.0  # of a shot whose lead is not in view, beyond the best shot's;
EMPTY_LOSS = 0.3  # and the same while there is nobody else to show

Change = tuple[float, ShotChoice]  # a shot, and its start


class ShotChooser:
    """Takes the frames in order. The more of them it has seen, the better it chooses for the earlier ones."""

    def __init__(self, min_shot_s: float = MIN_SHOT_S) -> None:
        self._min_shot_s = min_shot_s
        self._settled: list[Change] = []  # up to the source's last cut
        self._viterbi: Viterbi[ShotChoice] | None = None
        self._open: list[Change] | None = None  # since that cut, if it has been traced back
        self._on_screen: ShotChoice | None = None  # the last choice that was given since that cut
        self._cut_t = self._step_t = -math.inf

    def see(self, t: float, cut: bool, focus: Focus, options: Callable[[], Sequence[ShotOption]]) -> None:
        """A `cut` in the source starts a new shot at no cost. The first frame must have one."""
        if cut:
            self.finish()
            self._viterbi = Viterbi(t + LAG_S, self._min_shot_s, _change_cost)
            self._cut_t = t
            self._on_screen = None
        elif t - self._step_t < STEP_S - 1e-6:
            return
        assert self._viterbi
        self._step_t = t
        self._open = None
        losses = {option.choice: option.cost + _loss(option, focus) for option in options()}
        if self._on_screen in losses:
            losses[self._on_screen] -= ON_SCREEN_GAIN
        gone = min(losses.values()) + (GONE_LOSS if focus.lead else EMPTY_LOSS)
        # Scores in the first `LAG_S` are about the time before the cut. They are given almost no time, which
        # is enough to decide a shot that is over by then.
        until_t = max(t, self._cut_t + LAG_S + (t - self._cut_t + STEP_S) / 1000)
        self._viterbi.step(until_t, {choice: gone - loss for choice, loss in losses.items()})

    def finish(self) -> None:
        """The source's shot has ended."""
        if self._viterbi:
            self._settled += self._traced(ended=True)
            self._viterbi = None

    def choice_at(self, t: float) -> ShotChoice:
        if not self._viterbi or t < self._cut_t:
            return _choice_at(t, self._settled)
        self._open = self._open or self._traced(ended=False)
        self._on_screen = _choice_at(t, self._open)
        return self._on_screen

    def _traced(self, ended: bool) -> list[Change]:
        assert self._viterbi
        (_, first), *later = self._viterbi.path(ended)
        return [(self._cut_t, first), *((t - LAG_S, choice) for t, choice in later)]


def _choice_at(t: float, changes: Sequence[Change]) -> ShotChoice:
    return changes[bisect_right(changes, t, key=lambda change: change[0]) - 1][1]


def _change_cost(old: ShotChoice, new: ShotChoice) -> float:
    if old == new:
        return 0.0
    return CUT_COST if old.layout == new.layout == "fill" else LAYOUT_COST


def _loss(option: ShotOption, focus: Focus) -> float:
    """What viewers miss in a second of this shot."""
    lead = focus.lead
    if lead and lead.kind == "lock":
        return 0.0 if lead.id in option.choice.leads or option.choice.layout == "fit" else LOCK_WEIGHT
    top = max(focus.scores.values(), default=0.0)
    if not top:
        return 0.0
    speech = {track.id: track.speaking for track in focus.group if track.id in focus.scores}
    shown = max([focus.scores.get(each, 0.0) for each in option.shown], default=0.0) / top
    own = max([focus.scores.get(each, 0.0) for each in option.choice.leads], default=0.0) / top
    # Scores within the selector's hysteresis count as equal, so that near ties cause no cuts.
    weight = max(QUIET_WEIGHT, *speech.values()) if shown else 1.0
    interest = weight * (1 - min(ADVANTAGE * shown, 1.0) ** 2)
    unseen_speech = max([level for each, level in speech.items() if each not in option.shown], default=0.0)
    return interest + unseen_speech**2 + OWN_WEIGHT * (1 - own)
