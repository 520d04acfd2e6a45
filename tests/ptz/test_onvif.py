import socket
import tracemalloc
from datetime import timedelta

import pytest
from lxml import etree

from saccade_server.ptz import STOP, HeadError, Speeds
from saccade_server.ptz.head import LoginError
from tests.ptz.onvif_camera import NAMESPACES, PASSWORD, OnvifCamera, schema_of
from tests.ptz.support import opened

FIELD_OF_VIEW = (
    "<tt:RelativePanTiltTranslationSpace>"
    "<tt:URI>http://www.onvif.org/ver10/tptz/PanTiltSpaces/TranslationSpaceFov</tt:URI>"
    "<tt:XRange><tt:Min>-100</tt:Min><tt:Max>100</tt:Max></tt:XRange></tt:RelativePanTiltTranslationSpace>"
)
BASIC = 'Basic realm="a, Digest b"'
DIGEST = 'Digest realm="cam", nonce="n", qop="auth"'
QUIRKS = {
    "none": {},
    "only continuous moves": {
        "lacks": ("GetStatus", "RelativeMove", "GetConfigurationOptions", "GetServices")
    },
    "field-of-view moves of 100, advertised and refused": {"relative_spaces": FIELD_OF_VIEW},
    "speeds of 100": {"top": 100},
    "moving for ever": {"status": "<tt:MoveStatus><tt:PanTilt>MOVING</tt:PanTilt></tt:MoveStatus>"},
    "a malformed status": {"status": "<tt:MoveStatus>"},
    "a wrong clock": {"clock_error": timedelta(days=-9000)},
    "a wrong clock behind the password": {"clock_error": timedelta(hours=7), "time_needs_login": True},
    "a right clock behind the password": {"time_needs_login": True},
    "no clock": {"lacks": ("GetSystemDateAndTime",)},
    "HTTP digest": {"http_digest": True},
    "no password": {"password": None},
    "no capabilities": {"lacks": ("GetCapabilities",)},
    "a timeout refused": {"takes_timeout": False},
    "Stop ignored": {"obeys_stop": False},
    "Stop refused": {"lacks": ("Stop",)},
    "a speed of zero ignored": {"obeys_zero": False},
    "closes after each answer": {"closes": "after an answer"},
    "closes when idle": {"closes": "when idle"},
    "closes, with HTTP digest": {"closes": "when idle", "http_digest": True},
    "Media2 alone": {"media": ["media2"], "listed_media": ["media2"]},
    "Media2 alone, with Media listed": {"media": ["media2"]},
    "Media2 alone, with a wrong clock": {"media": ["media2"], "clock_error": timedelta(days=3)},
    "Media alone": {"media": ["media"], "listed_media": ["media"]},
    "a trailing NUL": {"garble": lambda xml: xml + b"\0"},
    "an unbound prefix": {"garble": lambda xml: xml.replace(b"xmlns:tt=", b"xmlns:other=")},
    "a GBK name": {"garble": lambda xml: xml.replace(b"Yard", "院子".encode("gbk"))},
    "a bare ampersand": {"garble": lambda xml: xml.replace(b"Yard", b"Yard & gate")},
    "gzip, unasked": {"encoding": "gzip"},
    "deflate, unasked": {"encoding": "deflate"},
    "Basic before Digest": {"http_digest": True, "challenges": [BASIC, DIGEST]},
    "Basic before Digest in one header": {"http_digest": True, "challenges": [f"{BASIC}, {DIGEST}"]},
    "an unknown Digest first": {"http_digest": True, "challenges": [f"{DIGEST}, algorithm=SM3", DIGEST]},
}


@pytest.mark.parametrize("quirks", QUIRKS.values(), ids=QUIRKS)
def test_it_turns_and_stops_whatever_the_quirk(quirks):
    with OnvifCamera(**quirks) as camera, opened(camera.address) as head:
        for speeds in (
            Speeds(0.25, -0.5),
            Speeds(-1, 0, 0.5),
            Speeds(0, 0, -0.5),
            Speeds(0.01, 0, 0),
            Speeds(1, 1, 1),
        ):
            head.move(speeds)
            assert camera.speeds == speeds
        head.stop()
        head.check()
        assert camera.speeds == STOP
        assert not camera.requests("GetStatus") + camera.requests("RelativeMove")
        assert camera.refused_logins == 0


def test_the_schemas_refuse_a_wrong_request():
    def stop(inside):
        return etree.fromstring(f'<Stop xmlns="{NAMESPACES["ptz"]}">{inside}</Stop>')

    assert schema_of("ptz").validate(stop("<ProfileToken>a</ProfileToken><Zoom>true</Zoom>"))
    assert not schema_of("ptz").validate(stop("<Zoom>true</Zoom>"))
    assert not schema_of("ptz").validate(stop("<ProfileToken>a</ProfileToken><Zoom>yes</Zoom>"))


