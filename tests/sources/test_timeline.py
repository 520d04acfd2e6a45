"""Sound stays with its picture, whatever the stamps do."""

import random
from itertools import pairwise
from types import SimpleNamespace

import pytest

from saccade_server.sources import clocks
from saccade_server.sources.timeline import Timeline, TrackClock

FRAME_S = 0.04
PACKET_S = 0.02


def heard(monkeypatch, picture_stamp, sound_stamp, lead_s, live, seconds=20):
    """Each kept packet's true time and given time, and each frame's time. Stamps are functions of time."""
    now = SimpleNamespace(t=0.0)
    monkeypatch.setattr(clocks, "time", SimpleNamespace(perf_counter=lambda: now.t))
    clock = clocks.ArrivalClock() if live else clocks.FileClock(1 / FRAME_S, lambda stamp, gap_s: 0)
    timeline = Timeline(picture_stamp(0), may_jump=True)
    track = TrackClock(timeline)
    packets = [n * PACKET_S for n in range(round(seconds / PACKET_S))]
    kept = {}
    frames = []
    for n in range(round(seconds / FRAME_S)):
        now.t = n * FRAME_S
        frames.append(clock.time_of(picture_stamp(now.t)))
        timeline.add_frame(frames[-1], picture_stamp(now.t), clock.offset)
        while packets and packets[0] <= now.t + lead_s and track.is_ready(sound_stamp(packets[0])):
            true_t = packets.pop(0)
            if (t := track.time_of(sound_stamp(true_t), PACKET_S)) is not None:
                kept[true_t] = t
    return kept, frames


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("seed", range(15))
def test_sound_follows_every_jump_whether_it_comes_before_or_after_the_picture(monkeypatch, seed, live):
    chance = random.Random(seed)
    jumps = [chance.choice([-2, -3000, 90, 3600, 2**33 / 90_000]) for _ in range(10)]

    def stamp(t):
        return 500 + t + sum(jumps[: int((t + 1e-6) // 2)])

    kept, _ = heard(monkeypatch, stamp, stamp, chance.uniform(-0.9, 0.9), live)
    assert len(kept) > 940
    assert list(kept.values()) == pytest.approx(list(kept), abs=0.011)


@pytest.mark.parametrize("speed", [0.8, 1.25])
def test_sound_follows_a_live_clock_that_corrects_the_stamps(monkeypatch, speed):
    kept, frames = heard(monkeypatch, lambda t: t * speed, lambda t: t * speed, 0, live=True)
    assert abs(frames[-1] - 20) < 2.1
    assert max(kept) > 19.9
    assert all(before < after for before, after in pairwise(kept.values()))
    assert list(kept.values()) == pytest.approx([frames[int(t / FRAME_S)] for t in kept], abs=0.07)


@pytest.mark.parametrize(
    ("picture_stamp", "sound_stamp"),
    [
        (lambda t: t, lambda t: t + 7000),
        (lambda t: t, lambda t: t % 8),
        (lambda t: t % 8, lambda t: t),
        (lambda t: t, lambda t: t + 900 * (5 < t < 5.03)),
        (lambda t: t + 900 * (5 < t < 5.05), lambda t: t),
    ],
)
def test_a_jump_in_only_one_of_them_costs_no_sound(monkeypatch, picture_stamp, sound_stamp):
    kept, _ = heard(monkeypatch, picture_stamp, sound_stamp, 0, live=True)
    assert len(kept) > 990
    assert list(kept.values()) == pytest.approx(list(kept), abs=0.03)
