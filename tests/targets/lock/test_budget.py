from collections import Counter

import cv2
import pytest

from benchmarks.lock.scenes import Sprite, chequer, film
from saccade_server import Eye
from saccade_server.targets.lock import SearchBudget
from saccade_server.targets.lock.appearance import TargetModel
from saccade_server.targets.lock.budget import CONFIRMING, JUST_LOST, LONG_LOST
from tests.targets.lock.watching import SCENERY

WALL = cv2.resize(SCENERY, (800, 600))
THINGS = [Sprite(chequer(n + 20, 40), 100 + n % 4 * 200, 75 + n // 4 * 150) for n in range(16)]


def eye_on(things):
    eye = Eye()
    for thing in things:
        eye.lock(thing.x, thing.y, 40, 40, add=True)
    return eye


def test_one_missing_target_has_the_whole_search():
    assert SearchBudget().shares({1: 0.0, 2: LONG_LOST, 3: 0.0}) == {2: 1.0}


def test_likelier_searches_have_more_turns_and_none_starves():
    budget = SearchBudget()
    weights = dict(enumerate([CONFIRMING] * 3 + [JUST_LOST] * 3 + [LONG_LOST] * 10))
    frames = [budget.shares(weights) for _ in range(100)]
    turns = Counter(key for shares in frames for key, share in shares.items() if share)
    assert all(sum(shares.values()) <= 1 for shares in frames)
    assert turns[0] > turns[3] > turns[6]
    assert min(turns[key] for key in weights) >= 5


@pytest.mark.parametrize("fps", [3, 10, 30])
def test_sixteen_lost_locks_search_no_more_in_a_frame_than_one_can(monkeypatch, fps):
    cells = []
    search = TargetModel.search

    def counted(model, window, *args, **named):
        cells[-1] += window.energy.size
        return search(model, window, *args, **named)

    def most_cells(things, fps):
        eye = eye_on(things)
        cells.clear()
        for frame, t in film(WALL, lambda t: things * (t < 0.4), 2.5, fps):
            cells.append(0)
            eye.step(frame, t)
        return max(cells[round(1.3 * fps) :])

    monkeypatch.setattr(TargetModel, "search", counted)
    assert 0 < most_cells(THINGS, fps) <= most_cells(THINGS[:1], 10)


@pytest.mark.parametrize("fps", [10, 25])
def test_sixteen_lost_targets_are_all_found_in_each_others_places(fps):
    def script(t):
        moved = [thing._replace(x=800 - thing.x, y=600 - thing.y) for thing in THINGS]
        return THINGS if t < 0.4 else moved * (t > 2)

    eye = eye_on(THINGS)
    *_, last = (eye.step(frame, t) for frame, t in film(WALL, script, 2 + 100 / fps, fps))
    events = [event for event in last.events if event.type == "lock"]
    assert [event.state for event in events] == ["locked"] * 16
    assert [event.x for event in events] == pytest.approx([thing.x for thing in script(9)], abs=5)
    assert [event.y for event in events] == pytest.approx([thing.y for thing in script(9)], abs=5)
