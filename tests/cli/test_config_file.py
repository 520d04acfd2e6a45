"""A version 2 config file: what it gives each source, which value wins, and how a mistake is reported."""

import json
import os
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import cv2
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saccade_server import Config, Eye, SaccadeError
from saccade_server.files.variables import escape, expand, variables_in
from saccade_server.ptz.heads.address import parse_address
from saccade_server.sources import make_source
from saccade_server.sources.network.address import StreamAddress
from tests.cli.setups import HEAD, OTHER_HEAD, SERVE, STREAM
from tests.sources.rigs import NetworkCamera
from tests.support import assert_refused, backdrop, saccade

SAMPLE = (Path(__file__).parents[1] / "samples/config-v2.toml").read_text()
PASSWORD = "S3CRET @/#%41?:+&=$é"
TWO = f'[sources.a]\nsource = "{STREAM}"\nseed = 1\nptz = "{HEAD}"\n'
TWO += f'[sources.b]\nsource = "{STREAM}2"\nseed = 2\n'


def test_the_sample_gives_each_source_its_own_settings(start, tmp_path):
    run = start(SAMPLE, DOOR_TOKEN="Tok", DOOR_PASSWORD="a@B")
    assert (run.server.port, run.server.token, run.server.data) == (8123, "Tok", tmp_path / "etc/state")
    assert run.server.allow_origin == ["http://localhost:5173"]
    assert run.specs == {
        "Door": "rtsp://admin:a%40B@127.0.0.1:1/Live",
        "street": "demo",
        "lab bench": "browser",
    }
    assert run.heads == {"Door": HEAD}
    shared = {"when_still": "rest", "keep_days": 7, "fov_deg": 70}
    step = [[0, 300], [640, 300], [640, 480], [0, 480]]
    assert run.configs == {
        "Door": Config(**shared, ignore=[[0, 0, 320, 40]], zones={"Step": step}),
        "street": Config(profile="paper", when_still="home", keep_days=7, fov_deg=90),
        "lab bench": Config(**shared, threshold_decay_s=2.5),
    }
    assert [list(plan.recipe.named_locks()) for plan in run.plans.values()] == [[], ["van"], []]
    assert [plan.recipe.templates for plan in run.plans.values()] == [None, "demo", None]


def test_every_flag_of_serve_is_a_key_in_each_spelling(start):
    options = [option for option in SERVE.params if option.name not in ("sources", "config")]
    assert len(options) > 30
    for option in options:
        for key in (option.name, option.opts[0][2:], option.opts[0][2:].upper()):
            with pytest.raises(SaccadeError, match=r"line 2: .*UNSET_HERE is not set"):
                start(f'[Server]\n{key} = "${{UNSET_HERE}}"', "browser")


def test_a_flag_wins_then_the_environment_then_the_table_then_the_top_level(start):
    text = 'seed = 1\nfaces = true\n[server]\ntoken = "file"\nport = 1\nfps = 2\n'
    text += (
        '[sources.a]\nsource = "browser"\nseed = 2\nfps = 3\nprofile = "paper"\n[sources.b]\nsource = "demo"'
    )
    run = start(text)
    assert run.configs == {"a": Config(profile="paper", seed=2, faces=True), "b": Config(seed=1)}
    assert (run.server.token, [plan.fps for plan in run.plans.values()]) == ("file", [3, 2])
    assert start(text, SACCADE_TOKEN="").server.token == "file"
    assert start(text, SACCADE_TOKEN="variable").server.token == "variable"
    run = start(text, "--token", "flag", "--port", 8000, "--seed", 0, "--fps", 4, "--profile", "default")
    assert (run.server.token, run.server.port, run.plans["a"].fps) == ("flag", 8000, 4)
    assert run.configs == {"a": Config(), "b": Config()}


def test_aspect_alone_switches_framing_on_only_as_a_flag(start):
    assert start('aspect = "1:1"', "browser").configs["browser"].framing == "off"
    assert start('[server]\naspect = "1:1"', "browser").configs["browser"].framing == "full"
    assert start('framing = "close"', "browser", "--aspect", "1:1").configs["browser"].framing == "close"


def test_the_command_line_chooses_among_the_tables_and_the_variable_gives_way(start):
    assert list(start(TWO, SACCADE_SOURCES="demo").specs) == ["a", "b"]
    assert list(start("[server]\nport = 1", SACCADE_SOURCES="x=browser").specs) == ["x"]
    run = start(TWO + '[sources.c]\nsource = "${UNSET_HERE}"', "b", "browser")
    assert run.specs == {"b": f"{STREAM}2", "browser": "browser"}
    assert [config.seed for config in run.configs.values()] == [2, 0]
    run = start(TWO + '[sources.c]\nsource = "${UNSET_HERE}"\nseed = 3', "c=browser")
    assert (run.specs, run.configs["c"].seed) == ({"c": "browser"}, 3)


