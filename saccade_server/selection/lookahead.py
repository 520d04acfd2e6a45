"""Retimes the lead of a recording, whose next frames are known.

Live, the lead changes a moment after a new speaker starts, and may change for a mere interjection. Here the
selector's own choices in the coming frames vote, so the change comes with the first word, or not at all.
"""

from collections import defaultdict
from collections.abc import Sequence

from saccade_server.selection.focus import Focus
from saccade_server.tracking.liveness import SPEAKING

LAG_S = 0.25  # how long the selector usually takes to choose a new speaker,
MAX_LAG_S = 1.0  # and how long it may take
TURN_S = 1.4  # the window that votes
MIN_WINDOW_S = 0.5
MAJORITY = 0.85
OPENING_S = 0.5  # after a cut, in which the lead is chosen from all the frames ahead
ONSET_S = 0.25  # over which the start of speech shows

Window = Sequence[tuple[float, Focus]]  # times and choices, from this frame to the next cut at most


class LeadPlanner:
    """For one shot of the source: make a new one at each cut."""

    def __init__(self, t: float) -> None:
        self._opening_until_t = t + OPENING_S
        self._lead = 0

    def step(self, window: Window) -> int:
        """The id of the track that should lead on the window's first frame, or 0 for none."""
        t, now = window[0]
        if now.lead and now.lead.kind == "lock":
            self._lead = now.lead.id
        elif not self._lead and t < self._opening_until_t:
            self._lead = _opening_lead(window)
        elif (elected := self._elect(window, LAG_S)) != self._lead:
            self._lead = elected
        elif not _speaks(self._lead, now):  # an early change must not interrupt the last speaker
            early = self._elect(window, MAX_LAG_S)
            if early != self._lead and _starts_to_speak(early, window):
                self._lead = early
        return self._lead

    def _elect(self, window: Window, lag_s: float) -> int:
        """The track that is chosen `lag_s` from now, if it is in view and keeps a majority after that."""
        t, now = window[0]
        end_t = min(window[-1][0], t + lag_s + TURN_S)
        start_t = min(end_t - MIN_WINDOW_S, t + lag_s)
        votes = [_choice(focus) for later_t, focus in window if start_t <= later_t <= end_t]
        in_view = {track.id for track in now.group}
        if not votes or votes[0] not in in_view:
            return self._lead
        # A picture of nobody is worse than a short turn.
        needed = MAJORITY if self._lead in in_view else 0.5
        too_late = self._lead in in_view and end_t - t < MIN_WINDOW_S
        return votes[0] if votes.count(votes[0]) >= needed * len(votes) and not too_late else self._lead


def _choice(focus: Focus) -> int:
    track = focus.challenger or focus.lead
    return track.id if track and track.state != "lost" else 0


def _opening_lead(window: Window) -> int:
    """Later frames count more, as the selector needs a moment to find the best subject."""
    votes: dict[int, float] = defaultdict(float)
    for t, focus in window:
        if choice := _choice(focus):
            votes[choice] += (LAG_S + t - window[0][0]) ** 3
    return max(votes, key=votes.__getitem__, default=0)


def _speaks(track_id: int, focus: Focus) -> bool:
    return any(track.id == track_id and track.speaking > SPEAKING for track in focus.group)


def _starts_to_speak(track_id: int, window: Window) -> bool:
    """Whether a fair part of the coming rise in this face's mouth motion comes in the next moment."""
    levels = [(t, track.speaking) for t, focus in window for track in focus.group if track.id == track_id]
    now_t, level = levels[0]
    soon = max(later for t, later in levels if t - now_t <= ONSET_S)
    return soon - level > 0.15 * (max(later for _, later in levels) - level) > 0
