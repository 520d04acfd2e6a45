"""Whom to show. The choice is a vote of the frames about now: mostly later ones, if any are known."""

from collections import Counter
from collections.abc import Sequence

from saccade_server.framing.scene import Key, Kind, Scene

EYE_LAG_S = 0.8  # the eye reaches a speaker about this long after the first word
TURN_S = 1.2  # with look-ahead, the stretch in which someone must lead to get a shot
LEAST_TURN_S = 0.5  # without
MAJORITY = 0.75


def opening_lead(scenes: Sequence[Scene]) -> Key | None:
    """Who gets the first shot of a scene. `scenes` start now."""
    votes: Counter[Key] = Counter()
    for scene in scenes:
        if scene.lead:  # the eye needs a moment to find the best, and anything beats the scenery
            settled = scene.t - scenes[0].t >= EYE_LAG_S
            votes[scene.lead] += (3 if settled else 1) * (1 if scene.lead[0] == Kind.SCENERY else 10)
    if scenes[0].lead and scenes[0].lead[0] == Kind.LOCK:
        return scenes[0].lead
    return max(votes, key=votes.__getitem__, default=None)


def next_lead(shown: Key | None, past: Sequence[Scene], ahead: Sequence[Scene]) -> Key | None:
    """Who should be on screen now. `past` ends with this frame."""
    now = past[-1]
    if now.lead and now.lead[0] == Kind.LOCK and not (shown and shown[0] == Kind.LOCK):
        return now.lead
    end_t = min((ahead or past)[-1].t, now.t + EYE_LAG_S + TURN_S)
    start_t = min(end_t - LEAST_TURN_S, now.t + EYE_LAG_S)
    leads = [scene.lead for scene in (*past, *ahead) if start_t <= scene.t <= end_t]
    rival = leads[0] if leads else None
    if rival is None or rival not in now.figures or (shown and rival[0] == Kind.SCENERY):
        return shown
    # An empty picture is worse than a short turn.
    needed = MAJORITY if shown in now.figures else 0.5
    return rival if leads.count(rival) >= needed * len(leads) else shown