def test_a_flag_replaces_only_the_head_of_the_source_that_it_turns(start):
    assert start(TWO, "--ptz", f"b={OTHER_HEAD}").heads == {"a": HEAD, "b": OTHER_HEAD}
    assert start(TWO, "a", "--ptz", OTHER_HEAD).heads == {"a": OTHER_HEAD}
    assert start(TWO, f"a={STREAM}/small").heads == {"a": HEAD}
    assert start(TWO, "a=demo").heads == {}
    listed = f'[server]\nptz = ["a={OTHER_HEAD}", "b={OTHER_HEAD}"]\n' + TWO
    assert start(listed).heads == {"a": HEAD, "b": OTHER_HEAD}
    assert start(listed, "b").heads == {"b": OTHER_HEAD}
    assert start(listed, SACCADE_PTZ=f"a={OTHER_HEAD}").heads == {"a": OTHER_HEAD}


def test_paths_count_from_the_file(start, tmp_path):
    etc = tmp_path / "etc"
    eye = Eye()
    eye.lock(40, 30, 30, 30)
    eye.step(backdrop(80, 60), 0)
    eye.save_target(etc / "Cat.npz")
    cv2.imwrite(str(etc / "Still.png"), backdrop(80, 60))
    sources = ["Still.png", "./demo", 987, "/dev/v4l/by-id/none", "~/a.mp4"]
    text = '[server]\nrecord = "~/r.csv"\ntls_key = "../k.pem"\ntarget = ["Cat.npz", "tom=Cat.npz"]\n'
    text += "".join(f"[sources.{n}]\nsource = {json.dumps(source)}\n" for n, source in enumerate(sources))
    run = start(text, "--tls-cert", "c.pem", HOME=str(tmp_path))
    assert list(run.specs.values()) == [
        *(str(etc / name) for name in ("Still.png", "demo")),
        "987",
        "/dev/v4l/by-id/none",
        str(tmp_path / "a.mp4"),
    ]
    assert (run.server.record, run.server.tls_key) == (tmp_path / "r.csv", etc / "../k.pem")
    assert run.server.tls_cert == Path("c.pem")
    assert run.plans["0"].recipe.named_locks() == {"target": etc / "Cat.npz", "tom": etc / "Cat.npz"}


def test_a_variable_is_needed_only_if_its_value_is_used_and_is_never_empty(start):
    text = '[server]\n\ntoken = "${MY_TOKEN}"\nport = "${MY_PORT}"'
    with pytest.raises(SaccadeError, match=r"s\.toml, line 3: the environment variable MY_TOKEN is not set"):
        start(text, "browser", MY_PORT="81")
    with pytest.raises(SaccadeError, match="MY_TOKEN is empty"):
        start(text, "browser", MY_TOKEN="")
    assert start(text, "browser", "--token", "flag").server.port == 81
    assert start(text, "browser", SACCADE_TOKEN="variable").server.token == "variable"


@given(st.text("${}A_ "))
def test_any_text_can_be_escaped(text):
    assert expand(escape(text)) == text
    assert variables_in(escape(text)) == []


def test_a_value_is_encoded_only_in_a_login_or_a_query(monkeypatch):
    monkeypatch.setenv("P", PASSWORD)
    monkeypatch.setenv("LOGIN", "me:a@b")
    monkeypatch.setenv("PLACE", "127.0.0.1:1/a/b")
    assert parse_address(expand("onvif://me:${P}@127.0.0.1")).password == PASSWORD
    assert parse_qs(urlsplit(expand("http://h/?a=1&pwd=${P}&b=2")).query)["pwd"] == [PASSWORD]
    assert expand("rtsp://${LOGIN}@${PLACE}") == "rtsp://me:a%40b@127.0.0.1:1/a/b"
    assert expand("${P}") == PASSWORD


@pytest.mark.parametrize(
    ("written", "value", "shown"),
    [
        ("rtsps://h:7441/${V}?enableSrtp", "S3CRET", "rtsps://h:7441/***"),
        ("http://me:pw@h/now.jpg?code=${V}", PASSWORD, "http://***@h/now.jpg?code=***"),
        ("${V}", "rtmp://h/live/S3CRET", "rtmp://h/***"),
        ("rtsp://me:${V}@h/live", PASSWORD, "rtsp://***@h/live"),
        ("rtsp://${V}/live", "h", "rtsp://h/live"),
    ],
)
def test_messages_show_a_path_only_up_to_its_first_variable(monkeypatch, written, value, shown):
    monkeypatch.setenv("V", value)
    assert StreamAddress(expand(written)).shown == shown


