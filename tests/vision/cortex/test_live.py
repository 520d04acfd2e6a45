"""The cortex in the eye, on generated scenes."""

import numpy as np
import pytest

from benchmarks.cortex import scenes
from benchmarks.cortex.accuracy import direction_errors, shares_on, two_ways
from benchmarks.cortex.scenes import Mover, film
from saccade_server import Config, Eye
from tests.support import backdrop

PHOTO = backdrop(640, 480)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("px_per_frame", [1, 3, 8])
def test_direction_is_within_15_degrees(rng, px_per_frame):
    for i in range(8):
        errors = direction_errors(PHOTO, rng, scenes.any_thing(rng, i), 45 * i, px_per_frame)
        assert np.median(errors) <= 15, (45 * i, errors)


@pytest.mark.parametrize("how", [{"fps": 5}, {"fps": 10}, {"fps": 60}, {"pan_px_per_s": 60}], ids=str)
def test_direction_holds_at_other_rates_and_while_panning(rng, how):
    for degrees in (20, 250):
        assert np.median(direction_errors(PHOTO, rng, scenes.square(rng, 48, 100), degrees, 4, **how)) <= 15


@pytest.mark.parametrize("weather", [scenes.blinking, scenes.snow, scenes.rain, scenes.static])
def test_gaze_stays_on_the_mover_only_with_the_cortex(rng, weather):
    shares = []
    for i in range(3):
        mover = Mover(scenes.any_thing(rng, i), scenes.circling(rng))
        frames = film(PHOTO, rng, [mover], 2.5, weather(rng))
        shares.append(shares_on(frames, mover, [Config(cortex=True), Config()]))
    with_cortex, without = np.mean(shares, axis=0)
    assert with_cortex >= 0.9
    assert without < with_cortex - 0.1


def test_gaze_stays_on_the_mover_in_thick_snow_only_with_the_cortex(rng):
    shares = []
    for i in range(8):
        mover = Mover(scenes.any_thing(rng, i), scenes.circling(rng, rng.uniform(60, 200)))
        frames = film(PHOTO, rng, [mover], 3, scenes.snow(rng, 800))
        shares.append(shares_on(frames, mover, [Config(cortex=True), Config()]))
    with_cortex, without = np.mean(shares, axis=0)
    assert with_cortex >= 0.93
    assert without < with_cortex - 0.3


@pytest.mark.parametrize("weather", [None, scenes.blinking])
def test_nothing_moves_so_direction_is_null_and_no_fixation_is_for_motion(rng, weather):
    eye = Eye(Config(cortex=True))
    events = [
        e for frame, t in film(PHOTO, rng, [], 2, weather and weather(rng)) for e in eye.step(frame, t).events
    ]
    assert not [e for e in events if e.type == "fixation" and e.cause == "motion"]
    assert {e.to_dict()["direction_deg"] for e in events if e.type in ("gaze", "fixation")} == {None}


def test_direction_goes_null_soon_after_the_mover_stops(rng):
    mover = Mover(scenes.square(rng, 48, 128), lambda t: (200 + 120 * min(t, 1), 240))
    eye = Eye(Config(cortex=True))
    seen = [eye.step(frame, t).events[-1].direction_deg for frame, t in film(PHOTO, rng, [mover], 1.7)]
    assert None not in seen[10:30]
    assert set(seen[42:]) == {None}


@pytest.mark.parametrize(("wanted", "other"), [(0, 180), (90, 0), (225, 285)])
def test_a_wanted_direction_passes_over_a_bolder_mover(rng, wanted, other):
    movers = two_ways(rng, wanted, other)
    configs = [Config(cortex=True, direction_deg=degrees) for degrees in (wanted, other)]
    asked_for_it, asked_for_the_other = shares_on(film(PHOTO, rng, movers, 2), movers[0], configs)
    assert asked_for_it >= 0.9
    assert asked_for_the_other <= 0.1


def test_the_flow_shows_the_mover_and_the_spikes_of_its_direction(rng):
    mover = Mover(scenes.square(rng, 48, 128), scenes.straight(90, 120, 1))
    eye = Eye(Config(cortex=True))
    for frame, t in film(PHOTO, rng, [mover], 1):
        eye.step(frame, t)
    flow = eye.inspect().flow
    col, row = (int(at / 16) for at in mover.centre_at(1))
    assert flow.direction_deg.shape == flow.coherence.shape == (30, 40)
    assert flow.direction_deg[row, col] == pytest.approx(90, abs=15)
    assert flow.coherence[row, col] > 0.9 and flow.coherence.mean() < 0.08
    assert flow.spikes[2, -10:].all() and not flow.spikes[6].any() and not flow.spikes[:, :30].any()


def test_a_large_mover_is_not_taken_for_weather(rng):
    mover = Mover(scenes.square(rng, 300, 100), scenes.straight(180, 90, 1.5))
    eye = Eye(Config(cortex=True))
    gazes = [eye.step(frame, t).events[-1] for frame, t in film(PHOTO, rng, [mover], 1.5)][15:]
    assert np.mean([mover.holds(g.x, g.y, g.t) for g in gazes]) > 0.9
    assert np.mean([g.direction_deg is not None and abs(g.direction_deg - 180) < 15 for g in gazes]) > 0.8