def test_a_move_carries_a_timeout_and_names_the_profile_that_turns():
    with OnvifCamera() as camera:
        for suffix, profile in (("", "main"), ("/?profile=second%20lens", "second lens")):
            with opened(camera.address + suffix) as head:
                head.move(Speeds(0.5))
            request = camera.requests("ContinuousMove")[-1]
            assert (request.findtext("{*}Timeout"), request.findtext("{*}ProfileToken")) == ("PT2S", profile)
        with (
            pytest.raises(HeadError, match="choose from fixed lens, main"),
            opened(camera.address + "?profile=x"),
        ):
            pass


@pytest.mark.parametrize(
    ("timeouts_s", "stated", "sent"),
    [((5, 60), True, "PT5S"), ((7, 9), True, "PT7S"), ((0, 1), True, "PT1S"), ((5, 60), False, "PT5S")],
)
def test_the_timeout_is_one_that_the_camera_takes(timeouts_s, stated, sent):
    with OnvifCamera(timeouts_s=timeouts_s, states_timeouts=stated) as camera, opened(camera.address) as head:
        for _ in range(3):
            head.move(Speeds(0.5))
            assert camera.requests("ContinuousMove")[-1].findtext("{*}Timeout") == sent
        assert len(camera.requests("ContinuousMove")) == (3 if stated else 5)


@pytest.mark.parametrize(
    ("quirks", "first"),
    [
        ({}, "Stop"),
        ({"http_digest": True}, "Stop"),
        ({"takes_timeout": False}, "Stop"),
        ({"lacks": ["Stop"]}, "ContinuousMove"),
    ],
    ids=str,
)
def test_a_move_takes_one_round_trip_and_a_stop_acts_with_its_first(quirks, first):
    with OnvifCamera(**quirks) as camera, opened(camera.address) as head:
        for _ in range(2):
            head.move(Speeds(0.5, 0, 0.5))
            head.stop()
        camera.calls.clear()
        camera.posts = 0
        head.move(Speeds(0.5, 0, 0.5))
        head.stop()
        assert [name for name, _ in camera.calls[:2]] == ["ContinuousMove", first]
        assert camera.posts == 3


@pytest.mark.parametrize("flood", ["endless", "endless chunks", "announced", "compressed"])
def test_an_answer_that_is_too_long_is_refused_and_not_kept(flood):
    with OnvifCamera() as camera, opened(camera.address) as head:
        camera.flood = flood
        tracemalloc.start()
        try:
            with pytest.raises(HeadError, match="over 2 MiB") as caught:
                head.check()
            kept_bytes, peak_bytes = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
        assert caught.value and kept_bytes < 2 * 2**20 and peak_bytes < 10 * 2**20
        camera.flood = None
        head.check()


def test_a_password_is_never_sent_in_the_clear():
    with (
        OnvifCamera(http_digest=True, challenges=[BASIC]) as camera,
        pytest.raises(LoginError, match="from Basic to Digest"),
        opened(camera.address),
    ):
        pass


def test_a_camera_without_zoom_turns_all_the_same():
    with OnvifCamera(has_zoom=False) as camera, opened(camera.address) as head:
        head.move(Speeds(0, 0, 0.5))
        head.move(Speeds(0.5, 0, 0.5))
        assert camera.speeds == Speeds(0.5)
        assert camera.requests("ContinuousMove")[-1].findtext("{*}Timeout")
        head.stop()
        assert camera.speeds == STOP


def test_an_address_behind_a_nat_is_rewritten():
    with OnvifCamera() as private, OnvifCamera(reported=f"127.0.0.1:{private.port}") as camera:
        with opened(camera.address) as head:
            head.move(Speeds(0.5))
        assert camera.speeds == Speeds(0.5) and not private.calls


def test_neither_a_redirect_nor_a_proxy_is_followed(monkeypatch):
    with (
        OnvifCamera() as other,
        OnvifCamera(redirect=f"http://127.0.0.1:{other.port}/onvif/device_service") as camera,
    ):
        monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{other.port}")
        with pytest.raises(HeadError, match="redirects"), opened(camera.address):
            pass
        assert not other.calls


@pytest.mark.parametrize("quirks", [{}, {"time_needs_login": True}, {"http_digest": True}])
def test_a_wrong_password_is_named_and_hidden(quirks):
    with OnvifCamera(password="another", **quirks) as camera:
        with pytest.raises(LoginError, match="user name or password") as caught, opened(camera.address):
            pass
        assert camera.refused_logins <= 1
    assert "s3cr" not in str(caught.value)


def test_a_password_may_be_pasted_as_it_is():
    with OnvifCamera() as camera, opened(f"ONVIF://admin:{PASSWORD}@127.0.0.1:{camera.port}") as head:
        assert head.address == f"onvif://127.0.0.1:{camera.port}"


def test_other_faults_are_named(monkeypatch):
    with OnvifCamera(has_ptz=False) as camera:
        with pytest.raises(HeadError, match="no PTZ service"), opened(camera.address):
            pass
        with pytest.raises(LoginError, match="wants a login"), opened(f"onvif://127.0.0.1:{camera.port}"):
            pass
    monkeypatch.setattr("saccade_server.ptz.heads.soap.TIMEOUT_S", 0.1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"onvif://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(HeadError, match=r"cannot reach .*refused"), opened(address):
            pass
        silent.listen()
        with pytest.raises(HeadError, match="did not answer"), opened(address):
            pass
