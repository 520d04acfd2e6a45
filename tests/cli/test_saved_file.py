"""`GET /api/config.toml`: the saved file starts the same server again, and holds no secret."""

import base64
import json
import queue
import re
import threading
import tomllib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import cv2
import httpx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saccade_server import Config
from saccade_server.errors import UnavailableError
from tests.cli.setups import HEAD, STREAM, Started
from tests.cli.test_config_file import PASSWORD, SAMPLE
from tests.faces import room, scene_with
from tests.outputs import mosquitto
from tests.serving import PATIENCE_S, eventually, serving

NAMES = ['the "front" door', "cam.1", "café 🚪", "a=b\\'${X}"]


def test_each_source_gets_its_own_settings_again(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    cv2.imwrite(str(tmp_path / "a.png"), room(160, 120))
    tables = "".join(
        f'[sources.{json.dumps(name, ensure_ascii=False)}]\nsource = "a.png"\n' for name in NAMES
    )
    (tmp_path / "s.toml").write_text(f'when_still = "rest"\nfov_deg = 60\n{tables}', encoding="utf-8")
    changes = {
        NAMES[0]: {"ignore": [[0, 0, 20.5, 10]], "zones": {NAMES[2]: [[0, 0], [50, 0], [0, 50]]}},
        NAMES[1]: {"seed": 2**53 + 1, "when_still": "explore", "fov_deg": None},
        NAMES[2]: {"profile": "paper", "refractory_s": 0.2, "faces": True},
        "browser": {"aspect": "9:16", "prefer": ["face"]},
    }

    def settings(server):
        names = [source["name"] for source in server.http.get("/api/sources").json()]
        return [(name, server.http.get("/api/config", params={"source": name}).json()) for name in names]

    with serving("--config", "s.toml", "--token", "S3CRET", cwd=tmp_path) as server:
        assert "S3CRET" not in server.output()
        server.http.post("/api/sources", json={"kind": "browser"}).raise_for_status()
        for name, change in changes.items():
            server.http.patch("/api/config", params={"source": name}, json=change).raise_for_status()
        assert "locks" not in server.http.get("/api/config.toml").text
        box = {"x": 80, "y": 60, "width": 40, "height": 40}
        server.http.post("/api/lock", params={"source": "cam.1"}, json=box).raise_for_status()
        before = settings(server)
        saved = server.http.get("/api/config.toml")
        assert httpx.get(f"{server.url}/api/config.toml", trust_env=False).status_code == 401
    assert saved.headers["content-disposition"] == 'attachment; filename="saccade.toml"'
    assert "S3CRET" not in saved.text
    assert "# Changes to the locks of cam.1 cannot go in this file" in saved.text
    assert tomllib.loads(saved.text)["sources"][NAMES[3]] == {
        "source": str(tmp_path / "a.png"),
        "fov_deg": 60,
    }

    (tmp_path / "elsewhere/saccade.toml").write_bytes(saved.content)
    variables = {"SACCADE_TOKEN": "S3CRET", "SACCADE_SOURCES": "demo"}
    with serving("--config", "saccade.toml", cwd=tmp_path / "elsewhere", env=variables) as server:
        assert settings(server) == before
        assert [name for name, _ in before] == [*NAMES, "browser"]


def test_the_sample_is_saved_with_its_references_and_saving_again_changes_nothing(start, tmp_path):
    first = start(SAMPLE, DOOR_TOKEN="S3CRET", DOOR_PASSWORD=PASSWORD)
    text = first.saved()
    assert "S3CRET" not in text
    assert re.findall(r"^#   (\w+)", text, re.M) == ["DOOR_TOKEN", "DOOR_PASSWORD"]
    again = start(text)
    assert (again.server, again.specs, again.heads) == (first.server, first.specs, first.heads)
    assert [plan.recipe for plan in again.plans.values()] == [plan.recipe for plan in first.plans.values()]
    assert again.saved() == text


def test_only_what_differs_is_saved_and_paths_work_from_any_folder(start, tmp_path):
    text = (
        'fovea_px = "${PX}"\n[server]\ndata = "${SITE}/state"\ntls_key = "${HOME}/k.pem"\nhost = "127.0.0.1"'
    )
    flags = "--record", "${a}\x1b.csv", "--format", "csv", "--lsl", "--lock", "1,2,30,40", "--ptz", "demo"
    first = start(text, *flags, SITE="hall", PX="64", HOME=str(tmp_path))
    assert tomllib.loads(first.saved()) == {
        "version": 2,
        "fovea_px": "${PX}",
        "server": {
            "tls_key": "${HOME}/k.pem",
            "data": f"{tmp_path}/etc/${{SITE}}/state",
            "record": f"{tmp_path}/$${{a}}\x1b.csv",
            "format": "csv",
            "lsl": True,
            "lock": "1,2,30,40",
        },
        "sources": {"demo": {"source": "demo", "ptz": "demo"}},
    }
    again = start(first.saved())
    assert (again.server.record, again.server.data) == (tmp_path / "${a}\x1b.csv", first.server.data)


def test_every_osc_receiver_is_saved(start):
    addresses = ["127.0.0.1:1", "[::1]:1"]
    first = start("", "demo", "--osc", addresses[0], "--osc", addresses[1])
    assert tomllib.loads(first.saved())["server"] == {"osc": addresses}
    assert list(start(first.saved()).server.osc) == addresses


def test_a_source_does_not_inherit_what_it_ran_without(start):
    run = start("ignore = [[0, 0, 9, 9]]", "a=demo", "b=demo", "--lock", "1,2,30,40", "--templates", "demo")
    run.service.setups["b"].templates = None
    browser = run.service.ensure("browser")
    text = run.saved()
    browser.stop()
    recipes = {name: plan.recipe for name, plan in start(text).plans.items()}
    assert {name: (r.has_locks, r.templates, len(r.config.ignore)) for name, r in recipes.items()} == {
        "a": (True, "demo", 1),
        "b": (True, None, 1),
        "browser": (False, "demo", 0),
    }


HOST = "127.0.0.1:1"


@pytest.mark.parametrize(
    ("key", "given", "saved"),
    [
        ("token", "S3CRET", "${SACCADE_TOKEN}"),
        ("token", "S3CRET${P}", "${SACCADE_TOKEN}"),
        ("token", "$${S3CRET}", "${SACCADE_TOKEN}"),
        ("mqtt", f"mqtt://me:S3@CRET@{HOST}/a", f"mqtt://me:${{SACCADE_MQTT_PASSWORD}}@{HOST}/a"),
        ("mqtt", f"mqtt://me:${{P}}@{HOST}", None),
        ("mqtt", "${P}", None),
        ("webhook", f"http://{HOST}/S3CRET", "${SACCADE_WEBHOOK}"),
        ("webhook", f"http://me:${{P}}@{HOST}/S3CRET", "${SACCADE_WEBHOOK}"),
        ("webhook", f"http://{HOST}/${{P}}?code=S3CRET", "${SACCADE_WEBHOOK}"),
        ("webhook", f"http://{HOST}/api/webhook/${{P}}", None),
        ("source", STREAM, None),
        ("source", f"rtsp://me:S3CRET@{HOST}", f"rtsp://me:${{SACCADE_CAFE_1_PASSWORD}}@{HOST}"),
        ("source", f"http://S3CRET@{HOST}", f"http://${{SACCADE_CAFE_1_USER}}@{HOST}"),
        ("source", f"http://{HOST}/?pwd=S3CRET&a=1", f"http://{HOST}/?pwd=${{SACCADE_CAFE_1_PWD}}&a=1"),
        ("source", f"http://{HOST}/?pwd=${{P}}&a=1", None),
        ("source", f"rtsp://{HOST}/user=me_password=S3CRET_channel=1", "${SACCADE_CAFE_1_ADDRESS}"),
        ("ptz", f"onvif://me:S3CRET@{HOST}", f"onvif://me:${{SACCADE_CAFE_1_PTZ_PASSWORD}}@{HOST}"),
        ("ptz", f"onvif://me:S3/CRET@{HOST}", "${SACCADE_CAFE_1_PTZ_ADDRESS}"),
        ("ptz", HEAD, None),
    ],
)
def test_a_secret_becomes_a_listed_variable(start, key, given, saved):
    table = '[sources."café 1"]\n' + ("" if key == "source" else 'source = "browser"\n')
    line = f"{key} = '{given}'\n"
    in_table = key in ("source", "ptz")
    text = start(table + line if in_table else f"[server]\n{line}{table}", P="S3CRET").saved()
    values = tomllib.loads(text)
    assert (values["sources"]["café 1"] if in_table else values["server"])[key] == (saved or given)
    assert "CRET" not in text
    assert re.findall(r"^#   (\w+)", text, re.M) == re.findall(r"\$\{(\w+)", saved or given)


def test_secrets_from_flags_and_variables_each_get_a_variable_of_their_own(start):
    sources = f"門=rtsp://me:S3CRET%2F1@{HOST}", f"庭=rtsp://me:S3CRET2@{HOST}"
    variables = {"SACCADE_PTZ": f"庭=onvif://me:S3CRET3@{HOST}", "SACCADE_WEBHOOK": f"http://{HOST}/S3CRET"}
    first = start("", *sources, **variables)
    text = first.saved()
    assert "S3CRET" not in text
    passwords = {"SACCADE_SOURCE_PASSWORD": "S3CRET/1", "SACCADE_SOURCE_PASSWORD_2": "S3CRET2"}
    again = start(text, **passwords, SACCADE_SOURCE_PTZ_PASSWORD="S3CRET3", SACCADE_PTZ="")
    assert (again.specs, again.heads) == (first.specs, first.heads)


def test_a_path_that_toml_cannot_hold_is_refused(start):
    with pytest.raises(UnavailableError, match="not UTF-8"):
        start("", "browser", "--record", "caf\udce9.csv").saved()


printable = st.text(st.characters(codec="utf-8"), min_size=1, max_size=8).filter(str.isprintable)


@given(printable.filter(str.strip), st.sampled_from(["default", "paper"]), st.booleans(), st.floats(0, 5))
def test_any_name_and_any_mix_of_profiles_comes_back(tmp_path, name, profile, faces, refractory_s):
    run = Started("a=browser", "b=browser", "--profile", "paper", "--cortex")
    zones = {name: [[0, 0], [1e-7, 0], [0, 5]]}
    feed = run.service.feeds["a"]
    feed.config = Config(profile=profile, faces=faces, refractory_s=refractory_s, zones=zones)
    (tmp_path / "s.toml").write_text(run.saved(), encoding="utf-8")
    assert Started("--config", tmp_path / "s.toml").configs == {"a": feed.config, "b": run.configs["b"]}


def test_the_file_alone_runs_every_output_with_passwords_from_variables(tmp_path):
    posts = queue.Queue()

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            posts.put((self.headers["Authorization"], json.loads(body)))
            self.send_response_only(204)
            self.end_headers()

    (tmp_path / "walk").mkdir()
    for tick in range(60):
        cv2.imwrite(str(tmp_path / f"walk/{tick:02}.jpg"), scene_with(room(), (100 + 7 * tick, 150, 80)))
    broker = mosquitto.Broker(tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as web:
        threading.Thread(target=web.serve_forever, args=(0.01,), daemon=True).start()
        (tmp_path / "s.toml").write_text(f"""
            [server]
            data = "state"
            mqtt = "mqtt://eye:${{BROKER}}@127.0.0.1:{broker.port}/hall"
            webhook = "http://me:${{HOOK}}@127.0.0.1:{web.server_port}/visits"
            record = "log/run.jsonl"
            record-types = "gaze,visit"
            record-mb = 0.002
            record-keep = 2
            [sources.door]
            source = "walk"
        """)
        broker.start()
        try:
            variables = {"BROKER": mosquitto.PASSWORD, "HOOK": PASSWORD}
            with serving("--config", tmp_path / "s.toml", env=variables) as server:
                login, visit = posts.get(timeout=PATIENCE_S)
                eventually(lambda: server.http.get("/healthz").is_success)
                eventually(lambda: server.source()["frames"] > 40)
                assert server.stop() == 0
        finally:
            broker.kill()
            web.shutdown()
    assert base64.b64decode(login.removeprefix("Basic ")).decode() == f"me:{PASSWORD}"
    assert (visit["type"], visit["source"]) == ("visit", "door")
    assert any((tmp_path / "state").iterdir())
    files = list((tmp_path / "log").glob("*.jsonl"))
    types = {json.loads(line)["type"] for file in files for line in file.read_text().splitlines()}
    assert len(files) == 2 and "gaze" in types and not types & {"fixation", "saccade", "status"}
