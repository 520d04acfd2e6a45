"""Which source `--stream-to` concerns, and that neither a refusal nor the saved file holds its key."""

import tomllib

import pytest

from saccade_server.errors import InputError
from saccade_server.files.redact import redact
from tests.cli.setups import Started
from tests.support import assert_refused, saccade

# These are only parsed, never opened.
PLACE = "127.0.0.1:1"
ONE = f"rtmp://{PLACE}/live/S3CRET?a=b"
TWO = f"rtsp://me:S3CRET@{PLACE}/S3CRET=="
PLAIN = f"udp://{PLACE}"


def urls(started):
    return {name: [address.url for address in plan.receivers] for name, plan in started.plans.items()}


def with_file(tmp_path, text, *arguments):
    (tmp_path / "s.toml").write_text(text)
    return Started("--config", tmp_path / "s.toml", *arguments)


def test_a_name_chooses_the_source_and_an_equals_sign_in_the_address_does_not():
    assert urls(Started("demo", "--stream-to", ONE, "--stream-to", TWO)) == {"demo": [ONE, TWO]}
    assert urls(Started("a=demo", "b=demo", f"--stream-to=b={ONE}")) == {"a": [], "b": [ONE]}
    assert "S3CRET" not in redact(f"cannot read {ONE}")


def test_a_flag_replaces_only_its_own_source_s_streams(tmp_path):
    text = f"""
        server.stream_to = ["a={PLAIN}0", "c={PLAIN}"]
        sources.a = {{ source = "demo", stream_to = "{ONE}" }}
        sources.b = {{ source = "demo", stream_to = ["{TWO}"] }}
        sources.c = {{ source = "demo" }}
    """
    assert urls(with_file(tmp_path, text)) == {"a": [ONE], "b": [TWO], "c": [PLAIN]}
    assert urls(with_file(tmp_path, text, "b")) == {"b": [TWO]}
    assert urls(with_file(tmp_path, text, f"--stream-to=a={PLAIN}")) == {"a": [PLAIN], "b": [TWO], "c": []}


@pytest.mark.parametrize(
    ("argument", "cause"),
    [
        ("S3CRET", "needs an address like"),
        ("127.0.0.1/live/S3CRET?a=b", "needs an address like"),
        (f"S3CRET://{PLACE}", "needs an address like"),
        (f"http://{PLACE}/S3CRET", "needs an address like"),
        (f"S3CRET={PLAIN}", "choose from a, b"),
        (ONE, "say which source goes to rtmp://127.0.0.1:1,"),
        ("a=rtmp:///S3CRET", "has no host"),
        ("a=udp://127.0.0.1?S3CRET", "has no port"),
        (f"a=rtmp://{PLACE}", "has no path"),
        (f"a=rtmp://{PLACE}/live S3CRET", "holds a space"),
        (f"a=rtmp://{PLACE}/S3CRET\udcff", "invisible character"),
        (f"a=rtmp://{PLACE}/{'S3CRET' * 200}", "is longer than"),
        (f"a=rtsp://me:S3CRET/x@{PLACE}/a", "bad host or port"),
        (f"a=rtsp://S3CRET:12/x@{PLACE}/a", "has @ after its host"),
        (f"a=rtsp://S3CRET:12?x@{PLACE}/a", "has @ after its host"),
        (f"a=rtmps://me:S3CRET@{PLACE}/live/a", "has a login"),
        (f"a={PLAIN}1", "one address twice"),
    ],
    ids=lambda text: ascii(text)[:40],
)
def test_a_refusal_names_the_cause_and_not_the_key(argument, cause):
    with pytest.raises(InputError) as refusal:
        Started("a=demo", "b=demo", "--stream-to", argument, "--stream-to", f"b={PLAIN}1")
    assert cause in str(refusal.value)
    assert "S3CRET" not in str(refusal.value).upper()


def test_a_mistake_in_the_file_is_one_line_with_its_place(tmp_path):
    (tmp_path / "s.toml").write_text('[sources.a]\nsource = "demo"\nstream_to = "rtnp://127.0.0.1/S3CRET"')
    done = saccade("serve", "--port", 0, "--config", tmp_path / "s.toml")
    assert_refused(done, "line 3", "rtmp://HOST/APP/KEY")
    assert "S3CRET" not in done.stderr


@pytest.mark.parametrize(
    ("written", "saved", "variables"),
    [
        (PLAIN, PLAIN, {}),
        (f"rtmp://{PLACE}/live/${{KEY}}", f"rtmp://{PLACE}/live/${{KEY}}", {}),
        ("${NAMED}", f"rtmp://{PLACE}/${{@PATH}}", {"PATH": "live/S3CRET?a=b"}),
        (f"a={ONE}", f"rtmp://{PLACE}/${{@PATH}}", {"PATH": "live/S3CRET?a=b"}),
        (TWO, f"rtsp://me:${{@PASSWORD}}@{PLACE}/${{@PATH}}", {"PASSWORD": "S3CRET", "PATH": "S3CRET=="}),
        (f"{ONE}&c=${{KEY}}", f"rtmp://{PLACE}/${{@PATH}}", {"PATH": "live/S3CRET?a=b&c=S3CRET"}),
        ("${SERVER}/S3CRET", "${@ADDRESS}", {"ADDRESS": f"rtmp://{PLACE}/live/S3CRET"}),
    ],
)
def test_the_saved_file_starts_the_same_stream_without_holding_its_key(
    tmp_path, monkeypatch, written, saved, variables
):
    given = {"KEY": "S3CRET", "NAMED": f"a={ONE}", "SERVER": f"rtmp://{PLACE}/live"}
    for name, value in (given | {f"SACCADE_A_STREAM_TO_{k}": v for k, v in variables.items()}).items():
        monkeypatch.setenv(name, value)
    started = with_file(tmp_path, f'server.stream_to = "{written}"\nsources.a.source = "demo"')
    text = started.saved()
    assert "S3CRET" not in text
    assert tomllib.loads(text)["sources"]["a"]["stream_to"] == saved.replace("{@", "{SACCADE_A_STREAM_TO_")
    assert urls(with_file(tmp_path, text)) == urls(started)