@pytest.mark.parametrize("kind", ["rtsp", "mjpeg"])
def test_a_camera_takes_an_awkward_password_from_a_variable(start, monkeypatch, kind):
    monkeypatch.setenv("CAMERA_PASSWORD", PASSWORD)
    with NetworkCamera(kind).start() as camera:
        run = start(f'[sources.a]\nsource = "{camera.url.replace("open-sesame", "${CAMERA_PASSWORD}")}"')
        with make_source(run.specs["a"]) as source:
            assert next(iter(source)).frame.width == 320


A = '[sources.a]\nsource = "browser"\n'


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("seed = 1\nport = 80", "line 2: 'port' does not belong above the first table; put it in [server]"),
        ("prot = 80", "line 1: there is no setting 'prot'; the nearest is 'port', which belongs in [server]"),
        ("[server]\nprot = 80", "line 2: there is no key 'prot'; the nearest is 'port'"),
        (
            "[server]\nfaces = false",
            "line 2: 'faces' does not belong in [server]; put it above the first table or",
        ),
        ("[server]\nversion = 2", "line 2: 'version' does not belong in [server]; put it above"),
        ("[server]\nsource = 0", "line 2: 'source' does not belong in [server]; put it in [sources.NAME]"),
        ("[server]\nsources = ['demo']", "line 2: 'sources' does not belong in [server]; put it in a header"),
        ("[server]\nconfig = 'b.toml'", "line 2: there is no key 'config'"),
        (A + "token = 'S3CRET'", "line 3: 'token' does not belong in [sources.NAME]; put it in [server]"),
        (A + "ignor = []", "line 3: there is no key 'ignor'; the nearest is 'ignore'"),
        ("\n[sever]", "line 2: there is no key 'sever'; the nearest is 'server'"),
        ("[source.a]\nsource = 0", "line 1: there is no key 'source'; the nearest is 'sources'"),
        (
            "[door]\nsource = 0",
            "line 1: there is no table 'door'; the tables are [server] and [sources.NAME]",
        ),
        ("[sources.cam.1]\nsource = 0", "line 1: there is no table '1'; put a name that has a dot in quotes"),
        ("[[sources]]\nsource = 0", "line 1: sources must be a table"),
        ("[sources]\ndoor = 0", "line 2: each source is a table"),
        ('[sources.""]\nsource = 0', "line 1: a source's name must be"),
        ('[sources."rtsp://a:S3CRET@b"]', "line 1: a source's name must be"),
        (A + "[sources.b]\nseed = 1", "line 3: the table of b has no source"),
        (A + "fov = 1\nfov_deg = 2", "line 4: fov_deg is set twice, here and on line 3"),
        ("[server]\nformat = 'csv'\nrecord-format = 'csv'", "line 3: record_format is set twice"),
        ("[server]\nport = true", "line 2: port needs a whole number from 0 to 65535"),
        ("[server]\nport = 70000", "line 2: port needs a whole number from 0 to 65535"),
        ("[server]\nport = '${P}'", "line 2: port needs a whole number"),
        ("[server]\nlsl = 'maybe'", "line 2: lsl needs true or false"),
        ("[server]\ntoken = 5", "line 2: token needs text in quotes"),
        ("[server]\ntoken = ['S3CRET']", "line 2: token needs text in quotes"),
        ("[server]\ntoken = ''", "line 2: token is empty"),
        ("[server]\ntoken = 'S3CRET${'", "line 2: write a variable as ${NAME}"),
        ("[server]\ntoken = S3CRET", "line 2 is not valid TOML"),
        ('[server]\ndata = "C:\\Users"', "put a path with backslashes in single quotes"),
        ('[server]\ndata = "a\\u0000"', "line 2: data cannot hold a NUL"),
        ("[server]\ndata = 1979-05-27", 'line 2: data needs text in quotes, as in "DIR"'),
        ("[server]\nfov = 500", "line 2: fov_deg cannot be 500"),
        ("[sources.a]\nsource = true", "line 2: source needs a camera's number"),
        ("[sources.a]\nsource = 'gone.mp4'", "line 2: "),
        ("[sources.a]\nsource = 'rtsp//me:${P}@host'", "line 2: "),
        ("[sources.a]\nsource = 'ftp://me:${P}@127.0.0.1'", "line 2: cannot read ftp://***@127.0.0.1"),
        (A + "when_still = '${P}'", "line 3: when_still cannot be '${P}'"),
        (A + "when_still = 'rtsp://me:S3CRET@host'", "line 3: when_still cannot be"),
        (A + "fps = 'fast'", "line 3: fps needs a number"),
        (A + "fps = 0\ncamera_size = '9x9'", "line 3: --fps needs a rate"),
        (A + "fps = 1\ncamera_size = 'big'", "line 4: --camera-size needs"),
        (A + "lock = [1, 2, 3, 4]", 'line 3: lock needs text in quotes, as in "[NAME=]X,Y,W,H", or a list'),
        (A + "lock = 'door=1,2'", "line 3: --lock needs four numbers"),
        (A + "labels = 'names.txt'", "line 3: --labels names the classes"),
        (A + "prefer = 'people'", "line 3: there is no label 'people'"),
        (A + "detector = 'gone.onnx'", "line 3: "),
        (A + "templates = 'gone'", "line 3: "),
        (A + "[sources.b]\nsource = 'demo'\ntarget = 'cat=gone.npz'", "line 5: "),
        (A + "ptz = 'onvif:/me:${P}@host'", "line 3: a head's address must be"),
        (A + f"ptz = ['{HEAD}', '{OTHER_HEAD}']", "line 3: a is given two heads"),
        (f"[server]\nptz = 'c={HEAD}'\n" + A, "line 2: --ptz names a source that is not there"),
        (A + "[sources.a.zones]\nstep = [[0, 0]]", "line 4: zones.step cannot be"),
        ("sources.b.source = 'demo'\nsources.b.seed = -1", "line 2: seed cannot be -1"),
    ],
)
def test_a_mistake_names_its_line_and_no_secret(start, text, words):
    with pytest.raises(SaccadeError) as refusal:
        start(text, P="S3CRET", SACCADE_SOURCES="browser")
    message = str(refusal.value)
    assert message.startswith(os.path.join("etc", "s.toml, line ")) and words in message, message  # noqa: PTH118
    assert "s3cret" not in message.lower() and message.count("s.toml") == 1


