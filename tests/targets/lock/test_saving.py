import json
import math
from pathlib import Path

import cv2
import numpy as np
import pytest

from benchmarks.lock.scenes import Sprite, chequer, film
from saccade_server import Eye
from saccade_server.errors import InputError
from saccade_server.targets import store
from tests.support import backdrop, saccade
from tests.targets.lock.watching import SCENERY, TARGET, assert_on_target, during, lock_event, states, watch
from tests.targets.population import scenes as badges

SAMPLE = Path(__file__).parents[2] / "samples/lock_v1.npz"  # TARGET, named "kite"
ELSEWHERE = backdrop(400, 300, seed=5)


def sliding(t):
    return [Sprite(TARGET, 100 + 60 * t, 150)]


def eye_with(target):
    eye = Eye()
    eye.load_target(target)
    return eye


def save_kite(path):
    eye = Eye()
    eye.lock(100, 150, 40, 40, name="kite")
    watch(sliding, 1, eye=eye)
    eye.save_target(path)
    return path


@pytest.mark.parametrize("zoom", [0.55, 1, 1.9])
def test_a_saved_lock_is_found_in_another_scene(tmp_path, zoom):
    def arriving(t):
        return [Sprite(chequer(9, 40), 80, 80)] if t < 0.5 else [Sprite(TARGET, 290, 200, zoom)]

    eye = eye_with(save_kite(tmp_path / "saved.npz"))
    events = watch(arriving, 1.5, eye=eye, scenery=ELSEWHERE, fps=15, light=lambda t: 0.7)
    assert states(during(events, 0, 0.5)) == {"searching"}
    assert_on_target(during(events, 1.2), arriving)
    assert events[-1].target == "kite"


@pytest.mark.parametrize("version", range(1, store.VERSION + 1))
def test_every_format_still_locks_and_can_be_saved_again(tmp_path, version):
    eye_with(SAMPLE.with_stem(f"lock_v{version}")).save_target(tmp_path / "again.npz")
    events = watch(sliding, 1, eye=eye_with(tmp_path / "again.npz"), scenery=ELSEWHERE)
    assert_on_target(during(events, 0.5), sliding)


def test_loading_and_saving_changes_nothing(tmp_path):
    eye_with(save_kite(tmp_path / "a.npz")).save_target(tmp_path / "b.npz")
    assert (tmp_path / "a.npz").read_bytes() == (tmp_path / "b.npz").read_bytes()


@pytest.mark.parametrize(
    "change",
    [
        {"kind": "sketch"},
        {"name": "two\nlines"},
        {"cell": math.nan},
        {"size": np.array([24.0, 3.0])},
        {"usual": np.zeros(2)},
        {"weights": np.zeros((9, 6, 5), np.int8)},
    ],
    ids=lambda change: next(iter(change)),
)
def test_an_inconsistent_file_is_refused(tmp_path, change):
    arrays = store.load(SAMPLE).arrays | change
    store.write(tmp_path / "bad.npz", store.pack(arrays.pop("kind"), arrays))
    with pytest.raises(InputError, match="inconsistent"):
        eye_with(tmp_path / "bad.npz")


@pytest.mark.parametrize(("scale", "fps"), [(0.55, 30), (1, 10), (1, 60), (1.9, 10)])
def test_a_trained_target_is_locked_lost_and_found_again(scale, fps):
    eye, size, events, misses = eye_with(badges.SAMPLE), (480, 360), [], []
    for t in np.arange(0, 3.3, 1 / fps):
        place = (90 + 120 * t, 100) if t < 1.2 else (380, 260)
        hidden = 1.2 <= t < 2.5
        frame = badges.empty(3, size) if hidden else badges.scene(3, scale, size, place).image
        events.append(event := lock_event(eye.step(frame, t)))
        if 0.5 <= t < 1.2 or t >= 3:
            misses.append(math.dist((event.x, event.y), place))
    assert states(during(events, 0.5, 1.2) + during(events, 3)) == {"locked"}
    assert states(during(events, 1.7, 2.5)) == {"lost"}
    assert max(misses) < 3
    assert events[-1].target == "trained_v1"


def test_a_trained_target_is_held_through_a_turn_that_it_never_saw():
    eye, badge = eye_with(badges.SAMPLE), badges.badge(np.random.default_rng(0))
    picture = cv2.cvtColor(cv2.resize(badge, (72, 72), interpolation=cv2.INTER_AREA), cv2.COLOR_GRAY2BGR)

    def turning(t):
        return [Sprite(picture, 120 + 30 * t, 150, turn_deg=40 * max(t - 1.5, 0))]

    events = watch(turning, 3.5, eye=eye, fps=15)
    assert events[-1].confidence <= 0.5
    assert_on_target(during(events, 0.5), turning, 12)


@pytest.mark.parametrize("flags", [("--lock", "80,130,40,40"), ("--target", SAMPLE)], ids=["box", "file"])
def test_analyze_follows_a_target_through_a_video(tmp_path, flags):
    writer = cv2.VideoWriter(str(tmp_path / "clip.avi"), cv2.VideoWriter.fourcc(*"MJPG"), 20, (400, 300))
    for frame, _ in film(SCENERY, sliding, 1, fps=20):
        writer.write(frame)
    writer.release()
    done = saccade("analyze", tmp_path / "clip.avi", *flags)
    *_, lock, gaze = map(json.loads, done.stdout.splitlines())
    assert (lock["state"], gaze["mode"]) == ("locked", "lock")
    assert math.dist((gaze["x"], gaze["y"]), sliding(gaze["t"])[0][1:3]) < 3
