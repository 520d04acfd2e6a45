from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from saccade_server.errors import InputError
from saccade_server.live.naming import pair_heads
from saccade_server.ptz.heads.address import parse_address

# These are only parsed, never opened.
VIDEO, HEAD = "rtsp://127.0.0.1:1/live", "visca+tcp://127.0.0.1:1"


@given(st.text(st.characters(codec="utf-8")), st.sampled_from(["localhost", "127.0.0.1", "[::1]"]))
def test_any_password_is_read_whole_and_never_shown(password, host):
    address = parse_address(f"onvif://me:{quote('S3CRET' + password, safe='@/#?:=')}@{host}")
    assert (address.password, address.host, address.port) == ("S3CRET" + password, host.strip("[]"), 80)
    assert "S3CRET" not in f"{address} {address!r}"


@given(
    st.sampled_from(["", "onvif://", "onvif:/", "visca+udp://", "rtsp://", "a=onvif//"]),
    st.text("@:/=?[ x9", max_size=8),
)
def test_a_refusal_does_not_repeat_the_password(start, end):
    try:
        pair_heads([f"{start}me:S3CRET{end}"], [VIDEO])
    except InputError as error:
        assert "S3CRET" not in str(error)


@pytest.mark.parametrize(
    ("heads", "sources", "paired", "names"),
    [
        (["demo"], [], ["demo"], ["demo"]),
        (["DEMO"], ["demo"], ["demo"], ["demo"]),
        (["demo"], ["street=demo"], ["street"], ["street"]),
        (["street=demo"], ["browser"], ["street"], ["browser", "street"]),
        ([HEAD], [], ["camera0"], ["camera0"]),
        (["onvif://me:a=b@127.0.0.1:1"], [f"yard={VIDEO}"], ["yard"], ["yard"]),
        ([f"b={HEAD}", "demo"], [f"a={VIDEO}", f"b={VIDEO}"], ["b", "demo"], ["a", "b", "demo"]),
    ],
)
def test_each_head_finds_its_source(heads, sources, paired, names):
    specs, trackers = pair_heads(heads, sources)
    assert (list(trackers), list(specs)) == (paired, names)


@pytest.mark.parametrize(
    ("heads", "sources", "cause"),
    [
        ([HEAD], [f"a={VIDEO}", f"b={VIDEO}"], "--ptz a=ADDRESS"),
        ([f"c={HEAD}"], [f"a={VIDEO}"], "choose from a"),
        ([HEAD, HEAD], [VIDEO], "two heads"),
        (["a=demo"], [f"a={VIDEO}"], "its own picture"),
        ([HEAD], ["clip.mp4"], "cannot move the picture"),
        (["visca://127.0.0.1"], [], r"visca\+tcp://"),
        (["onvif://127.0.0.1:99999"], [], "65535"),
        (["visca+ip://me:pw@127.0.0.1"], [], "no password"),
    ],
)
def test_mistakes_are_named(heads, sources, cause):
    with pytest.raises(InputError, match=cause):
        pair_heads(heads, sources)