@pytest.mark.parametrize(
    ("line", "words", "is_early"),
    [
        ("token = 'two S3CRET words'", "a token must be", True),
        ("allow_origin = ['*', 'nowhere']", "--allow-origin needs", True),
        ("tls_cert = 'gone.pem'", "cannot read", True),
        ("record_mb = 5", "--record-mb applies to a recording", True),
        ("fps = 0", "--fps needs", True),
        ("webhook = 'ftp://127.0.0.1/S3CRET'", "--webhook needs", False),
        ("osc = ['127.0.0.1:1', 'udp://me:S3CRET@127.0.0.1:1']", "--osc needs", False),
        ("record_hours = -1\nrecord = 'r.jsonl'", "--record-hours needs", False),
    ],
)
def test_the_server_names_the_line_and_most_mistakes_need_no_slow_import(tmp_path, line, words, is_early):
    (tmp_path / "s.toml").write_text(f"[server]\nport = 0\n{line}\n{A}")
    done = saccade(
        "serve", "--config", "s.toml", cwd=tmp_path, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    )
    assert is_early != (" numba\n" in done.stderr)
    done.stderr = "\n".join(line for line in done.stderr.splitlines() if not line.startswith("import time"))
    assert_refused(done, f"s.toml, line 3: {words}")
    assert "S3CRET" not in done.stderr


def test_analyze_takes_the_only_table_or_that_of_its_input_and_needs_no_secret(analyze):
    def crop_width(*arguments):
        done = analyze(*arguments, "--duration", 0.05, "--config", "s.toml")
        return round(done.events("gaze")[0]["crop"][2]), len(done.stderr.splitlines())

    for name in ("a.png", "b.png"):
        cv2.imwrite(name, backdrop(200, 200))
    one = 'framing = "full"\naspect = "32:200"\n[server]\ntoken = "${UNSET_HERE}"\n'
    one += '[sources.x]\nsource = "${UNSET_HERE}"\nptz = "${UNSET_HERE}"\naspect = "48:200"\n'
    Path("s.toml").write_text(one)
    assert crop_width("a.png") == (48, 0)
    Path("s.toml").write_text(one + '[sources.y]\nsource = "a.png"\naspect = "64:200"\n')
    assert crop_width("./a.png") == (64, 0)
    assert crop_width("b.png") == (32, 1)


def test_reframe_takes_the_only_table(tmp_path):
    cv2.imwrite(str(tmp_path / "a.png"), backdrop(200, 100))
    (tmp_path / "s.toml").write_text('[sources.x]\nsource = 0\naspect = "1:1"')
    done = saccade("reframe", "a.png", "--out", "b.png", "--config", "s.toml", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert cv2.imread(str(tmp_path / "b.png")).shape[:2] == (100, 100)
