import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saccade_server import Eye
from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.ptz import Pilot, Speeds
from saccade_server.ptz.response import Axis, Response
from saccade_server.tracking.flow import FlowTracker
from saccade_server.vision import CameraMotion
from tests.support import backdrop

measurements = st.dictionaries(st.integers(1, 24), st.floats(0.01, 3), min_size=1, max_size=6)


@given(
    measurements, st.sampled_from([1, -1]), st.floats(0.001, 5), st.sampled_from([1, -1]), st.floats(0.01, 5)
)
def test_a_command_turns_the_right_way_and_within_the_limit(measured, sign, speed, way, most):
    axis = Axis(0, sign, 24, measured)
    command = axis.command(way * speed, most, 0)
    assert min(measured) / 24 <= abs(command) <= 1
    assert 0 < way * axis.speed(command, 0) <= max(most, axis.slowest(0)) + 1e-9


@given(st.lists(st.integers(-10, 10), min_size=1, max_size=30), st.integers(1, 30))
def test_the_prediction_is_the_sum_of_the_commands_still_on_their_way(steps, late):
    response = Response([Axis(0, 1, 10, {1: 0.1, 10: 1.0}), None, None], late / 10)
    for tick, step in enumerate(steps):
        response.record(tick / 10, Speeds(step / 10))
    assert response.predicted_pose((2, 0, 0), len(steps) / 10) == pytest.approx(
        [2 + sum(steps[-late:]) / 100, 0, 0]
    )


@given(st.integers(1, 90), st.integers(1, 90), st.floats(-200, 200), st.floats(1, 400))
def test_any_picture_and_any_box_can_be_taken(width, height, place, size):
    random, eye, pilot, patch = np.random.default_rng(0), Eye(), Pilot(), None
    for tick in range(3):
        glance = eye.step(random.integers(0, 256, (height, width), np.uint8), tick / 2)
        assert pilot.step(glance) is None
        patch = patch or FlowTracker(glance.picture, glance.t, Box(place, place, size, size / 2))
        assert np.isfinite(patch.step(glance.picture, glance.t, glance.camera, None) or 0).all()


def test_a_mover_that_is_swept_far_out_of_the_picture_is_merely_lost():
    frame = Frame(backdrop(160, 90))
    flow = FlowTracker(frame, 0, Box(150, 45, 20, 20))
    camera = CameraMotion(40, middle=(80, 45), bend=((0, 0, 0.002, 0, 0), (0, 0, 0, 0.002, 0)))
    for tick in range(1, 45):
        assert flow.step(frame, tick / 30, camera, None) is None
