"""Whatever is fed to an eye, its events keep their promises. CI also runs this with bounds checking on."""

import math
from itertools import pairwise

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from saccade_server import Config, Eye
from saccade_server.events import parse_event

sides = st.one_of(st.integers(1, 20), st.integers(1, 400))
shapes = st.one_of(st.tuples(sides, sides), st.sampled_from([(1, 5000), (5000, 1), (3, 2000), (481, 643)]))
channels = st.sampled_from([(), (1,), (3,), (4,)])
intervals = st.sampled_from([0, 1e-9, 1 / 120, 1 / 30, 1 / 30, 0.2, 3, 1e6])
configs = st.builds(
    Config,
    profile=st.sampled_from(["default", "default", "paper"]),
    fovea_px=st.sampled_from([16, 255, 256]),
    when_still=st.sampled_from(["explore", "rest", "home"]),
    ignore=st.lists(st.tuples(*[st.floats(-50, 300)] * 2, *[st.floats(1, 300)] * 2), max_size=2),
    pursuit=st.booleans(),
    cortex=st.booleans(),
    noise_floor=st.sampled_from([0, 7]),
    habituation_s=st.sampled_from([0, 1e-6, 10]),
    patience_s=st.sampled_from([0, 1.5]),
    fov_deg=st.sampled_from([None, 179.0]),
)


def frames(rng, shape):
    """Noise, blanks, a mover and a jolted camera, in any order."""
    scene = rng.integers(0, 256, shape, np.uint8) // rng.choice([1, 16]).astype(np.uint8)
    while True:
        frame, (y, x) = scene.copy(), rng.integers(0, shape[:2])
        match rng.integers(6):
            case 0:
                frame[:] = rng.choice([0, 255])
            case 1:
                frame = np.roll(frame, (y // 4, x // 4), (0, 1))
            case 2 | 3:
                frame[y : y + 30, x : x + 30] = 255
        yield frame


@settings(max_examples=150)
@given(
    configs,
    st.lists(
        st.tuples(shapes, channels, st.lists(intervals, min_size=1, max_size=14)), min_size=1, max_size=2
    ),
    st.integers(0, 999),
)
def test_any_frames_give_orderly_events_and_a_gaze_in_the_frame(config, shots, seed):
    eye, rng, t, events = Eye(config), np.random.default_rng(seed), 0.0, []
    for (height, width), depth, steps in shots:
        for dt, frame in zip(steps, frames(rng, (height, width, *depth)), strict=False):
            t += dt
            glance = eye.step(frame, t)
            assert 0 <= glance.x <= width - 1
            assert 0 <= glance.y <= height - 1
            assert glance.fovea.shape[:2] == (config.fovea_px, config.fovea_px)
            assert glance.events[-1].type == "gaze"
            events += glance.events
        maps = eye.inspect().maps
        assert np.isfinite(maps.retina).all()
        assert math.isfinite(maps.threshold + maps.colliculus.sum())
    assert [event.seq for event in events] == list(range(len(events)))
    for event, following in pairwise(events):
        assert parse_event(event.to_json()) == event
        if event.type == "saccade":
            assert (following.type, following.x, following.y) == ("fixation", event.x, event.y)
