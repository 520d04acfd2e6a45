import pytest
from hypothesis import given
from hypothesis import strategies as st

from saccade_server.errors import InputError
from saccade_server.files.redact import redact
from saccade_server.live.naming import name_sources
from saccade_server.outputs.mqtt.topics import level


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["0", "/dev/video2", "demo"], {"camera0": "0", "camera2": "/dev/video2", "demo": "demo"}),
        (["door=0", "a/café 1.mp4"], {"door": "0", "café 1": "a/café 1.mp4"}),
        (["demo", "demo", "demo-2=0"], {"demo": "demo", "demo-3": "demo", "demo-2": "0"}),
        (["http://me:p=w@cam:81/v?fps=5"], {"cam": "http://me:p=w@cam:81/v?fps=5"}),
        (["yard=rtsp://cam/v?a=b"], {"yard": "rtsp://cam/v?a=b"}),
    ],
)
def test_sources_get_names(arguments, named):
    assert name_sources(arguments) == named


def test_a_file_may_have_an_equals_sign_in_its_name(tmp_path):
    (path := tmp_path / "fps=30.avi").touch()
    assert name_sources([str(path)]) == {"fps=30": str(path)}


@pytest.mark.parametrize("arguments", [["a=0", "a=1"], ["=0"], ["a="], ["a\n=0"], [""], ["a" * 101 + "=0"]])
def test_unusable_names_are_refused(arguments):
    with pytest.raises(InputError):
        name_sources(arguments)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("rtsp://me:pw@cam/live", "rtsp://***@cam/live"),
        ("http://cam/v.cgi?user=me&pwd=pw&size=2", "http://cam/v.cgi?user=me&pwd=***&size=2"),
        ("rtsp://cam/user=me_password=pw_channel=1", "rtsp://cam/user=me_password=***"),
        ("https://cam/v?access_token=pw", "https://cam/v?access_token=***"),
        ("clips/me@home key=1.mp4", "clips/me@home key=1.mp4"),
    ],
)
def test_secrets_are_hidden_and_nothing_else(text, shown):
    assert redact(text) == shown == redact(shown)


@given(st.text())
def test_no_password_survives_whatever_it_holds(password):
    assert redact(f"rtsp://me:{password}@cam/live") == "rtsp://***@cam/live"


@given(st.text(), st.text())
def test_a_name_is_one_topic_level_of_its_own(name, other):
    assert level(name).isprintable() and not set(level(name)) & set("/+#")
    assert (level(name) == level(other)) == (name == other)
