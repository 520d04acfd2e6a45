"""The camera counts any message that it does not know as invalid, and so any write to a memory slot."""

import json

import pytest

from saccade_server.ptz import STOP, Speeds
from saccade_server.ptz.head import RefusalError
from tests.ptz.support import opened
from tests.ptz.visca_camera import SCHEMES, ViscaCamera

INQUIRY = b"\x81\x09\x06\x12"
ABSOLUTE = b"\x81\x01\x06\x02"
CANCELS = [b"\x81\x21", b"\x81\x22"]
POSITION = {"pan_tilt": "01230045", "zoom": "2000"}
schemes = pytest.mark.parametrize("scheme", SCHEMES)


def turn(head):
    head.move(Speeds(0.5, 0.25, 0.5))
    head.stop()


@schemes
@pytest.mark.parametrize(
    "quirks",
    [{}, {"nibble_count": 9}, {"nibble_count": 10}, {"has_zoom": False}, {"needs_cancel": True}],
    ids=str,
)
def test_it_returns_to_a_saved_position_after_a_restart(scheme, quirks):
    with ViscaCamera(scheme, **quirks) as camera:
        with opened(camera.address) as head:
            position = json.loads(json.dumps(head.save_position()))
            pose = camera.pan_tilt, camera.zoom
            turn(head)
            assert (camera.pan_tilt, camera.zoom) != pose
        with opened(camera.address) as head:
            assert head.user_presets() == {}
            head.go_to(position)
            camera.arrive()
            assert (camera.pan_tilt, camera.zoom) == pose
            head.drop_position(position)


@schemes
@pytest.mark.parametrize("quirks", [{}, {"needs_cancel": True}, {"lacks": CANCELS}, {"ignores": CANCELS}])
def test_a_stop_or_a_move_ends_the_trip(scheme, quirks):
    with ViscaCamera(scheme, **quirks) as camera, opened(camera.address) as head:
        for speeds in (STOP, Speeds(0.5)):
            head.go_to(POSITION)
            assert len(camera.running) == 2
            head.move(speeds) if any(speeds) else head.stop()
            assert not camera.running and camera.speeds == speeds


@pytest.mark.parametrize("scheme", SCHEMES[1:])
def test_a_lost_cancel_is_sent_again(scheme):
    with ViscaCamera(scheme, needs_cancel=True) as camera, opened(camera.address) as head:
        head.go_to(POSITION)
        camera.lose = 1
        head.stop()
        assert not camera.running


def test_a_camera_that_sends_no_ack_is_not_waited_for(monkeypatch):
    monkeypatch.setattr("saccade_server.ptz.heads.visca_client.BRIEF_WAIT_S", 0.03)
    with ViscaCamera("visca+udp", acknowledges=False) as camera, opened(camera.address) as head:
        head.go_to(POSITION)
        assert len(camera.running) == 2


@schemes
@pytest.mark.parametrize("quirk", ["lacks", "ignores"])
@pytest.mark.parametrize("message", [INQUIRY, ABSOLUTE])
def test_a_camera_without_positions_is_asked_only_once(scheme, quirk, message, monkeypatch):
    monkeypatch.setattr("saccade_server.ptz.heads.visca_client.BRIEF_WAIT_S", 0.06)
    with ViscaCamera(scheme, **{quirk: [message]}) as camera, opened(camera.address) as head:
        turn(head)
        assert head.save_position() is None
        camera.messages.clear()
        assert head.save_position() is None and head.user_presets() == {}
        assert not any(each.startswith(message) for each in camera.messages)
        head.move(Speeds(0.5))
        assert camera.speeds == Speeds(0.5)


@pytest.mark.parametrize(("has_encoders", "pan_tilt"), [(False, 0), (False, 0x1234), (True, 0)])
def test_a_position_that_does_not_follow_the_motors_is_not_used(has_encoders, pan_tilt):
    with (
        ViscaCamera("visca+tcp", has_encoders=has_encoders, pan_tilt=pan_tilt) as camera,
        opened(camera.address) as head,
    ):
        head.user_presets()
        assert pan_tilt or head.save_position() is None
        turn(head)
        assert (head.save_position() is not None) == has_encoders


@pytest.mark.parametrize("position", [{}, {"preset": "1"}, {"pan_tilt": "ff8101043f01"}])
def test_a_position_of_another_kind_is_refused(position):
    with (
        ViscaCamera("visca+tcp") as camera,
        opened(camera.address) as head,
        pytest.raises(RefusalError, match="again"),
    ):
        head.go_to(position)
