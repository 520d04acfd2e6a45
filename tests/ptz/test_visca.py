import itertools
import socket
import sys

import pytest

from saccade_server.ptz import STOP, HeadError, Speeds
from saccade_server.ptz.heads.visca_links import DatagramLink, StreamLink
from tests.ptz.support import opened
from tests.ptz.visca_camera import SCHEMES, ViscaCamera

schemes = pytest.mark.parametrize("scheme", SCHEMES)
datagrams = pytest.mark.parametrize("scheme", SCHEMES[1:])


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(DatagramLink, "timeouts_s", (0.02, 0.05, 0.25))
    monkeypatch.setattr(StreamLink, "timeouts_s", (0.3,))


@schemes
@pytest.mark.parametrize("quirks", [{}, {"acknowledges": False}, {"busy": 2}, {"dribbles": True}], ids=str)
def test_it_turns_and_stops(scheme, quirks):
    with ViscaCamera(scheme, **quirks) as camera, opened(camera.address) as head:
        for speeds in (
            Speeds(0.25, -0.5),
            Speeds(-1, 0, 0.5),
            Speeds(0, 0, -1 / 8),
            Speeds(1 / 24),
            Speeds(1, 1, 1),
        ):
            head.move(speeds)
            head.check()
            assert camera.speeds == speeds
        head.stop()
        head.check()
        assert camera.speeds == STOP


def test_the_bytes_are_those_of_the_command_list():
    with ViscaCamera("visca+tcp") as camera, opened(camera.address) as head:
        head.move(Speeds(-0.5, 0.25, 1))
        head.stop()
    assert [message.hex() for message in camera.messages[1:]] == [
        "810106010c050101ff",
        "8101040727ff",
        "8101060101010303ff",
        "8101040700ff",
    ]


@datagrams
def test_a_lost_stop_is_sent_again(scheme):
    with ViscaCamera(scheme) as camera, opened(camera.address) as head:
        head.move(Speeds(0.5))
        camera.lose = 2
        head.stop()
        assert camera.speeds == STOP


@pytest.mark.parametrize(
    ("scheme", "quirks"),
    [
        ("visca+ip", {}),
        ("visca+ip", {"numbering": lambda _: 0}),
        ("visca+ip", {"numbering": lambda _: 1}),
        ("visca+udp", {}),
        ("visca+udp", {"acknowledges": False}),
    ],
)
def test_a_late_reply_is_not_taken_for_that_of_a_lost_stop(scheme, quirks):
    with ViscaCamera(scheme, **quirks) as camera, opened(camera.address) as head:
        camera.fates = ["late", "late", "lost"]
        head.move(Speeds(0.5))
        head.stop()
        assert camera.speeds == STOP

        head.move(Speeds(0.5, 0, 0.5))
        camera.fates = ["late", "late", "lost"]
        head.move(Speeds(0.5))
        assert camera.speeds == Speeds(0.5)


@datagrams
def test_a_stop_returns_only_when_the_head_has_stopped_whatever_is_late_or_lost(scheme, monkeypatch):
    monkeypatch.setattr(DatagramLink, "timeouts_s", (0.005,) * 6 + (5,))
    with ViscaCamera(scheme) as camera, opened(camera.address) as head:
        for fates in itertools.product([None, "late", "lost"], repeat=4):
            camera.fates = list(fates)
            head.move(Speeds(0.5, 0, 0.5))
            head.stop()
            assert camera.speeds == STOP, fates


def test_replies_with_one_byte_of_the_sequence_number_are_heard():
    with ViscaCamera("visca+ip", numbering=lambda n: n % 256) as camera, opened(camera.address) as head:
        for _ in range(260):
            head.move(Speeds(0.5))
        assert camera.sequence > 256


def test_the_axis_that_moves_is_stopped_first():
    with ViscaCamera("visca+tcp") as camera, opened(camera.address) as head:
        head.move(Speeds(zoom=1))
        camera.on_move = (moves := []).append
        head.stop()
        assert moves == [STOP, STOP]


@datagrams
@pytest.mark.skipif(sys.platform != "linux", reason="needs a second loopback address")
def test_a_taken_port_is_named(scheme, impatient):
    with (
        socket.socket(type=socket.SOCK_DGRAM) as other_controller,
        ViscaCamera(scheme, host="127.0.0.2", answers_to_own_port=True) as camera,
    ):
        other_controller.bind(("127.0.0.1", camera.port))
        with pytest.raises(HeadError, match=f"UDP port {camera.port} .* taken"), opened(camera.address):
            pass


def test_a_restarted_camera_has_its_sequence_reset():
    with ViscaCamera("visca+ip") as camera, opened(camera.address) as head:
        camera.sequence = None
        head.move(Speeds(0.5))
        assert camera.speeds == Speeds(0.5)


@datagrams
@pytest.mark.skipif(sys.platform != "linux", reason="needs a second loopback address")
def test_answers_sent_to_the_cameras_own_port_are_heard(scheme, impatient):
    with (
        ViscaCamera(scheme, host="127.0.0.2", answers_to_own_port=True) as camera,
        opened(camera.address) as head,
    ):
        head.move(Speeds(0.5))
        assert camera.speeds == Speeds(0.5)


def test_a_head_without_zoom_turns_all_the_same():
    with ViscaCamera("visca+tcp", has_zoom=False) as camera, opened(camera.address) as head:
        head.move(Speeds(0.5, 0, 1))
        assert camera.speeds == Speeds(0.5)


@schemes
@pytest.mark.parametrize(("quirk", "cause"), [("mute", "does not answer"), ("standby", "on standby")])
def test_faults_are_named(scheme, quirk, cause, impatient):
    with (
        ViscaCamera(scheme, **{quirk: True}) as camera,
        pytest.raises(HeadError, match=cause),
        opened(camera.address),
    ):
        pass
