"""Whom to show. The choice is a vote of the frames about now: mostly later ones, if any are known."""

from collections import defaultdict
from collections.abc import Sequence

from saccade_server.framing.scene import Key, Kind, Scene

EYE_LAG_S, LONGEST_LAG_S = 0.3, 1.0  # how long after the first word the eye reaches a speaker
TURN_S = 1.4  # with look-ahead, the stretch in which someone must lead to get a shot
ONSET_S = 0.25  # over which the start of speech shows
LEAST_TURN_S = 0.5  # without
MAJORITY = 0.85


def opening_lead(scenes: Sequence[Scene]) -> Key | None:
    """Who gets the first shot of a scene. `scenes` start now."""
    votes: dict[Key, float] = defaultdict(float)
    for scene in scenes:
        if scene.lead:  # the eye needs a moment to find the best, and anything beats the scenery
            settled = (EYE_LAG_S + scene.t - scenes[0].t) ** 3
            votes[scene.lead] += settled * (0.01 if scene.lead[0] == Kind.SCENERY else 1)
    if scenes[0].lead and scenes[0].lead[0] == Kind.LOCK:
        return scenes[0].lead
    return max(votes, key=votes.__getitem__, default=None)


def next_lead(shown: Key | None, past: Sequence[Scene], ahead: Sequence[Scene]) -> Key | None:
    """Who should be on screen now. `past` ends with this frame."""
    now = past[-1]
    if now.lead and now.lead[0] == Kind.LOCK and not (shown and shown[0] == Kind.LOCK):
        return now.lead
    rival = _elected(shown, past, ahead, EYE_LAG_S)
    if rival == shown and ahead:
        early = _elected(shown, past, ahead, LONGEST_LAG_S)
        return early if early and early != shown and _starts_to_speak(early, now, ahead) else shown
    return rival


def _elected(shown: Key | None, past: Sequence[Scene], ahead: Sequence[Scene], lag_s: float) -> Key | None:
    now = past[-1]
    end_t = min((ahead or past)[-1].t, now.t + lag_s + TURN_S)
    start_t = min(end_t - LEAST_TURN_S, now.t + lag_s)
    leads = [scene.lead for scene in (*past, *ahead) if start_t <= scene.t <= end_t]
    rival = leads[0] if leads else None
    if rival is None or rival not in now.figures or (shown and rival[0] == Kind.SCENERY):
        return shown
    # An empty picture is worse than a short turn.
    needed = MAJORITY if shown in now.figures else 0.5
    return rival if leads.count(rival) >= needed * len(leads) else shown


def _starts_to_speak(key: Key, now: Scene, ahead: Sequence[Scene]) -> bool:
    """Whether a fair part of the rise that will draw the eye comes in the next moment."""
    before = now.figures[key].speech
    rises = [(scene.t - now.t, scene.figures[key].speech - before) for scene in ahead if key in scene.figures]
    soon = max((rise for after_s, rise in rises if after_s <= ONSET_S), default=0.0)
    return soon > 0.15 * max((rise for _, rise in rises), default=0.0) > 0
